"""Interval arithmetic on formulas: which values a formula can take on each of many panels.

Samples can miss a narrow peak, and ranges cannot. A formula is smooth on a panel if no test in it
can change there, and the argument of each of its functions varies only a little.
"""

from collections.abc import Callable, Collection
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .formula import MAX_PRODUCT_POWER, OPERATIONS, Formula
from .lookup import Lookup

_TURN = 4.0  # the change that is still small, of a phase, or of an exponent near its top
_REACH = 40.0  # e^−40 is lost in round-off
_POWER_REACH = 25.0  # the same for a power, whose foot is approached slowly
_TESTS = ("<", "<=", ">", ">=", "==", "!=")


class Range(NamedTuple):
    low: Any
    high: Any
    steepness: Any = 0.0  # how many panels this one must be cut into; up to 1, it is resolved
    may_jump: Any = False  # or have a kink
    is_known: bool = True  # False where it depends on a variable whose value is not given


UNKNOWN = Range(-np.inf, np.inf, is_known=False)


class RangeEvaluator:
    """Remembers the extremes that it has met, beside which other values are negligible."""

    def __init__(
        self, formula: Formula, skips_unused: bool, followed: Collection[int] = ()
    ) -> None:
        """`followed` are the places in the program of tables whose corners are known already."""
        self._followed = followed
        self._program = formula.program
        self._skips_unused = skips_unused
        self._tops: dict[int, float] = {}

    def __call__(self, variables: dict[str, Range]) -> Range:
        stack: list[Range] = []
        with np.errstate(all="ignore"):
            for at, (kind, value) in enumerate(self._program):
                self._at = at
                if kind == "number":
                    stack.append(Range(np.float64(value), np.float64(value)))
                elif kind == "variable":
                    stack.append(variables.get(value, UNKNOWN))
                elif kind == "power":
                    low, high = stack[-1][:2] if value % 2 else _magnitude(stack[-1])
                    stack[-1] = stack[-1]._replace(low=low**value, high=high**value)
                elif kind == "table":
                    stack[-1] = self._looked_up(value, stack[-1])
                else:
                    count = OPERATIONS[value][0]
                    stack[-count:] = [self._call(value, stack[-count:])]
        return stack[0]

    def _looked_up(self, table: Lookup, a: Range) -> Range:
        low, high = table.bounds(a.low, a.high)
        may_jump = a.may_jump
        if a.is_known and self._at not in self._followed:
            corners = table.corners
            has_corner = corners.searchsorted(a.low) < corners.searchsorted(a.high, "right")
            may_jump = may_jump | (has_corner & (a.low < a.high))
        return Range(low, high, a.steepness, may_jump, a.is_known)

    def _call(self, name: str, operands: list[Range]) -> Range:
        own = Range(*self._own(name, *operands))
        is_known = all(r.is_known for r in operands)
        deciding = operands[1:] if name == "/" else operands[:1] if name == "where" else operands
        steepness, may_jump = own[2:4] if all(r.is_known for r in deciding) else (0.0, False)
        for operand, is_used in zip(operands, self._used(name, operands), strict=True):
            steepness = np.fmax(steepness, np.where(is_used, operand.steepness, 0.0))
            may_jump = may_jump | (is_used & operand.may_jump)
        low, high = own[:2] if is_known else UNKNOWN[:2]
        return Range(low, high, steepness, may_jump, is_known)

    def _used(self, name: str, operands: list[Range]) -> list[Any]:
        if self._skips_unused and name == "where":
            never, always = _truth(operands[0])
            return [True, ~never, ~always]
        if self._skips_unused and name == "*":
            zero = [_truth(operand)[0] for operand in operands]
            return [zero[0] | ~zero[1], zero[1] | ~zero[0]]
        return [True] * len(operands)

    def _top(self, low: Any) -> float:
        """A value that this place in the program is sure to reach."""
        finite = np.max(low, where=np.isfinite(low), initial=-np.inf)
        self._tops[self._at] = top = max(self._tops.get(self._at, -np.inf), float(finite))
        return top

    def _exponent(self, low: Any, high: Any, reach: float = _REACH) -> Any:
        """The steepness of e^u. It matters near its top, and near 1, to which it may be added."""
        top = self._top(low)
        rising = np.where(high > top + reach, np.inf, _near(low, high, top, reach))
        return np.fmax(rising, _near(low, high, 0.0, reach)) if top > 0 else rising

    def _own(self, name: str, a: Range, b: Range = UNKNOWN, c: Range = UNKNOWN) -> tuple[Any, ...]:
        """The range of one operation, and the steepness and the jumps that it brings itself."""
        function = OPERATIONS[name][1]
        if name == "+":
            return a.low + b.low, a.high + b.high
        if name in ("-", "neg"):
            return (a.low - b.high, a.high - b.low) if name == "-" else (-a.high, -a.low)
        if name == "*":
            return _product(a, b)
        if name == "/":
            least, most = _magnitude(b)
            inverse = Range(
                np.where(least > 0, 1 / b.high, -np.inf), np.where(least > 0, 1 / b.low, np.inf)
            )
            return *_product(a, inverse), _TURN * self._exponent(-np.log(most), -np.log(least))
        if name in ("pow", "sqrt"):
            return self._power(a, b if name == "pow" else Range(0.5, 0.5))
        if name in _TESTS:
            gap = Range(a.low - b.high, a.high - b.low)
            unsure = _holds_zero(gap)
            value = function(gap.low, 0.0)
            return np.where(unsure, 0.0, value), np.where(unsure, 1.0, value), 0.0, unsure
        if name in ("and", "or"):
            never_a, always_a = _truth(a)
            never_b, always_b = _truth(b)
            low = function(always_a, always_b)
            high = function(~never_a, ~never_b)
            return low, high, 0.0, low < high
        if name == "where":
            never, always = _truth(a)
            low = np.where(always, b.low, np.where(never, c.low, np.fmin(b.low, c.low)))
            high = np.where(always, b.high, np.where(never, c.high, np.fmax(b.high, c.high)))
            return low, high, 0.0, _holds_zero(a)
        if name in ("min", "max"):
            unsure = _holds_zero(Range(a.low - b.high, a.high - b.low))
            return function(a.low, b.low), function(a.high, b.high), 0.0, unsure
        if name == "abs":
            return *_magnitude(a), 0.0, _holds_zero(a)
        if name in ("sin", "cos"):
            return *_wave(a, function, np.pi / 2 * (name == "sin")), (a.high - a.low) / _TURN
        return self._monotone(name, Range(*_magnitude(a)) if name == "cosh" else a)

    def _monotone(self, name: str, a: Range) -> tuple[Any, ...]:
        first, last = (OPERATIONS[name][1](end) for end in a[:2])
        low = np.fmin(first, last)
        high = np.fmax(first, last)
        least, most = _magnitude(a)
        if name in ("step", "sign", "floor", "ceil"):
            return low, high, 0.0, low < high
        if name == "tan":
            has_pole = np.floor(a.low / np.pi + 0.5) < np.floor(a.high / np.pi + 0.5)
            steepness = np.where(has_pole, np.inf, np.arcsinh(high) - np.arcsinh(low))
            return np.where(has_pole, -np.inf, low), np.where(has_pole, np.inf, high), steepness
        if name in ("log", "log10"):
            return low, high, np.log(most / least)
        if name in ("exp", "sinh", "cosh"):
            return low, high, self._exponent(*(a[:2] if name == "exp" else (least, most)))
        if name in ("erf", "erfc"):
            squares = (np.sign(end) * end**2 + 2 * end for end in a[:2])
            return low, high, _near(next(squares), next(squares), 0.0, _REACH)
        if name == "tanh":
            return low, high, _near(2 * a.low, 2 * a.high, 0.0, _REACH)
        return low, high, (np.arcsinh(a.high) - np.arcsinh(a.low)) * (name == "atan")

    def _power(self, a: Range, b: Range) -> tuple[Any, ...]:
        logs = Range(*np.log(_magnitude(a)))
        low, high = _product(logs, b)
        is_odd = (a.low < 0) & (b.low % 2 == 1)
        least = np.where(is_odd, -np.exp(high), np.exp(low))
        most = np.where(is_odd & (a.high < 0), -np.exp(low), np.exp(high))
        is_polynomial = (
            (b.low == b.high) & (b.low % 1 == 0) & (b.low >= 0) & (b.low <= MAX_PRODUCT_POWER)
        )
        bend = np.where(logs.high - logs.low > 1, _TURN, 1.0)  # near the singular point at zero
        return (
            least,
            most,
            np.where(is_polynomial, 0, bend * self._exponent(low, high, _POWER_REACH)),
        )


