"""Many steps of the eigenbasis at once, by a power of the matrix of one step."""

import itertools
from functools import cached_property

import numpy as np

from ..design.base import Array, trace
from ..kernels.codegen import LANES, aligned_zeros
from ..kernels.modal import (
    MAX_ALIASED_STATES,
    PowerPlan,
    apply_propagator,
    build_aliased_propagator,
    build_propagator,
)
from ..space.discretisation import Discretisation
from .drives import AliasedDrive, Drive
from .head_powers import MAX_HEAD, PlainHead, PreciseHead, aliased_head, dense_head, stages_to
from .rows import SharedRows

_POWER_VALUES = 2**26  # the most doubles that a power of a dense head may take
_POWER_OVERHEAD = 1e6  # of building one, in multiply-adds, and
_PRECISE_OVERHEAD = 3e7  # in extended precision


class StepPowers:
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
        self._problem = space.problem
        self._plan = space.plan
        self._drive = drive
        self._blocks = blocks
        self._modes = modes
        self._work = work
        self.alias_classes = drive if isinstance(drive, AliasedDrive) else None
        self._a = a
        self._uses = uses
        law = space.problem.law
        m = space.problem.plant.states
        self._head_size = m if self.alias_classes else law.measured + law.states
        self._built: dict[int, tuple[Array, Array]] = {}

    @cached_property
    def _head(self) -> PlainHead | PreciseHead | None:
        law = self._problem.law
        p = self._problem.system.actuated
        weights = self._drive.weights
        a = self._a
        steps = self._plan.total_steps
        if self.alias_classes:
            return aliased_head(self._blocks, weights, p, law.gains, a, steps)
        return dense_head(self._blocks, weights, p, law, a, steps)

    @property
    def pay_at_all(self) -> bool:
        """For the legs that hold the most steps between them."""
        return self.pay(max(self._uses, key=lambda count: count * self._uses[count], default=0))

    def pay(self, count: int) -> bool:
        """Whether a power of so many steps is accurate, and quicker than the steps."""
        m = self._problem.plant.states
        head = self._head_size
        if count < 2 or not self._problem.may_take_powers or self._drive.loads is None:
            return False
        size = self._modes * m * (m + head)
        if self.alias_classes and m > MAX_ALIASED_STATES:
            return False
        if not self.alias_classes and (head > MAX_HEAD or size > _POWER_VALUES):
            return False
        build = 3 * count.bit_length() * size * (m + head) + _POWER_OVERHEAD
        saved = (count * self._work - 8 * size) * self._uses.get(count, 0)
        if saved < build or self._head is None:
            return False
        is_plain = isinstance(self._head, PlainHead)
        return is_plain or saved > build + _PRECISE_OVERHEAD + 3e4 * count.bit_length() * head**2

    def take(self, rows: SharedRows, start: Array, count: int, turns: int, kept: Array) -> Array:
        """Move the tail, and return the head (Z, ξ) after each turn. Alias classes take one."""
        operator, after = self._propagator(rows, count)
        if self.alias_classes:
            before = np.ascontiguousarray(start.reshape(-1, len(after)).T)
            starts = self.alias_classes.periodic(before[None], 2)
            heads = (before + np.einsum("ijn,jn->in", after, before)).T.reshape(1, -1)
        else:
            heads = np.empty((turns + 1, len(after)))
            heads[0] = start
            into = self._head.into if isinstance(self._head, PreciseHead) else None
            for before, following in itertools.pairwise(heads):
                np.dot(after, before if into is None else into @ before, out=following)
            starts = heads[:-1] if into is None else heads[:-1] @ into.T
            heads = heads[1:]
        rows.each(lambda own: apply_propagator(own, operator, starts, kept))
        heads[np.abs(heads) < np.finfo(float).tiny] = 0
        return heads

    def _propagator(self, rows: SharedRows, count: int) -> tuple[Array, Array]:
        """The tail's map over `count` steps, and the head's. That of the commonest is kept."""
        if count not in self._built:
            trace("eigenbasis: powers" + (" by alias class" if self.alias_classes else ""))
            length, m, _ = rows.shape
            commonest = max(self._uses, key=self._uses.__getitem__)
            # Memory that is already mapped is quicker to fill than new.
            spare = [self._built.pop(n)[0] for n in list(self._built) if n != commonest]
            operator = spare[0] if spare else aligned_zeros(length, m, m + self._head_size, LANES)
            build = self._build_aliased if self.alias_classes else self._build
            self._built[count] = operator, build(rows, count, operator)
        return self._built[count]

    def _build(self, rows: SharedRows, count: int, out: Array) -> Array:
        assert self._head is not None
        plan, after = self._head.plan(count)
        loads = self._drive.loads
        shape = out.shape[1:]
        rows.each(lambda own: build_propagator(own, loads, plan, aligned_zeros(3, *shape), out))
        return after

    @cached_property
    def _aliased_step(self) -> list[Array]:
        assert self.alias_classes is not None and self._head is not None
        return [self.alias_classes.periodic(part, 0) for part in self._head]

    def _build_aliased(self, rows: SharedRows, count: int, out: Array) -> Array:
        change, output = self._aliased_step
        n, m, _ = self._blocks.shape
        loads = self._drive.loads
        plan = PowerPlan(output, np.array(stages_to(count)), change)
        heads = aligned_zeros(m, m, n // LANES + 1, LANES)
        rows.each(lambda own: build_aliased_propagator(own, loads, plan, out, heads))
        return heads.reshape(m, m, -1)[..., :n]
