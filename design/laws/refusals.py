"""Refusals that the choice among methods tells apart, or that several methods share."""

from ..base.errors import DesignError
from ..model.cascade import weak_link
from ..model.plant import Plant


class UnreachedModeError(DesignError):
    """No actuator loads a mode that must move. No other method can help, so this one stands."""


def precision_refusal(plant: Plant, rate: float, remedy: str) -> DesignError:
    link = weak_link(plant)
    cause = f"The likely cause is {link}. " if link else ""
    return DesignError(
        "reaction" if link else "decay_rate",
        f"a rate of {rate:g} is past the limit of double precision for this plant: once the "
        f"gains are rounded, the rate can no longer be certified. {cause}{remedy}",
    )
