"""Time stamps, as loggers and spreadsheets write them."""

import re
from collections.abc import Sequence

import numpy as np

from .aliases import Array

_DAY = 86400.0
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = r"(\d{1,4})([-/. ])(\d{1,2}|[a-z]{3})\2(\d{1,4})"
_CLOCK = r"(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(z|utc|[-+]\d\d(?::?\d\d)?)?"
STAMP = re.compile(rf"(?=\d)(?:{_DATE})?(?:(?(1)[t _,]+)(?:{_CLOCK}))?", re.IGNORECASE)
_PLAIN = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?")


class StampError(ValueError):
    """With the number of the row at fault, from 0, and the cause."""


def seconds_since_first(stamps: Sequence[str]) -> Array:
    if _PLAIN.fullmatch(stamps[0]) and len(set(map(len, stamps))) == 1:
        try:  # many times quicker
            times = np.array(stamps, dtype="datetime64[us]")
            return (times - times[0]) / np.timedelta64(1, "s")
        except ValueError:
            pass
    parts = []
    for row, stamp in enumerate(stamps):
        if not (match := STAMP.fullmatch(stamp.lower())):
            raise StampError(row, f"{stamp!r} is no time stamp")
        parts.append(match.groups(""))
    clock = np.array([_clock(*own[4:]) for own in parts])
    dates = [own[:4] for own in parts]
    if any(own[0] for own in dates):
        seconds = _with_dates(dates, clock)
    else:  # a time of day that falls by over half a day has passed midnight
        seconds = clock + _DAY * np.append(0, np.cumsum(np.diff(clock) < -_DAY / 2))
    return seconds - seconds[0]


def _clock(hour: str, minute: str, second: str, half: str, zone: str) -> float:
    hours = int(hour or 0)
    if half:
        hours = hours % 12 + 12 * (half == "pm")
    minutes = 60 * hours + int(minute or 0)
    if zone[:1] in ("+", "-"):
        offset = 60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0)
        minutes -= offset if zone[0] == "+" else -offset
    return 60 * minutes + float(second.replace(",", ".") or 0)


def _day_number(date: Sequence[str], is_day_first: bool) -> float:
    """NaN if there is no such day."""
    first, _, middle, last = date
    if len(first) == 4:
        year, month, day = first, middle, last
    elif is_day_first or middle.isalpha():
        year, month, day = last, middle, first
    else:
        year, month, day = last, first, middle
    try:
        number = _MONTHS.index(month) + 1 if month.isalpha() else int(month)
        text = f"{int(year) + 2000 * (len(year) < 3):04}-{number:02}-{int(day):02}"
        return float(np.datetime64(text).astype(int))
    except ValueError:
        return np.nan


def _with_dates(dates: Sequence[Sequence[str]], clock: Array) -> Array:
    """01/02/2025 may be either of two days. It is refused where that would change the times."""
    readings = []
    for is_day_first in (True,) if dates[0][1] == "." else (True, False):
        numbers = {date: _day_number(date, is_day_first) for date in set(dates)}
        days = np.array([numbers[date] for date in dates])
        readings.append(_DAY * (days - days[0]) + clock)
    sound = [own for own in readings if np.isfinite(own).all()]
    if not sound:
        raise StampError(int(np.isnan(readings[0]).argmax()), "there is no such date")
    orderly = [own for own in sound if (np.diff(own) >= 0).all() or (np.diff(own) <= 0).all()]
    if len(orderly) < 2 or np.array_equal(*orderly):
        return (orderly or sound)[0]
    # Read the wrong way, a log that runs past midnight has a gap of a month there.
    gaps = [np.abs(np.diff(own)).max() for own in orderly]
    if min(gaps) < _DAY:
        return orderly[int(np.argmin(gaps))]
    raise StampError(0, "the day or the month may come first; write dates as 2025-01-31")
