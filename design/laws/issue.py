"""The last steps of every design: a controller with its certificate, or a refusal."""

from dataclasses import replace
from typing import Any

from ..base.errors import DesignError, warn
from ..model.cascade import weak_link
from ..model.controller import Controller
from ..model.law import Law
from ..model.plant import Plant
from ..model.system import System
from ..proof.growth import certify


def issue(system: System, law: Law, rate: float, head_growth: float, **details: Any) -> Controller:
    proof = certify(system, law, rate, head_growth)
    return Controller(
        plant=system.plant, decay_rate=rate, _system=system, _law=law, _certificate=proof, **details
    )


def precision_refusal(plant: Plant, rate: float, remedy: str) -> DesignError:
    link = weak_link(plant)
    return DesignError(
        "reaction" if link else "decay_rate",
        f"a rate of {rate:g} is past the limit of double precision for this plant: once the "
        f"gains are rounded, the rate can no longer be certified. "
        + (f"The likely cause is {link}. " if link else "")
        + remedy,
    )


def remarked(controller: Controller, remark: str) -> Controller:
    return replace(controller, reason=controller.reason + remark) if remark else controller


def announced(controller: Controller) -> Controller:
    for message in controller.warnings:
        warn(message)
    return controller
