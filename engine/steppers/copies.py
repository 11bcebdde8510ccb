"""`Stepper(copies=…)`: many plants in one call."""

import contextlib
import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..design.base import Array, InputError, warn
from ..design.base import checks as check
from ..result import Result, SimulationError
from ..run.actual import Actual
from ..run.record import Frames
from ..space.discretisation import Discretisation
from ..stepping.copies import LaneCopies, share_lanes
from ..stepping.end_values import EndValues
from ..stepping.stiffness import Watch
from .rig import MOST_SEED, Rig, new_data, with_seed
from .single import WATCHED, Stepper

_MOST_COPIES = 2**20  # whose states then take gigabytes
_LISTED = 5  # copies, in a warning


def _is_each(initial: Any) -> bool:
    """Whether the data is an array [copy, state, sample]."""
    with contextlib.suppress(ValueError):
        return (
            check.is_sequence(initial)
            and np.ndim(initial) == 3
            and np.asarray(initial).dtype.kind in "fiu"
        )
    return False


def _spaces(
    rig: Rig, initial: Any, actual: Any, count: int, cells: Any, dt: Any
) -> list[Discretisation]:
    """All on the finest mesh and steps that any of them needs."""
    each = list(actual) if isinstance(actual, list | tuple) else [actual] * count
    if len(each) != count:
        raise InputError("actual", f"expected one for all copies, or {count}, got {len(each)}")
    distinct: dict[int, Actual] = {id(own): own for own in each}
    found = {key: rig.space(initial, own, cells, dt) for key, own in distinct.items()}
    plans = [space.plan for space in found.values()]
    if len({(plan.cells, plan.steps_per_frame) for plan in plans}) > 1:
        cells = max(plan.cells for plan in plans)
        dt = min(plan.dt for plan in plans)
        found = {key: rig.space(initial, own, cells, dt) for key, own in distinct.items()}
    return [found[id(own)] for own in each]


