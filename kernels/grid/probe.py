"""How the modes are measured on a tiled grid: through a few shapes on each segment."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..codegen.arrays import aligned, aligned_zeros
from ..codegen.compiler import kernel
from ..codegen.emit import LANES, Buffer, Code, emitter
from .arrays import Probe
from .layout import Layout
from .segments import GROUP


def local_shapes(layout: Layout, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shapes [shape, node] and mixes [mode, shape] for modes with the given √λ·h (maybe complex).

    Mode n is a multiple of cos(angle·i) plus one of sin(angle·i)/2sin(angle/2), with i from
    the middle of a segment. To round-off, a few shapes span these for any number of modes.
    """
    if not len(angles):
        return np.zeros((0, layout.nodes)), np.zeros((0, 0))
    i = np.arange(layout.nodes) - (layout.nodes - 1) / 2
    phases = np.outer(angles, i)
    parts = (
        np.cos(phases).real,
        (i * np.sinc(phases / np.pi) / np.sinc(angles / (2 * np.pi))[:, None]).real,
    )
    bases = []
    rank = 1
    for part in parts:
        _, singular, basis = np.linalg.svd(
            part / (np.abs(part).max(axis=1, keepdims=True) + 1e-300), full_matrices=False
        )
        bases.append(basis[singular > 1e-15 * singular[0]])
        rank = max(rank, len(bases[-1]))
    groups = math.ceil(rank / GROUP)
    shapes = np.zeros((2, groups * GROUP, layout.nodes))
    mixes = np.zeros((len(angles), 2, groups * GROUP))
    for odd, (part, basis) in enumerate(zip(parts, bases, strict=True)):
        shapes[odd, : len(basis)] = (basis + (-1) ** odd * basis[:, ::-1]) / 2
        mixes[:, odd] = part @ shapes[odd].T
    order = np.arange(2 * groups * GROUP).reshape(2, groups, GROUP).transpose(1, 0, 2).ravel()
    return shapes.reshape(-1, layout.nodes)[order], mixes.reshape(len(angles), -1)[:, order]


def pack_probe(
    layout: Layout,
    shapes: np.ndarray,
    mixes: np.ndarray,
    weights_at: Callable[[np.ndarray], np.ndarray],
    separator_weights: np.ndarray,
    m: int,
) -> Probe:
    """`weights_at` gives h·φ_n at fractional node numbers, for the modes in `mixes`."""
    modes = len(mixes)
    rank = len(shapes)
    half = layout.span // 2
    halves = shapes[:, :half].reshape(-1, 2 * GROUP, half).transpose(0, 2, 1).copy()
    if layout.nodes % 2:
        halves[:, -1] /= 2  # the middle node is its own mirror image
    middles = (np.arange(layout.segments) + 0.5) * layout.span
    values = weights_at(
        np.concatenate([middles, middles + 0.5, middles - 0.5, layout.separator_nodes])
    )
    thirds = values[:, : 3 * layout.segments].reshape(modes, 3, layout.segments)
    sizes = np.stack([thirds[:, 0], thirds[:, 1] - thirds[:, 2]], axis=1)
    at_separators = np.zeros((modes, layout.separator_blocks * LANES))
    at_separators[:, : layout.separator_count] = (
        values[:, 3 * layout.segments :] * separator_weights
    )
    return Probe(
        shapes=halves,
        mixes=np.ascontiguousarray(mixes),
        at_segments=aligned(sizes.reshape(modes, 2, layout.tiles, LANES).transpose(0, 2, 1, 3)),
        at_separators=aligned(at_separators.reshape(modes, layout.separator_blocks, LANES)),
        spikes=np.zeros(0),  # whose size depends on the operator
        moments=aligned_zeros(layout.tiles, rank, m, LANES),
        totals=aligned_zeros(layout.tiles, rank, m, LANES),
    )


@emitter
def _spread(
    code: Code, m: Any, totals: Buffer, weights: Buffer, places: Buffer, work: Buffer, out: Buffer
) -> None:
    points = weights.shape[1]
    rank = weights.shape[2]
    with code.loop(0, weights.shape[0]) as tile, code.loop(0, points) as point:
        sums = code.registers([code.zero] * m)
        at = tile * points + point
        with code.loop(0, rank) as k:
            weight = weights.vector(at * rank + k)
            first = (tile * rank + k) * m
            sums.set([weight * totals.vector(first + c) + s for c, s in enumerate(sums.get())])
        for c, total in enumerate(sums.get()):
            work.set_vector(c, total)
        with code.loop(0, LANES) as lane:
            place = places[at * LANES + lane] * m
            for c in range(m):
                out[place + c] += work[lane + c * LANES]


@kernel
def spread_moments(
    states: tuple[int, ...],
    totals: np.ndarray,
    weights: np.ndarray,
    places: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to `out[places[tile, point, lane]]` a segment's moments times `weights[tile, point]`."""
    _spread(states, totals, weights, places, work, out)
