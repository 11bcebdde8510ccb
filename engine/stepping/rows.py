"""The eigenbasis's rows of modes, shared among threads."""

import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from ..design.base import Array
from ..kernels.modal import Tail, step_tail
from .solver import useful_threads


class SharedRows:
    def __init__(self, tail: Tail, threads: int) -> None:
        threads = useful_threads(threads, tail.state.size)
        cuts = [tail.end * k // threads for k in range(threads + 1)]
        self._shares = [tail._replace(first=a, end=b) for a, b in itertools.pairwise(cuts)]
        self._pool = ThreadPoolExecutor(threads - 1) if threads > 1 else None

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shares[0].state.shape

    def each(self, work: Callable[[Tail], None]) -> None:
        own, *others = self._shares
        waiting = []
        if self._pool:
            work(own._replace(end=0))  # so that this thread is the one to compile
            waiting = [self._pool.submit(work, share) for share in others]
        work(own)
        for future in waiting:
            future.result()

    def step(self, loads: Array, weights: Array, thetas: Array) -> None:
        self.each(lambda tail: step_tail(tail, loads, weights, thetas))

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown()
