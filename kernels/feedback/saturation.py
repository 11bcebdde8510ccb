"""The input of one step under saturation: the solution of u = clip(v + S u).

Clipping the unsaturated answer is wrong as soon as there are two inputs, and clipping a lagged
command is unstable at high gain. In terms of the command w = v + S u, the equation is linear once
it is known which inputs are at a limit.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import types

from ..codegen.compiler import c_function, helper
from ..codegen.dense import Table, solve
from ..codegen.emit import Buffer, Code, emitter
from .loop import UNSOLVED, loop_from

_GUESSES = 8  # nearly every step is settled by the first, which is the last step's
_TURNS_PER_INPUT = 200  # a guard against cycling; a few turns serve as a rule


@emitter
def _solve(code: Code, system: Buffer) -> None:
    solve(Table(system))


@helper
def _solve_guess(
    gain: np.ndarray, limits: np.ndarray, clipped: np.ndarray, system: np.ndarray
) -> None:
    """With v in the last row of `system`, leave w and ∂w/∂τ for v + τ in its last two columns."""
    count = len(clipped)
    for i in range(count):
        total = system[count, i]
        for j in range(count):
            system[i, j] = (i == j) - (clipped[j] == 0) * gain[i, j]
            if clipped[j]:
                total += gain[i, j] * limits[(clipped[j] + 1) // 2, j]
        system[i, count] = total
        system[i, count + 1] = 1
    _solve(system[:count])


@helper
def _find_clipped(
    gain: np.ndarray, limits: np.ndarray, clipped: np.ndarray, system: np.ndarray
) -> bool:
    """Find `clipped`, and with it w as in `_solve_guess`. Returns whether that succeeded."""
    count = len(clipped)
    for _ in range(_GUESSES):
        _solve_guess(gain, limits, clipped, system)
        settled = True
        for i in range(count):
            side = (system[i, count] > limits[1, i]) - (system[i, count] < limits[0, i])
            if side != clipped[i]:
                clipped[i] = 0 if clipped[i] else side
                settled = False
        if settled:
            return True
    # Guesses can cycle where 𝓑 is ill conditioned. Lemke's path cannot: for τ large every input
    # is at its upper limit, and the solution is followed from there to τ = 0.
    for i in range(count):
        clipped[i] = limits[1, i] < np.inf
    last = -1
    heading = -1
    for _ in range(_TURNS_PER_INPUT * count):
        _solve_guess(gain, limits, clipped, system)
        way = -1.0 if last < 0 or heading * system[last, count + 1] < 0 else 1.0
        stop = 0.0 if way < 0 else np.inf
        last = -1
        for i in range(count):
            move = 1 if way * system[i, count + 1] > 0 else -1
            if move != clipped[i] and system[i, count + 1] != 0:
                limit = limits[((clipped[i] or move) + 1) // 2, i]
                reached = (limit - system[i, count]) / system[i, count + 1]
                if way * reached < way * stop:
                    stop = reached
                    last = i
                    heading = move
        if last < 0:
            return way < 0
        clipped[last] += heading
    return False


def _saturate(pointer: Any) -> None:
    loop = loop_from(pointer)
    channel = loop.channel
    count = len(loop.inputs)
    for i in range(count):
        loop.system[count, i] = loop.signals.added[i]
        for j in range(len(loop.signals.inputs)):  # whose response the sums hold
            loop.system[count, i] -= loop.gains.self_gain[i, j] * loop.signals.added[j]
        for j in range(len(loop.sums)):
            loop.system[count, i] += loop.gains.mixing[i, j] * loop.sums[j]
    if not _find_clipped(loop.gains.self_gain, channel.limits, channel.clipped, loop.system):
        channel.flags[UNSOLVED] = 1
    for j in range(count):
        value = loop.system[j, count]
        low = channel.limits[0, j]
        high = channel.limits[1, j]
        loop.inputs[j] = high if value > high else low if value < low else value


@cache
def compiled_saturator() -> Any:
    """Its address goes in the `Channel`. It sets `loop.inputs` from `loop.sums`."""
    return c_function(_saturate, types.void(types.voidptr), "")
