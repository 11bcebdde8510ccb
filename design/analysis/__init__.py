"""What a loop does, beyond its rate. These are estimates, and prove nothing."""

from .flow import Flow
from .growth import OpenedLoop, Timing, loop_growth, opened_growth

__all__ = ["Flow", "OpenedLoop", "Timing", "loop_growth", "opened_growth"]
