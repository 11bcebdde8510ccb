"""The time in which something happens."""

import numpy as np

from ..design.base import Array
from .clock import Times
from .record import Record, frames_in

_QUIET = 0.025  # of a state's whole change
_WORTH = 0.7  # a share of the run, past which all of it is shown
_LEAST_FRAMES = 5  # with fewer, no motion can be told from the frames
_ENOUGH_FRAMES = 20  # for a smooth picture of the part in which something happens


def active_frames(record: Record) -> list[slice]:
    """For each state: from before it leaves its start, until it is near its end."""
    if "_active" not in vars(record):
        vars(record)["_active"] = _found(record)
    return vars(record)["_active"]


def _found(record: Record) -> list[slice]:
    count, m = record.norm.shape
    if count <= _LEAST_FRAMES:
        return [slice(0, count)] * m
    ends = np.array([record.z[0], record.z[count - 1]])[:, None]
    with np.errstate(all="ignore"):
        gaps = np.hstack([np.abs(frames.z - ends).max(axis=3) for frames in frames_in(record)])
        sizes = gaps.max(axis=1, keepdims=True)
        is_away = (gaps > _QUIET * sizes) & (sizes > 1e-9 * np.abs(ends).max(axis=(0, 3)))
    return [_window(record.t, *is_away[..., c]) for c in range(m)]


def _window(t: Array, has_left: np.ndarray, is_short: np.ndarray) -> slice:
    if not (has_left.any() and is_short.any()):
        return slice(0, len(t))
    start = t[has_left.argmax() - 1]
    stop = t[len(t) - is_short[::-1].argmax()]
    start, stop = start - 0.1 * (stop - start), stop + 0.1 * (stop - start)
    first = int(t.searchsorted(start)) if start > (1 - _WORTH) * t[-1] else 0
    end = int(t.searchsorted(stop)) + 1 if stop < _WORTH * t[-1] else len(t)
    first = min(first, len(t) - _LEAST_FRAMES)
    return slice(first, max(end, first + _LEAST_FRAMES))


def frame_advice(record: Record) -> str:
    """Where too few frames lie in that time, a setting that would show it; else empty."""
    frames = min(active_frames(record), key=lambda own: own.stop - own.start)
    t = record.t
    if (count := len(shown := t[frames])) >= _ENOUGH_FRAMES or count == len(t):
        return ""
    dense = np.array(Times.read("log", t[-1], len(t)).values)
    better = 'times = "log"'
    if ((dense >= shown[0]) & (dense <= shown[-1])).sum() < _ENOUGH_FRAMES:
        step = float(f"{(shown[-1] - shown[0]) / (_ENOUGH_FRAMES + 4):.1e}")
        listed = np.arange(shown[0], shown[-1], step)
        better = f"times = [{', '.join(f'{time:.9g}' for time in listed)}] in place of frames"
    return f"only {count} lie where something happens; {better} would show it"
