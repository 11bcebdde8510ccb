"""What the norm of the state does in the end."""

import numpy as np

from .design._checks import Array

_UNDERFLOW = 1e-280  # near underflow the smaller modes are lost, and the norm means little
_LEAST_CHANGE = 0.05  # in log ‖z‖, for a trend and not a level
_SCATTERS = 4.0  # and beside the scatter about the fitted line


def trend(t: Array, norm: Array) -> tuple[float, str]:
    """The decay rate over the second half of the run, and "decayed", "settled" or "diverged"."""
    usable = np.flatnonzero(norm > _UNDERFLOW)
    if len(usable) < 2:
        return np.nan, "decayed" if len(usable) and usable[-1] < len(t) - 1 else "settled"
    late = usable[min(len(usable) // 2, len(usable) - 2) :]
    times, logs = t[late] - t[late].mean(), np.log(norm[late])
    slope = float(times @ (logs - logs.mean()) / (times @ times))
    change, scatter = slope * (times[-1] - times[0]), np.std(logs - slope * times)
    if abs(change) <= max(_LEAST_CHANGE, _SCATTERS * scatter):
        return -slope, "settled"
    return -slope, "diverged" if change > 0 else "decayed"
