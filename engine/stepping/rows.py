"""The eigenbasis's rows of modes, shared among threads."""

import copy
import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from ..design.base import Array
from ..kernels.modal import Tail, step_tail
from .solver import useful_threads

T = TypeVar("T")


def _split(tail: Tail, count: int) -> list[Tail]:
    cuts = [tail.end * k // count for k in range(count + 1)]
    return [tail._replace(first=a, end=b) for a, b in itertools.pairwise(cuts)]


class SharedRows:
    def __init__(self, tail: Tail, threads: int) -> None:
        threads = useful_threads(threads, tail.state.size)
        self._shares = _split(tail, threads)
        self._pool = ThreadPoolExecutor(threads - 1) if threads > 1 else None

    def over(self, tail: Tail) -> "SharedRows":
        """The same threads, or as many as pay, on other rows."""
        other = copy.copy(self)
        other._shares = _split(tail, useful_threads(len(self._shares), tail.state.size))
        return other

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shares[0].state.shape

    def each(self, work: Callable[[Tail], None]) -> None:
        self._spread(work, self._shares)

    def in_parts(self, work: Callable[[Tail], T], count: int) -> list[T]:
        """For sums, whose round-off must not depend on the number of threads."""
        return self._spread(work, _split(self._shares[-1], count))

    def _spread(self, work: Callable[[Tail], T], parts: list[Tail]) -> list[T]:
        if not self._pool or len(self._shares) == 1:
            return [work(part) for part in parts]
        work(parts[0]._replace(end=0))  # so that this thread is the one to compile
        own = -(-len(parts) // len(self._shares))
        waiting = [self._pool.submit(work, part) for part in parts[own:]]
        return [work(part) for part in parts[:own]] + [future.result() for future in waiting]

    def step(
        self, loads: Array, weights: Array, thetas: Array, order: np.ndarray | None = None
    ) -> None:
        self.each(lambda tail: step_tail(tail, loads, weights, thetas, order))

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown()
