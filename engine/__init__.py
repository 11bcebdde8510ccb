"""Certified stabilisation and fast simulation of coupled reaction-diffusion equations."""

import importlib
from typing import TYPE_CHECKING, Any

from ._version import VERSION

if TYPE_CHECKING:
    from . import design
    from ._actual import Actual
    from ._errors import SimulationError
    from ._result import Result
    from ._simulate import simulate
    from ._storage._read import load
    from ._sweep import sweep
    from ._sweep._table import SweepResult
    from .design import (
        Controller,
        DesignError,
        InputError,
        Plant,
        RdcascadeError,
        RdcascadeWarning,
        design_boundary,
        design_distributed,
    )

__version__ = VERSION
__all__ = [
    "Actual",
    "Controller",
    "DesignError",
    "InputError",
    "Plant",
    "RdcascadeError",
    "RdcascadeWarning",
    "Result",
    "SimulationError",
    "SweepResult",
    "design",
    "design_boundary",
    "design_distributed",
    "load",
    "simulate",
    "sweep",
]

# Names load on first use, so that a design pays for no compiler and the command starts at once.
_HOMES = {
    "Actual": "._actual",
    "Result": "._result",
    "SimulationError": "._errors",
    "SweepResult": "._sweep._table",
    "load": "._storage._read",
    "simulate": "._simulate",
    "sweep": "._sweep",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = importlib.import_module(_HOMES.get(name, ".design"), __name__)
    globals()[name] = value = home if name == "design" else getattr(home, name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