class Copies(Stepper):
    """They share the vector lanes where they can. Otherwise each is a stepper of its own.

    A copy whose state stops being finite gives NaN until it is reset, with a warning.
    """

    def __init__(
        self,
        plant: Any,
        *,
        actuators: Any,
        sensors: Any = None,
        initial: Any,
        period: Any,
        cells: Any = None,
        dt: Any = None,
        actual: Any = None,
        left_value: Any = None,
        right_value: Any = None,
        solver: Any = "auto",
        copies: Any,
    ) -> None:
        self._copies = count = check.whole(copies, "copies", 1, _MOST_COPIES)
        rig = Rig(plant, actuators, sensors, period, left_value, right_value, solver)
        largest = initial
        if _is_each(initial):  # which decides whether the terms are stiff
            largest = np.asarray(initial[np.abs(initial).max(axis=(1, 2)).argmax()])
        spaces = _spaces(rig, largest, actual, count, cells, dt)
        self._period = spaces[0].problem.timing.sample_period
        self._inputs = spaces[0].problem.law.inputs
        self.x = spaces[0].mesh.nodes
        seeds = np.array([space.problem.physics.transmission.seed for space in spaces])
        if len(set(seeds.tolist())) < count:
            seeds = np.minimum(seeds, MOST_SEED) + np.arange(count)
        self._lanes = LaneCopies(spaces, seeds) if share_lanes(spaces) else None
        self._singles = []
        for space, seed in () if self._lanes else zip(spaces, seeds.tolist(), strict=True):
            self._singles.append(single := object.__new__(Stepper))
            single._begin_with(with_seed(space, seed))
        self._is_lost = np.zeros(count, dtype=bool)
        self._is_watching = bool(self._lanes and spaces[0].problem.physics.reacts)
        self._count = 0
        if _is_each(initial):
            self.reset(initial)

    def _state(self) -> dict[str, Any]:
        spaces = self._lanes.spaces if self._lanes else ()
        shared = {id(part): part for space in spaces for part in (space.problem, space.plan)}
        return copy.deepcopy(vars(self), shared)

    def _restore(self, state: dict[str, Any]) -> None:
        vars(self).update(state)

    @property
    def t(self) -> Array:  # type: ignore[override]
        if self._lanes:
            return self._lanes.counts * self._period
        return np.array([single.t for single in self._singles])

    @property
    def y(self) -> Array:
        if self._lanes:
            return self._lanes.y.copy()
        return np.where(self._is_lost[:, None], np.nan, [single.y for single in self._singles])

    @property
    def z(self) -> Array:
        lanes = self._lanes
        if not lanes:
            return np.array([single.z for single in self._singles])
        z = lanes.z
        none = np.zeros((1, 0))
        ends = lanes.spaces[0].ends
        if not (any(ends.fixed) or ends.held.any()):
            return z
        owners = np.array([id(space) for space in lanes.spaces])
        for key, space in {id(space): space for space in lanes.spaces}.items():
            own = np.flatnonzero((owners == key) & (lanes.counts > 0))
            if len(own):
                frames = Frames(self.t[own], z[own], none, lanes.applied[own], none, none, none)
                EndValues(space).put_into(frames)
                z[own] = frames.z
        return z

    def _checked(self, u: Any) -> Array:
        shape = self._copies, self._inputs
        values = np.zeros(0)
        with contextlib.suppress(ValueError):
            values = np.asarray(u)
        if self._inputs == 1 and values.ndim == 1:
            values = values[:, None]
        if values.shape != shape or values.dtype.kind not in "fiub":
            raise InputError(
                "u", f"expected an array [copy, input] of shape {shape}, got {check.show(u)}"
            )
        values = np.array(values, dtype=float, order="C")
        if not np.isfinite(values).all():
            values[self._is_lost] = 0  # a law that is given NaN answers with it
            if not (is_finite := np.isfinite(values).all(axis=1)).all():
                raise InputError("u", f"must be finite, and is not for copy {is_finite.argmin()}")
        return values

    def step(self, u: ArrayLike) -> Array:
        values = self._checked(u)
        lost = self._lanes.step(values) if self._lanes else self._step_singles(values)
        if len(lost) and len(new := lost[~self._is_lost[lost]]):
            self._is_lost[new] = True
            listed = ", ".join(map(str, new[:_LISTED])) + ", …" * (len(new) > _LISTED)
            warn(f"the state of copy {listed} stopped being finite; it gives NaN until it is reset")
        self._count += 1
        if self._is_watching and self._count % WATCHED == 1:
            self._watch_largest()
        return self.y

    def _step_singles(self, values: Array) -> np.ndarray:
        lost = []
        for k in np.flatnonzero(~self._is_lost):
            try:
                self._singles[k].step(values[k])
            except SimulationError:
                lost.append(k)
        return np.array(lost, dtype=int)

    def _watch_largest(self) -> None:
        """Its terms are the stiffest, as a rule."""
        assert self._lanes
        z = self._lanes.z
        sizes = np.nan_to_num(np.abs(z).max(axis=(1, 2)), nan=0, posinf=0)
        own = [k := int(sizes.argmax())]
        space = self._lanes.spaces[k]
        watch = Watch(space.problem, space.plan, may_restart=False)
        none = np.zeros((1, 0))
        watch.stiff_at(Frames(self.t[own], z[own], sizes[own, None], none, none, none, none), 0)
        self._is_watching = watch.is_on

    def _chosen(self, which: Any) -> np.ndarray:
        every = np.arange(self._copies)
        given = every if which is None else np.atleast_1d(which)
        is_mask = given.dtype == bool and given.shape == every.shape
        are_numbers = given.ndim == 1 and (given.dtype.kind in "iu" or not given.size)
        if not (is_mask or (are_numbers and np.isin(given, every).all())):
            raise InputError(
                "which",
                f"expected a mask of {self._copies} copies, or their numbers from 0, got "
                f"{check.show(which)}",
            )
        return every[given] if is_mask else given.astype(int)

    def _data_for(self, initial: Any, chosen: np.ndarray) -> list[Any]:
        if not _is_each(initial):
            return [initial] * len(chosen)
        if len(initial) not in (self._copies, len(chosen)):
            raise InputError(
                "initial", f"expected data for {self._copies} copies, or for those that are reset"
            )
        return list(
            np.asarray(initial)[chosen] if len(initial) == self._copies else np.asarray(initial)
        )

    def _node_values(self, spaces: list[Discretisation], data: list[Any]) -> Array:
        """[copy, node, state]. A formula takes the parameters of its own copy."""
        shape = spaces[0].problem.plant.states, len(self.x)
        if all(isinstance(own, np.ndarray) and own.shape == shape for own in data):
            values = np.array(data)
            if values.dtype.kind in "fiu" and np.isfinite(values).all():
                return values.swapaxes(1, 2).astype(float)
        pairs = list(zip(spaces, data, strict=True))
        distinct = {(id(space), id(own)): (space, own) for space, own in pairs}
        found = {key: new_data(*pair).start.values.T for key, pair in distinct.items()}
        return np.array([found[id(space), id(own)] for space, own in pairs])

    def reset(
        self, initial: Any = None, *, seed: int | None = None, which: ArrayLike | None = None
    ) -> Array:
        chosen = self._chosen(which)
        seed = None if seed is None else check.whole(seed, "seed", 0, MOST_SEED)
        data = self._data_for(initial, chosen)
        values = None
        if initial is not None and data:  # which checks all of it, before anything changes
            every = self._lanes.spaces if self._lanes else [own._space for own in self._singles]
            values = self._node_values([every[k] for k in chosen], data)
        if self._lanes and data:
            if seed is not None:
                self._lanes.seeds[chosen] = seed + chosen
            self._lanes.reset(chosen, values)
        for k, own in () if self._lanes else zip(chosen.tolist(), data, strict=True):
            self._singles[k].reset(own, seed=None if seed is None else seed + k)
        self._is_lost[chosen] = False
        return self.y

    def result(self) -> Result:
        raise InputError(
            "copies", "keep no history, so they have no result; record y or z as you go"
        )


Stepper._with_copies = Copies