def _near(low: Any, high: Any, centre: float, reach: float) -> Any:
    """The change within `reach` of `centre`, over what is small at its distance from there."""
    start = low - centre
    stop = high - centre
    distance = np.maximum(np.maximum(start, -stop), 0)
    return np.where(distance < reach, (stop - start) / (_TURN + distance / 2), 0.0)


def _magnitude(a: Range) -> tuple[Any, Any]:
    return np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(np.abs(a.low), np.abs(a.high))


def _holds_zero(a: Range) -> Any:
    return (a.low <= 0) & (a.high >= 0) & (a.low < a.high)


def _truth(a: Range) -> tuple[Any, Any]:
    """Where it is zero throughout, and where it is nowhere zero."""
    return np.logical_and(a.low == 0, a.high == 0), np.logical_or(a.low > 0, a.high < 0)


def _product(a: Range, b: Range) -> tuple[Any, Any]:
    corners = [p * q for p in a[:2] for q in b[:2]]
    return reduce(np.fmin, corners), reduce(np.fmax, corners)


def _wave(a: Range, function: Callable[[Any], Any], crest: float) -> tuple[Any, Any]:
    first = function(a.low)
    last = function(a.high)

    def passes(phase: float) -> Any:
        return np.floor((a.low - phase) / (2 * np.pi)) < np.floor((a.high - phase) / (2 * np.pi))

    low = np.where(passes(crest + np.pi), -1.0, np.fmin(first, last))
    return low, np.where(passes(crest), 1.0, np.fmax(first, last))
