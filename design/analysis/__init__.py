"""What a loop does, beyond its rate. These are estimates, and prove nothing."""

from .flow import Flow
from .growth import (
    MAX_LOOP_SIZE,
    OpenedLoop,
    Timing,
    loop_growth,
    modelled_growth,
    opened_growth,
    quiet_spectrum,
)
from .margins import Margins
from .response import BrokenLoop
from .study import Limits, Study
from .transient import Transient

__all__ = [
    "MAX_LOOP_SIZE",
    "BrokenLoop",
    "Flow",
    "Limits",
    "Margins",
    "OpenedLoop",
    "Study",
    "Timing",
    "Transient",
    "loop_growth",
    "modelled_growth",
    "opened_growth",
    "quiet_spectrum",
]
