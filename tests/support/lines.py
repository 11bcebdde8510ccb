"""The method of lines in plain NumPy, under SciPy's stiff solver: a reference for whole loops."""

import itertools

import numpy as np
from scipy.integrate import solve_ivp


def heat_loop(cells, start, t, command, dynamics=None, states=0, d=1.0, q=0.0, breaks=()):
    """z_t = d z_xx + q z + u on (0, 1) with Neumann ends, and u = `command(t, z, ξ)`."""
    ends = np.eye(cells + 1, k=1) + np.eye(cells + 1, k=-1)
    ends[0, 1] = ends[-1, -2] = 2
    matrix = d * cells**2 * (ends - 2 * np.eye(cells + 1)) + q * np.eye(cells + 1)

    def slope(time, x):
        z, xi = x[: cells + 1], x[cells + 1 :]
        return np.append(matrix @ z + command(time, z, xi), dynamics(time, z, xi) if states else [])

    x, found = np.append(start, np.zeros(states)), {}
    edges = np.unique([*t, *breaks])
    for low, high in itertools.pairwise(edges):
        found[low] = x
        span = low + 1e-13, high - 1e-13
        x = solve_ivp(slope, span, x, "LSODA", rtol=1e-10, atol=1e-12).y[:, -1]
    return np.array([found.get(time, x) for time in t])[:, : cells + 1]


def collocated(length, diffusion, velocity, reaction, ends, n=48):
    """Chebyshev collocation of any smooth plant: x, and the pencil (A, M) on [state, node].

    `ends[side][state]` is (γ₁, γ₂). Those rows of M are zero, and of A minus the condition.
    """
    x = length * (1 - np.cos(np.linspace(0, np.pi, n + 1))) / 2
    signs = (-1.0) ** np.arange(n + 1) * np.r_[2, np.ones(n - 1), 2]
    slope = signs[:, None] / signs / (x[:, None] - x + np.eye(n + 1))
    slope -= np.diag(slope.sum(axis=1))
    d, v, q = diffusion(x), velocity(x), reaction(x)
    a = np.block([[np.diag(entry + 0 * x) for entry in row] for row in q])
    mass = np.eye(len(a))
    for c in range(len(d)):
        own = slice(c * (n + 1), (c + 1) * (n + 1))
        a[own, own] += slope @ np.diag(d[c] + 0 * x) @ slope - np.diag(v[c] + 0 * x) @ slope
        for node, side in zip((0, n), ends if np.any(d[c]) else (), strict=False):
            row = own.start + node
            a[row], mass[row] = 0, 0
            a[row, own] = -side[c][0] * np.eye(n + 1)[node] - side[c][1] * slope[node]
    return x, a, mass
