"""Whether the terms that a plant adds to its linear model lie within the bounds W.

Each is g(δ) = Σ_j δ_j ∫ ∂g/∂z_j(τδ) dτ, for the departure δ. Interval arithmetic bounds the slopes
on ever larger boxes, and the integral is bounded by the mean of those bounds.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..base.algebra import ZERO, call, derivative, number, variable
from ..base.aliases import Array
from ..base.formula import Formula
from ..base.parameters import state_variables
from ..base.ranges import Range, RangeEvaluator
from ..model.operating import OperatingPoint
from ..spectral.equation import Equation

_CELLS = 4096  # of a box, which finds the level of a term in one state to 0.1%
_PANELS = 32  # along x
_ROUND_OFF = 1e-12  # relative; a slope that is exactly its bound counts as within it
_WIDEST = 1e30  # the levels that are tried lie between this and its inverse
_HALVINGS = 18  # of that range in the logarithm, which leaves 0.05%


class _Term(NamedTuple):
    states: list[int]  # on which its slopes depend
    slopes: list[Formula]
    nominal: Array  # the linear model's
    bounds: Array


def _whole_term(source: Formula | None, row: Sequence[object]) -> Formula | None:
    """With its row of Q. None where an entry is a function, which has no intervals."""
    program = source.program if source else ZERO
    for j, entry in enumerate(row):
        if not isinstance(entry, Formula | float | int):
            return None
        factor = entry.program if isinstance(entry, Formula) else number(entry)
        program = call("+", program, call("*", factor, variable(f"z{j + 1}")))
    return Formula("", program)


class Coverage:
    """For a plant with these `sources` and this `equation`, whose model is `linear`."""

    def __init__(
        self,
        sources: Sequence[Formula],
        equation: Equation,
        linear: Equation,
        point: OperatingPoint | None,
        t_end: float,
    ) -> None:
        m = len(equation.diffusion)
        self._names = state_variables(m)
        self._terms = [
            _whole_term(sources[i] if sources else None, [entry.given for entry in row])
            for i, row in enumerate(equation.reaction)
        ]
        self._nominal = linear.reaction_at(np.zeros(1))[0]
        edges = np.linspace(0, linear.length, _PANELS + 1)[:, None]
        self._steady: Array = np.zeros((m, _PANELS + 1, 1))
        if point:
            self._steady = point(edges[:, 0])[..., None]
        self._fixed = {
            "x": Range(edges[:-1], edges[1:]),
            "t": Range(0.0, t_end),
            "l": Range(linear.length, linear.length),
        }

    def _range(self, formula: Formula, low: dict[int, Array], high: dict[int, Array]) -> Range:
        """[panel, cell], for the departures between `low` and `high`; zero where not named."""
        variables = dict(self._fixed)
        for j, (name, steady) in enumerate(zip(self._names, self._steady, strict=True)):
            least, most = np.minimum(steady[:-1], steady[1:]), np.maximum(steady[:-1], steady[1:])
            variables[name] = Range(least + low.get(j, 0.0), most + high.get(j, 0.0))
        return RangeEvaluator(formula, skips_unused=False)(variables)

    def vanishes(self, formula: Formula) -> bool:
        """In the state that is held."""
        found = self._range(formula, {}, {})
        return not (np.any(found.low) or np.any(found.high))

    def _is_within(self, term: _Term, level: float) -> bool:
        count = len(term.states)
        shells = 1 if level == np.inf else max(int(_CELLS ** (1 / max(count, 1))) // 2, 1)
        places = np.indices([2 * shells] * count).reshape(count, (2 * shells) ** count) - shells
        with np.errstate(invalid="ignore"):  # at 0·∞
            low, high = (
                dict(zip(term.states, np.where(own, own * (level / shells), 0), strict=True))
                for own in (places, places + 1)
            )
        shell = np.maximum(places, -1 - places).max(axis=0, initial=0)
        for slope, nominal, bound in zip(*term[1:], strict=True):
            found = self._range(slope, low, high)
            sizes = np.maximum(np.abs(found.low - nominal), np.abs(found.high - nominal))
            sizes = np.broadcast_to(sizes, (_PANELS, len(shell))).max(axis=0)
            largest = np.zeros(shells)
            np.maximum.at(largest, shell, np.where(np.isnan(sizes), np.inf, sizes))
            if np.maximum.accumulate(largest).mean() > bound + _ROUND_OFF * (bound + abs(nominal)):
                return False
        return True

    def level(self, bounds: Array) -> float:
        """The largest |z − z̄| up to which they are within; it may be zero or infinite."""
        terms = []
        for term, nominal, own in zip(self._terms, self._nominal, bounds, strict=True):
            if term is None:
                return 0.0
            slopes = [derivative(term, name) for name in self._names]
            used = {name for slope in slopes for name in slope.variables}
            states = [j for j, name in enumerate(self._names) if name in used]
            terms.append(_Term(states, slopes, nominal, own))

        def holds(level: float) -> bool:
            return all(self._is_within(term, level) for term in terms)

        low = 1 / _WIDEST
        high = _WIDEST
        if holds(np.inf):
            return np.inf
        if not holds(low):
            return 0.0
        for _ in range(_HALVINGS):
            middle = np.sqrt(low * high)
            low, high = (middle, high) if holds(middle) else (low, middle)
        return float(low)
