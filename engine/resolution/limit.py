"""The limit of ever finer runs, in closed form, for a small ideal loop with interval actuators.

As h and dt vanish, the eigenbasis solver's modes become the plant's own, and a leap an exponential.
A mode whose own motion is gone by the first frame follows the head, Z_n = X_n·Z with
X_n H − A_n X_n = e·v_n. So all such modes together are a few fixed functions of x. Their series
converges slowly only in its leading part, which is the steady response and has a closed form.
"""

import math
from typing import NamedTuple

import numpy as np

from ..design.analysis import Flow
from ..design.base import EPSILON, Array
from ..design.spectral import Equation, Modes, rough_count
from ..run.problem import Problem
from ..run.record import Frames
from ..run.settings import Plan
from ..space.mesh import row_lengths
from ..space.series import mode_values, projected, steady_shapes, synthesised
from .error import relative_error

_MOST_HEAD = 48
_MOST_VALUES = 2**23  # of the frames, which are all found at once
_MOST_FREE, _MOST_MODES = 256, 2**13
_GONE = 1e-6  # of the tolerance: errors count down to this share of a state's peak
_SEPARATION = 12  # between the rates of the head and of a mode that follows it
_FIRST_MODES = 4  # over the fourth root of the tolerance
_TAIL_SHARE = 1 / 8  # the modes left out against the upper half of those kept; 1/22 in the limit


class Found(NamedTuple):
    """All frames of a run, and the estimate of their error."""

    frames: Frames
    estimate: float


def _applies(problem: Problem, plan: Plan) -> bool:
    law, is_small = problem.law, problem.law.measured <= _MOST_HEAD
    return (
        plan.solver == "eigenbasis"
        and problem.may_leap
        and not plan.saved
        and (is_small and law.is_decoupled and law.measured > 0)
        and not problem.system.actuators.profiles
        and plan.frames * plan.points * problem.plant.states <= _MOST_VALUES
    )


def limit_of(problem: Problem, plan: Plan, tolerance: float) -> Found | None:
    """None where it does not apply, or is not sure to reach the tolerance."""
    if not _applies(problem, plan):
        return None
    with np.errstate(all="ignore"):
        loop = _Loop(problem)
        lifetimes = -math.log(_GONE * tolerance)
        count = max(loop.slower_than(lifetimes / plan.times[1]), loop.slow)
        if count > _MOST_FREE:
            return None
        modes = Modes(problem.domain, count)
        data, norms, error = projected(problem.initial, modes)
        if error > 1e-2 * tolerance:
            return None
        heads, free, rounding = loop.motion(modes, data, plan)
        total = max(2 * count, int(_FIRST_MODES * tolerance**-0.25))
        while total <= _MOST_MODES and rounding < tolerance / 2:
            followers = loop.followers(Modes(problem.domain, total), count, tolerance)
            norm, estimate = _sizes(followers, heads, free, norms)
            if (estimate := estimate + rounding) <= tolerance:
                early = int(np.searchsorted(plan.times, lifetimes / (_SEPARATION * loop.pace)))
                z = loop.values(followers, heads, free, early, plan.points)
                u = heads @ problem.law.D.T
                frames = Frames(plan.times, z, norm, u, *np.zeros((2, plan.frames, 0)))
                return Found(frames, float(estimate)) if np.isfinite(z[-1]).all() else None
            total = int(total * min(1.3 * (estimate / tolerance) ** 0.25, 8))
    return None


