"""The last step of every method that has a proof."""

from typing import Any

from ..model.controller import Controller
from ..model.law import Law
from ..model.system import System
from ..proof.growth import certify


def certified(system: System, law: Law, head_growth: float, **details: Any) -> Controller:
    """`head_growth` is a proved bound for the modes that are read."""
    return Controller(
        plant=system.plant,
        decay_rate=system.rate,
        _system=system,
        _law=law,
        _certificate=certify(system, law, head_growth),
        **details,
    )
