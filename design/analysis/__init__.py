"""What a loop does, beyond its rate. These are estimates, and prove nothing."""

from .coverage import Coverage
from .growth import MAX_LOOP_SIZE, head_growth, modelled_growth, quiet_spectrum
from .margins import Margins
from .robustness import uncertainty_margin
from .sampled import LEAST_PERIOD
from .sensitivity import Change
from .study import Limits, Study
from .transient import Transient

__all__ = [
    "LEAST_PERIOD",
    "MAX_LOOP_SIZE",
    "Change",
    "Coverage",
    "Limits",
    "Margins",
    "Study",
    "Transient",
    "head_growth",
    "modelled_growth",
    "quiet_spectrum",
    "uncertainty_margin",
]