def _on_huge_pages(*shape: int) -> Array:
    """NumPy asks for them from 4 MiB on. Faulting in small ones takes longer than filling them."""
    size, page = math.prod(shape), 2**18
    if size < page // 2:
        return np.empty(shape)
    raw = np.empty(size + 2 * page)
    return raw[-raw.ctypes.data // 8 % page :][:size].reshape(shape)


class _Followers(NamedTuple):
    passing: Array  # X, as [state, entry of Z, mode], for the free modes past the slow ones
    whole: Array  # the same for the modes past the free ones
    rest: Array  # the same for all modes, less the steady response


def _sizes(followers: _Followers, heads: Array, free: Array, start: Array) -> tuple[Array, float]:
    """The norms, and the relative error of ending the series."""
    sizes = row_lengths(heads)[:, None] + np.finfo(float).tiny
    units = heads / sizes

    def lengths(x: Array) -> Array:
        squares = np.einsum("cfh,fh->fc", units @ (x @ x.transpose(0, 2, 1)), units)
        return sizes * np.sqrt(np.abs(squares))

    norm = np.hypot(row_lengths(free).T, lengths(followers.whole))
    norm[0] = start
    table = np.zeros((len(norm), 2, len(free) + 1))  # the inputs, which come last, are exact
    table[:, 0, :-1] = _TAIL_SHARE * lengths(followers.rest[..., followers.rest.shape[2] // 2 :])
    table[:, 1, :-1] = norm
    return norm, relative_error(table)


class _Loop:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.equation = problem, Equation(*problem.physics.means, problem.domain)
        self.spans, self.actuated = problem.system.actuators.bounds[1], problem.system.actuated
        (n, m), own = problem.law.gains.shape, np.arange(problem.law.inputs)
        blocks = self.equation.blocks(problem.modes.eigenvalues)
        blocks[:, self.actuated] += problem.law.gains
        radii = np.abs(np.linalg.eigvals([*blocks, np.abs(self.equation.reaction)])).max(axis=1)
        self.speed = float(radii[:-1].max())
        self.pace = self.speed + radii[-1]
        self.slow = self.slower_than(_SEPARATION * self.pace)  # modes, which never follow the head
        self.head = np.zeros((n * m, n * m))
        self.head.reshape(n, m, n, m)[own, :, own] = blocks

    def slower_than(self, rate: float) -> int:
        return max(rough_count(self.equation, rate), self.problem.modes.count) + 1

    def motion(self, modes: Modes, data: Array, plan: Plan) -> tuple[Array, Array, float]:
        """Z as [frame, entry], the free modes as [state, frame, mode], and the round-off."""
        law, n, m = self.problem.law, self.problem.modes.count, data.shape[1]
        driven = np.zeros((modes.count - n, m, n * m))
        driven[:, self.actuated] = modes.integrals(self.spans)[n:] @ law.D
        generator = Flow(
            self.head[None], self.equation.blocks(modes.eigenvalues[n:])[None], driven[None]
        )
        fastest = modes.eigenvalues[-1] * self.equation.diffusion.max() + 2 * self.speed
        flow, maps = generator.exponential(plan.times[1], fastest), []
        states, done = np.empty((modes.count, m, plan.frames)), 1
        states[..., 0], heads, tail = data, states[:n].reshape(n * m, -1), states[n:]
        while done < plan.frames:
            count = min(done, plan.frames - done)
            maps.append(flow.head[0])
            heads[:, done : done + count] = flow.head[0] @ heads[:, :count]
            forced = (flow.driven.reshape(-1, n * m) @ heads[:, :count]).reshape(-1, m, count)
            tail[..., done : done + count] = flow.tail[0] @ tail[..., :count] + forced
            done += count
            flow = flow.after(flow) if done < plan.frames else flow
        sizes, traces = np.abs(maps), np.einsum("kii->k", maps)
        cancelling = (np.einsum("kij,kji->k", sizes, sizes) / (traces**2 + 1)).max(initial=1)
        condition = (self.problem.controller and self.problem.controller.condition) or 1.0
        rounding = EPSILON * (cancelling * (8 * condition + plan.frames) + fastest * plan.t_end)
        return heads.T, states.transpose(1, 2, 0), rounding

    def followers(self, modes: Modes, free: int, tolerance: float) -> _Followers:
        (diffusion, reaction, domain), p, first = self.equation, self.actuated, self.slow
        loads = self.problem.law.D.T @ modes.integrals(self.spans).T
        inverse = 1 / (diffusion[:, None, None] * modes.eigenvalues[first:])
        x = np.zeros((len(diffusion), *loads[:, first:].shape))
        gain = max(diffusion.min() * modes.eigenvalues[first] / self.pace, _SEPARATION / 2)
        for _ in range(int(np.log(1e-2 * tolerance) / -np.log(gain)) + len(diffusion)):
            x = (reaction @ x.reshape(len(x), -1)).reshape(x.shape) - self.head.T @ x
            x[p] += loads[:, first:]
            x *= inverse
        rest = np.concatenate([np.zeros((*x.shape[:2], first)), x], axis=2)
        rest[p] -= loads / (diffusion[p] * (modes.eigenvalues + domain.length**-2))
        return _Followers(x[..., : free - first], x[..., free - first :], rest)

    def values(
        self, followers: _Followers, heads: Array, free: Array, early: int, points: int
    ) -> Array:
        """After the `early` frames, all modes but the slow ones follow the head."""
        (diffusion, _, domain), (m, h, total) = self.equation, followers.rest.shape
        x, slow = np.linspace(0, domain.length, points), self.slow
        shapes = synthesised(domain, followers.rest.reshape(-1, total), points).reshape(m, h, -1)
        steady = steady_shapes(domain, self.spans, x) / diffusion[self.actuated]
        shapes[self.actuated] += self.problem.law.D.T @ steady
        z, waves = _on_huge_pages(len(heads), m, points), mode_values(domain, free.shape[2], x)
        for c in range(m):
            amounts = np.concatenate([heads, free[c, :, :slow]], axis=1)
            np.matmul(amounts, np.concatenate([shapes[c], waves[:slow]]), out=z[:, c])
        own = free[:, :early, slow:] - heads[:early] @ followers.passing
        z[:early] += (own @ waves[slow:]).swapaxes(0, 1)
        for end, is_fixed in zip((0, -1), domain.fixed, strict=True):
            if is_fixed:
                z[..., end] = 0
        return z
