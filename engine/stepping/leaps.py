"""A *leap* takes many steps of the eigenbasis at once, by a power of the map of one step."""

import itertools
from functools import cached_property

import numpy as np

from ..design.base import Array
from ..kernels.codegen import LANES, aligned_zeros
from ..kernels.modal import (
    MAX_FAMILY_STATES,
    PowerPlan,
    apply_propagator,
    build_family_propagator,
    build_propagator,
)
from ..space.discretisation import Discretisation
from .drives import Drive, FamilyDrive
from .powers import MAX_HEAD, PlainHead, PreciseHead, dense_head, family_head, stages_to
from .rows import SharedRows

_LEAP_VALUES = 2**26  # the most doubles that a leap of a dense head may take
_LEAP_OVERHEAD = 1e6  # of building one, in multiply-adds, and
_PRECISE_OVERHEAD = 3e7  # in extended precision


class Leaps:
    """For `modes` grid modes, whose head has the open `blocks` and whose step costs `work`.

    `uses` says how many of the run's legs have each number of these steps.
    """

    def __init__(
        self,
        space: Discretisation,
        drive: Drive,
        blocks: Array,
        modes: int,
        work: float,
        a: float,
        uses: dict[int, int],
    ) -> None:
        self._problem, self._plan = space.problem, space.plan
        self._drive, self._blocks, self._modes, self._work = drive, blocks, modes, work
        self.families = drive if isinstance(drive, FamilyDrive) else None
        self._a, self._uses = a, uses
        law, m = space.problem.law, space.problem.plant.states
        self._head_size = m if self.families else law.measured + law.states
        self._built: dict[int, tuple[Array, Array]] = {}

    @cached_property
    def _head(self) -> PlainHead | PreciseHead | None:
        law, p, weights = self._problem.law, self._problem.system.actuated, self._drive.weights
        a, steps = self._a, self._plan.total_steps
        if self.families:
            return family_head(self._blocks, weights, p, law.gains, a, steps)
        return dense_head(self._blocks, weights, p, law, a, steps)

    @property
    def pay_at_all(self) -> bool:
        """For the legs that hold the most steps between them."""
        return self.pay(max(self._uses, key=lambda count: count * self._uses[count], default=0))

    def pay(self, count: int) -> bool:
        """Whether a leap of so many steps is accurate, and quicker than the steps."""
        m, head = self._problem.plant.states, self._head_size
        if count < 2 or not self._problem.may_leap or self._drive.loads is None:
            return False
        size = self._modes * m * (m + head)
        if m > MAX_FAMILY_STATES if self.families else head > MAX_HEAD or size > _LEAP_VALUES:
            return False
        build = 3 * count.bit_length() * size * (m + head) + _LEAP_OVERHEAD
        saved = (count * self._work - 8 * size) * self._uses.get(count, 0)
        if saved < build or self._head is None:
            return False
        is_plain = isinstance(self._head, PlainHead)
        return is_plain or saved > build + _PRECISE_OVERHEAD + 3e4 * count.bit_length() * head**2

    def take(self, rows: SharedRows, start: Array, count: int, turns: int, kept: Array) -> Array:
        """Move the tail, and return the head (Z, ξ) after each turn. Families take one turn."""
        operator, after = self._propagator(rows, count)
        if self.families:
            before = np.ascontiguousarray(start.reshape(-1, len(after)).T)
            starts = self.families.periodic(before[None], 2)
            heads = (before + np.einsum("ijn,jn->in", after, before)).T.reshape(1, -1)
        else:
            heads = np.empty((turns + 1, len(after)))
            heads[0] = start
            into = self._head.into if isinstance(self._head, PreciseHead) else None
            for before, following in itertools.pairwise(heads):
                np.dot(after, before if into is None else into @ before, out=following)
            starts, heads = heads[:-1] if into is None else heads[:-1] @ into.T, heads[1:]
        rows.each(lambda own: apply_propagator(own, operator, starts, kept))
        heads[np.abs(heads) < np.finfo(float).tiny] = 0
        return heads

    def _propagator(self, rows: SharedRows, count: int) -> tuple[Array, Array]:
        """The tail's map over `count` steps, and the head's. That of the commonest is kept."""
        if count not in self._built:
            (length, m, _), commonest = rows.shape, max(self._uses, key=self._uses.__getitem__)
            # Memory that is already mapped is quicker to fill than new.
            spare = [self._built.pop(n)[0] for n in list(self._built) if n != commonest]
            operator = spare[0] if spare else aligned_zeros(length, m, m + self._head_size, LANES)
            build = self._build_families if self.families else self._build
            self._built[count] = operator, build(rows, count, operator)
        return self._built[count]

    def _build(self, rows: SharedRows, count: int, out: Array) -> Array:
        assert self._head is not None
        (plan, after), loads, shape = self._head.plan(count), self._drive.loads, out.shape[1:]
        rows.each(lambda own: build_propagator(own, loads, plan, aligned_zeros(3, *shape), out))
        return after

    @cached_property
    def _family_step(self) -> list[Array]:
        assert self.families is not None and self._head is not None
        return [self.families.periodic(part, 0) for part in self._head]

    def _build_families(self, rows: SharedRows, count: int, out: Array) -> Array:
        change, output = self._family_step
        (n, m, _), loads = self._blocks.shape, self._drive.loads
        plan = PowerPlan(output, np.array(stages_to(count)), change)
        heads = aligned_zeros(m, m, n // LANES + 1, LANES)
        rows.each(lambda own: build_family_propagator(own, loads, plan, out, heads))
        return heads.reshape(m, m, -1)[..., :n]
