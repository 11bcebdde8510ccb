"""How large the terms that are added to a plant may be, before its loop may be unstable."""

import numpy as np

from ..base.aliases import Array
from ..model.channels import Scaling, exposed_peak
from ..model.galerkin import element_model, elements_of
from ..model.law import Law
from ..model.linear import LinearModel
from ..model.remainder import Remainder, model_of
from ..model.system import System
from ..proof.small_gain import MAX_PROVED_SIZE, is_proved
from ..spectral.tail import slow_count

_SHARES = (0.99, 0.965, 0.9, 0.7, 0.3)  # of the figure on a model, that the proof tries for
_SPARE_STATES = 30  # in that model, past the modes that are read or slow
_TOO_LARGE = "not computed: this loop is past the limit of size or of precision"


def _model(system: System) -> LinearModel | None:
    if system.equation.irregularity:
        elements = elements_of(system, 1)
        return element_model(system, elements) if elements else None
    count = max(system.sensors.modes, slow_count(system.equation, system.rate))
    count += max(_SPARE_STATES // system.plant.states, count // 2)
    if count * system.plant.states > MAX_PROVED_SIZE:
        return None
    return model_of(system, count, None if system.is_triangular else Remainder(system, 0.0))


def uncertainty_margin(system: System, law: Law, bounds: Array) -> tuple[float | None, str]:
    """The largest factor on `bounds`, for a stable loop; with any note on it."""
    if law.period:
        return None, "not computed: the proof does not bound added terms between samples"
    if not bounds.any():
        return None, ""
    model = _model(system)
    if model is None or model.states + law.states > MAX_PROVED_SIZE:
        return None, _TOO_LARGE
    start = Scaling.natural(bounds, system.units)
    scaling, peak = exposed_peak(model, law, 0.0, start, rescales=True)
    if peak == 0:
        return None, ""
    if peak == np.inf:
        return None, _TOO_LARGE
    if system.equation.irregularity:
        return 1 / peak, "computed on a model, and not proved"
    for share in _SHARES:
        if is_proved(system, law, 0.0, scaling.times(share / peak)):
            return share / peak, ""
    return 1 / peak, "computed on a model: no proof was found for this loop"
