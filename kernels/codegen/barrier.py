"""Threads that wait for each other without returning to Python, which takes longer than a step."""

import platform
import sys
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from .emit import INDEX, Code, Value

_PAUSES = 64  # a microsecond or so between looks, which is short beside a step
_MOST_SPINS = 2000  # a few milliseconds; a longer wait means that the other thread has no core
_SLEEP = ("Sleep", 1) if sys.platform == "win32" else ("usleep", 100)  # about the least of each
_YIELD = "SwitchToThread" if sys.platform == "win32" else "sched_yield"


class Team(NamedTuple):
    arrivals: np.ndarray  # one count for all members, zero at the start of a call
    size: int
    member: int


class Barrier:
    def __init__(self, code: Code, team: Any) -> None:
        self._code = code
        self._team = team
        self._due = code.registers([team.size * 0])
        self._spins = code.registers([team.size * 0])

    def wait(self) -> None:
        code = self._code
        team = self._team
        builder = self._code.builder
        with code.when(team.size > 1):
            self._due.set([due := self._due.get()[0] + team.size])
            builder.atomic_rmw("add", team.arrivals.data, INDEX(1), "seq_cst")
            self._spins.set([team.size * 0])
            look, rest, done = (builder.append_basic_block() for _ in range(3))
            builder.branch(look)
            builder.position_at_end(look)
            arrived = Value(code, builder.load_atomic(team.arrivals.data, "acquire", 8))
            builder.cbranch((arrived < due).raw, rest, done)
            builder.position_at_end(rest)
            if platform.machine().lower() in ("x86_64", "amd64"):
                with code.loop(0, _PAUSES):  # which leave the core to its other thread
                    code.call("llvm.x86.sse2.pause", ir.VoidType())
            code.call(_YIELD, ir.IntType(32))  # on a busy machine the other may need this core
            self._spins.set([spins := self._spins.get()[0] + 1])
            with code.when(spins > _MOST_SPINS):
                code.call(_SLEEP[0], ir.IntType(32), ir.IntType(32)(_SLEEP[1]))
            builder.branch(look)
            builder.position_at_end(done)
