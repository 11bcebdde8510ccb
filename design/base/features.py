"""Where a function of one variable jumps, and where it changes quickly."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache, partial, reduce

import numpy as np

from .algebra import derivative, table_calls
from .aliases import Array, Interval
from .formula import Formula
from .ranges import Range, RangeEvaluator

_CUTS = 16  # the most pieces that a panel is cut into at once
_MAX_PANELS = 2**20  # keeps the search for features to seconds
_MAX_JUMPS = 2**16  # each jump costs a run some steps of its own
_LEAST_STEEPNESS = 1 / 64  # a panel less steep than this is not worth recording
_SAMPLES_PER_SCALE = 4  # one for each radian of a wave
_SCAN = 2**14  # Chebyshev points; the widest gap between them is L/10,000
_SCAN_TOLERANCE = 1e-9  # the tightest tolerance that a run takes
_NONE = np.zeros(0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Features:
    """Between `jumps` the function is smooth. On panel i it varies over lengths of `scales[i]`."""

    jumps: Array = field(default_factory=lambda: _NONE)  # kinks and singular points too; sorted
    panels: Array = field(default_factory=lambda: _NONE.reshape(0, 2))
    scales: Array = field(default_factory=lambda: _NONE)
    corners: Array = field(default_factory=lambda: _NONE)  # of tables: mild kinks, but many; sorted
    unresolved: tuple[Interval, ...] = ()  # where there were too many features to follow

    def __or__(self, other: "Features") -> "Features":
        if self is SMOOTH or other is SMOOTH:
            return other if self is SMOOTH else self
        return Features(
            jumps=np.union1d(self.jumps, other.jumps) if len(other.jumps) else self.jumps,
            panels=np.concatenate([self.panels, other.panels]),
            scales=np.concatenate([self.scales, other.scales]),
            corners=np.union1d(self.corners, other.corners) if len(other.corners) else self.corners,
            unresolved=self.unresolved + other.unresolved,
        )

    def escape_samples(self, spacing: float) -> bool:
        """Whether values this far apart misrepresent the function."""
        too_steep = self.scales.min(initial=np.inf) < _SAMPLES_PER_SCALE * spacing
        return bool(too_steep or len(self.jumps) or len(self.corners) or self.unresolved)

    def narrowest(self) -> tuple[float, float]:
        """The width of the narrowest layer or peak, and where it is."""
        widths = np.concatenate([np.diff(self.jumps), self.scales, [np.inf]])
        places = np.concatenate([self.jumps[:-1], self.panels.mean(axis=1), [0.0]])
        return float(widths.min()), float(places[widths.argmin()])

    def cuts(self, spacing: float) -> Array:
        """With points this far apart, these leave pieces on which a short Gauss rule is right."""
        steep = self.panels[self.scales < 4 * _SAMPLES_PER_SCALE * spacing]
        return np.concatenate([self.jumps, self.corners, steep.ravel(), steep.mean(axis=1)])


SMOOTH = Features()


def union(many: Iterable[Features]) -> Features:
    return reduce(Features.__or__, many, SMOOTH)


@lru_cache(maxsize=256)
def formula_features(
    formula: Formula, name: str, stop: float, given: tuple[tuple[str, float], ...]
) -> Features:
    """Along the variable `name`, from 0 to `stop`. No feature is too narrow to be found.

    What depends on a variable that is not `given` is passed over.
    """
    if name not in formula.variables:
        return SMOOTH
    values = {key: Range(np.float64(value), np.float64(value)) for key, value in given}
    found, followed = _table_corners(formula, name, stop, dict(given))
    evaluate = RangeEvaluator(formula, values.keys() <= {"l"}, followed)
    low: Array = np.zeros(1)
    high = low + stop
    brackets = [np.zeros((0, 2))]
    while len(low):
        result = evaluate(values | {name: Range(low, high)})
        width = high - low
        steepness = np.nan_to_num(result.steepness + 0 * width, nan=0.0, posinf=_CUTS)
        pieces = np.where(result.may_jump, _CUTS, np.minimum(np.ceil(steepness), _CUTS)).astype(int)
        is_done = pieces <= 1
        panels = np.column_stack([low, high])
        is_point = ~is_done & (width <= 4 * np.spacing(high) + 1e-30 * stop)
        brackets.append(panels[is_point])
        if (kept := is_done & (steepness > _LEAST_STEEPNESS)).any():
            found |= Features(panels=panels[kept], scales=width[kept] / steepness[kept])
        going = ~(is_done | is_point)
        if pieces[going].sum() > _MAX_PANELS or (going & result.may_jump).sum() > _MAX_JUMPS:
            found |= _give_up(lambda x: formula(**dict(given), **{name: x}), panels[going])
            break
        low, high = subdivide(low[going], high[going], pieces[going])
    return found | Features(jumps=_merged(np.vstack(brackets), stop))


def _table_corners(
    formula: Formula, name: str, stop: float, given: dict[str, float]
) -> tuple[Features, list[int]]:
    """Of the tables whose argument is a straight line in `name`, and their places in the program.

    Closing in on each corner, as on other kinks, would take too long for a million of them.
    """
    found = Features()
    followed = []
    for at, table, argument in table_calls(formula):
        operations = {operation for kind, operation in argument.program if kind == "call"}
        slope = derivative(argument, name)
        is_line = operations <= {"+", "-", "*", "/", "neg"} and name not in slope.variables
        if not (is_line and argument.variables - given.keys() == {name} and slope(**given)):
            continue
        origin = argument(**given, **{name: 0.0})
        jumps, corners = (
            np.sort((points - origin) / slope(**given)) for points in (table.jumps, table.corners)
        )
        found |= Features(
            jumps=jumps[(jumps > 0) & (jumps < stop)],
            corners=corners[(corners > 0) & (corners < stop)],
        )
        followed.append(at)
    return found, followed


def subdivide(low: Array, high: Array, pieces: np.ndarray) -> tuple[Array, Array]:
    owner = np.repeat(np.arange(len(low)), pieces)
    lasts = np.cumsum(pieces) - 1
    rank = np.arange(len(owner)) - (lasts + 1 - pieces)[owner]
    starts = low[owner] + (high - low)[owner] * (rank / pieces[owner])
    stops = np.roll(starts, -1)
    stops[lasts] = high
    return starts[starts < stops], stops[starts < stops]


def _merged(brackets: Array, stop: float) -> Array:
    """One point for each run of brackets that round-off cannot tell apart."""
    points = np.sort(brackets.mean(axis=1))
    starts = np.flatnonzero(
        np.diff(points, prepend=-np.inf) > 64 * np.spacing(points) + 1e-28 * stop
    )
    return points[(starts + np.append(starts[1:], len(points))[: len(starts)] - 1) // 2]


def _give_up(function: Callable[[Array], Array], panels: Array) -> Features:
    """Ranges overstate x − x and its like, so only panels whose samples are rough count."""
    x = panels[:, :1] + np.diff(panels) * np.linspace(0, 1, 5)
    values = np.nan_to_num(function(x), posinf=0, neginf=0)
    with np.errstate(all="ignore"):
        rough = panels[np.abs(np.diff(values, 4)[:, 0]) > 1e-6 * np.abs(values).max()]
    return Features(unresolved=((rough.min(), rough.max()),) if len(rough) else ())


def scanned_features(function: Callable[[Array], Array], length: float) -> Features:
    """Of a function that can only be sampled, as [row, x]. Under L/10,000 can be missed."""
    from scipy.fft import dct

    x = length * np.sin(np.linspace(0, np.pi / 2, _SCAN + 1)) ** 2
    values = np.nan_to_num(function(x), posinf=0, neginf=0)
    found = Features()
    for row, samples in enumerate(values):
        series = np.abs(dct(samples / (np.abs(samples).max() or 1), 1))
        degree = np.flatnonzero(series > _SCAN_TOLERANCE * series.max()).max(initial=0)
        if degree <= _SCAN // 64:  # then as many cells as that are enough
            scale = _SAMPLES_PER_SCALE * length / (degree + 1)
            found |= Features(panels=np.array([[0, length]]), scales=np.array([scale]))
        else:
            found |= _followed(partial(_row, function, row), x, samples)
    return found


def _row(function: Callable[[Array], Array], row: int, x: Array) -> Array:
    return np.nan_to_num(function(x.ravel())[row], posinf=0, neginf=0).reshape(x.shape)


def _followed(function: Callable[[Array], Array], x: Array, values: Array) -> Features:
    """Halve each panel of 16 samples that is no polynomial to the tolerance, until it is."""
    length = x[-1]
    size = np.abs(values).max()
    places = np.lib.stride_tricks.sliding_window_view(x, 17)[::16]
    samples = np.lib.stride_tricks.sliding_window_view(values, 17)[::16]
    found = Features()
    brackets = [np.zeros((0, 2))]
    halved = []
    while len(places):
        panels = places[:, [0, -1]]
        width = places[:, -1] - places[:, 0]
        is_rough = np.abs(np.diff(samples, 6)).max(axis=1) > 1e3 * _SCAN_TOLERANCE * size
        bend = np.abs(np.diff(samples[:, ::4], 2)).max(axis=1) / size
        steepness = np.sqrt(bend)  # a wave of full size turns by 4·√bend across a panel
        kept = ~is_rough & (steepness > _LEAST_STEEPNESS / 16) & (width > 1e-12 * panels[:, 1])
        found |= Features(panels=panels[kept], scales=width[kept] / steepness[kept])
        is_point = is_rough & (width <= 64 * np.spacing(panels[:, 1]) + 1e-30 * length)
        brackets.append(panels[is_point])
        halved.append(panels[~is_rough & (len(brackets) > 2)])
        if len(going := panels[is_rough & ~is_point]) > _MAX_JUMPS // 4:
            return found | Features(unresolved=((going.min(), going.max()),))
        low, high = subdivide(going[:, 0], going[:, 1], np.full(len(going), 2))
        places = np.linspace(low, high, 17, axis=1)
        samples = function(places) if len(places) else places
    # Halving also closes in on kinks, whose straight flanks have no steepness to show for it.
    jumps = _merged(np.vstack(brackets), length)
    panels = np.vstack(halved)
    width = panels[:, 1] - panels[:, 0]
    near = np.searchsorted(jumps, panels + np.outer(width, [-2, 2]))
    alone = (near[:, 0] == near[:, 1]) & (width > 1e-12 * panels[:, 1])
    return found | Features(jumps=jumps, panels=panels[alone], scales=4 * width[alone])


def table_features(x: Array, table: Array) -> Features:
    """Of samples joined by straight lines: the corners that are sharp beside the largest value."""
    with np.errstate(all="ignore"):
        share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
        misfit = np.abs(table[:, 1:-1] - table[:, :-2] * (1 - share) - table[:, 2:] * share)
    is_sharp = (misfit > 1e-3 * np.abs(table).max(axis=1, keepdims=True)).any()
    return Features(jumps=np.unique(x) if is_sharp or (np.diff(x) == 0).any() else _NONE)
