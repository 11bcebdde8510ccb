"""What was proved. `design.proof` issues these, and a controller carries one."""

from dataclasses import dataclass

from ..base.errors import DesignError
from .law import Law
from .system import System

_MODEL_ERROR = 2e-3  # of a rate from models that agree to 10⁻³


@dataclass(frozen=True, eq=False)
class Certificate:
    """The loop of this very system and law decays at `rate` or faster."""

    system: System
    law: Law
    rate: float

    def covers(self, system: System, law: Law) -> bool:
        return system is self.system and law is self.law  # both are immutable


def reconciled(computed: float, certified: float | None) -> float:
    """A computed rate, which is wrong if it is below the proved one."""
    if certified is None:
        return computed
    if computed < certified * (1 - _MODEL_ERROR):
        raise DesignError(
            "",
            "a model of this loop is past the limit of double precision, so nothing is computed "
            f"from it; the certified rate of {certified:.6g} stands",
        )
    return max(computed, certified)
