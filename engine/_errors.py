"""The error of a run that could not be completed."""

from typing import TYPE_CHECKING

from .design import RdcascadeError

if TYPE_CHECKING:
    from ._result import Result


class SimulationError(RdcascadeError):
    """A run stopped early. From `simulate`, `result` holds the frames before that."""

    result: "Result | None" = None


class DivergenceError(SimulationError):
    """The state stopped being finite."""


class UnsolvedError(SimulationError):
    """A step's equation for the saturated inputs could not be solved."""
