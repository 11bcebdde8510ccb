"""How far a coefficient of the plant may be off before the loop is unstable."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..base.aliases import Array
from ..base.errors import DesignError
from ..model.galerkin import element_model, elements_of
from ..model.head import PLAIN_GAIN, block_model, head_loop, relative_gain
from ..model.law import Law
from ..model.linear import LinearModel
from ..model.loop import Loop
from ..model.system import System
from ..spectral.convergence import slow_poles
from ..spectral.elements import Elements
from ..spectral.equation import Equation
from ..spectral.modes import spread_over
from ..spectral.tail import rough_count
from .growth import head_growth
from .margins import first_root

FRAGILE = 0.01  # few coefficients of a real plant are known better than this
MOST_ENTRIES = 80  # of one matrix; each takes some tens of eigenvalue problems
_WIDEST = {"diffusion": (-0.95, 4.0), "reaction": (-4.0, 4.0)}  # relative changes that are tried
_SCREENED_MODES = 32  # stand for all, where each has its own loop
_SUSPECT = 0.2  # a pole that moves less than this share of its way, to first order, is safe
# First order can rank crowded poles wrongly, so as many suspects are tried as this work allows.
_SUSPECT_WORK = 1e8  # in states cubed, which is a few tenths of a second
_LEAST_SUSPECTS = 3


class Parameter(NamedTuple):
    matrix: str  # "diffusion" or "reaction"
    entry: tuple[int, ...] = ()  # counted from 0; with none, the whole matrix

    def __str__(self) -> str:
        letter = "D" if self.matrix == "diffusion" else "Q"
        return f"{letter}{[i + 1 for i in self.entry]}" if self.entry else f"all of {letter}"

    def changed(self, equation: Equation, share: float) -> Equation:
        factors = np.ones_like(equation.D if self.matrix == "diffusion" else equation.Q)
        factors[self.entry] += share
        return replace(equation.scaled(**{self.matrix: factors}), like=equation)


class Change(NamedTuple):
    parameter: Parameter
    share: float  # with its sign


Growth = Callable[[Parameter, float], float]


def entries_of(equation: Equation, matrix: str) -> list[Parameter]:
    """Those that are not zero."""
    curves: Any = np.array(getattr(equation, matrix))
    return [Parameter(matrix, at) for at in np.ndindex(curves.shape) if curves[at].given != 0]


def _changed(system: System, parameter: Parameter, share: float) -> System:
    """In the same units, so that the two loops have the same coordinates."""
    return system.on(parameter.changed(system.equation, share), system.units)


def head_growths(system: System, law: Law) -> Growth:
    """For a loop that reads modes."""

    def growth(parameter: Parameter, share: float) -> float:
        changed = _changed(system, parameter, share)
        if (found := head_growth(changed, law, law.timing)) is None:
            raise DesignError("modes", "the head is too large")
        return found

    return growth


class _ChangedLoops:
    """On one set of elements. A model is affine in each parameter, so two give all others."""

    def __init__(self, system: System, law: Law, elements: Elements) -> None:
        self.system = system
        self.elements = elements
        self.model = element_model(system, elements)
        self.loop = Loop.of(self.model, law)
        self._doubled: dict[Parameter, LinearModel] = {}

    def matrix(self, parameter: Parameter, share: float) -> Array:
        if share and parameter not in self._doubled:
            equation = parameter.changed(self.system.equation, 1.0)
            elements = Elements(equation, self.elements.edges, self.elements.degrees)
            self._doubled[parameter] = element_model(self.system, elements)
        model = self.model.toward(self._doubled[parameter], share) if share else self.model
        return Loop(model, self.loop.law, self.loop.timing).matrix

    def growth(self, parameter: Parameter, share: float) -> float:
        return float(slow_poles(self.matrix(parameter, share)[0], self.system.typical_rate)[0].real)


def element_growths(system: System, law: Law, elements: Elements) -> Growth:
    return _ChangedLoops(system, law, elements).growth


def least_change(growth: Growth, parameters: list[Parameter]) -> Change | None:
    """That destabilises. Each parameter is tried at the least change found so far."""
    from scipy.optimize import brentq

    growth = cache(growth)
    best = None
    for size in (1 / 8, 1 / 2, np.inf):  # a large change can pass through an unstable window
        for parameter in parameters:
            for widest in _WIDEST[parameter.matrix]:
                share = np.sign(widest) * min(abs(widest), abs(best.share) if best else size)
                if growth(parameter, share) > 0:
                    root = brentq(partial(growth, parameter), 0, share, rtol=4e-4)
                    best = Change(parameter, float(root))
        if best:
            break
    return best


def confirmed(change: Change, growth: Growth) -> Change:
    """On a finer model."""
    sign = np.sign(change.share)
    size = abs(change.share)
    found = first_root(lambda s: growth(change.parameter, sign * s), 0.998 * size, 2 * size, 1.004)
    return Change(change.parameter, float(sign * found)) if 0 < found < np.inf else change


def _suspects(
    matrix: Callable[[Parameter, float], Array], parameters: list[Parameter]
) -> list[Parameter]:
    """Those that move a pole furthest toward the axis, by first-order perturbation."""
    nominal = matrix(parameters[0], 0.0)
    poles, right = np.linalg.eig(nominal)
    try:
        left = np.linalg.inv(right)
    except np.linalg.LinAlgError:  # a repeated pole has no derivative
        return parameters
    risks = {}
    with np.errstate(all="ignore"):
        for parameter in parameters:
            change = matrix(parameter, FRAGILE) - nominal
            shifts = np.einsum("lij,lji->li", left, change @ right)
            risks[parameter] = np.nan_to_num(np.abs(shifts / poles.real), nan=np.inf).max()
    ranked = sorted(parameters, key=lambda parameter: -risks[parameter])
    most = max(int(_SUSPECT_WORK / nominal.size / nominal.shape[1]), _LEAST_SUSPECTS)
    return [parameter for parameter in ranked[:most] if risks[parameter] > _SUSPECT]


def _fatal(growth: Growth, parameters: list[Parameter]) -> Change | None:
    changes = (Change(p, share) for p in parameters for share in (-FRAGILE, FRAGILE))
    return next((change for change in changes if growth(*change) > 0), None)


def _modal_fragility(system: System, law: Law, parameters: list[Parameter]) -> Change | None:
    count = system.sensors.modes
    unread = max(rough_count(system.equation.weakly_coupled, system.rate) - count, 0) + 2
    tail = count + spread_over(unread, _SCREENED_MODES)
    changed = cache(partial(_changed, system))

    def head_matrix(parameter: Parameter, share: float) -> Array:
        return head_loop(changed(parameter, share), law, _SCREENED_MODES).matrix

    def tail_matrix(parameter: Parameter, share: float) -> Array:
        return block_model(changed(parameter, share), tail).a

    if count and not (law.is_decoupled or law.period) and relative_gain(system, law) > PLAIN_GAIN:
        return _fatal(head_growths(system, law), parameters)  # only balls can be trusted
    for matrix in [head_matrix, tail_matrix] if count else [tail_matrix]:
        growth = partial(_plain_growth, matrix)
        if found := _fatal(growth, _suspects(matrix, parameters)):
            return found
    return None


def _plain_growth(matrix: Callable[..., Array], parameter: Parameter, share: float) -> float:
    return float(np.linalg.eigvals(matrix(parameter, share)).real.max())


def fragility(system: System, law: Law) -> Change | None:
    """A change of 1% in D or Q that makes this stable loop unstable, if one is found."""
    parameters = []
    for matrix in _WIDEST:
        entries = entries_of(system.equation, matrix)
        if len(entries) <= MOST_ENTRIES:
            parameters += entries
        if len(entries) > 1:
            parameters.append(Parameter(matrix))
    if not parameters:
        return None
    if system.is_triangular:
        return _modal_fragility(system, law, parameters)
    for level in range(3):  # the coarsest model on which the loop has nearly its rate
        if (elements := elements_of(system, level)) is None:
            break
        loops = _ChangedLoops(system, law, elements)
        if loops.growth(parameters[0], 0.0) < -0.9 * _as_transformed(system.rate, law.period):
            return _fatal(loops.growth, _suspects(loops.matrix, parameters))
    return None


def _as_transformed(rate: float, period: float) -> float:
    """As `Loop.matrix` shows it."""
    return 2 / period * float(np.tanh(rate * period / 2)) if period else rate
