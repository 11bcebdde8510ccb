"""A system as a `LinearModel` of its first modes, and the head: those in closed loop with a law."""

from typing import Any

import numpy as np
from flint import arb, arb_mat
from numpy.typing import NDArray

from ..base.aliases import Array
from ..base.balls import precise, real_matrix
from ..spectral.enclosure import accurate_poles
from ..spectral.modes import Modes, eigenvalues_at, spread_over
from .law import Law
from .linear import LinearModel
from .loop import Loop
from .plant import require_shared_modes
from .sensors import Sensors
from .system import System

MAX_DENSE_SIZE = 160  # of a head, whose check in balls then takes a few seconds
PLAIN_GAIN = 1e6  # past this relative gain, eigenvalues in double precision can be wrong


def modal_model(system: System, count: int) -> LinearModel:
    """The first `count` modes. The later ones are left out, and add nothing to the readings."""
    from scipy.linalg import block_diag

    require_shared_modes(system.plant)
    modes = Modes(system.domain, count)
    m = system.plant.states
    a = block_diag(*system.balanced.blocks(modes.eigenvalues)) if count else np.zeros((0, 0))
    b = system.loads(modes).reshape(len(a), len(system.actuators))
    c = np.eye(system.readings, len(a))
    if isinstance(system.sensors, Sensors):
        picks = np.eye(m)[list(system.sensors.states)]
        c = (system.sensors.project(modes)[0][:, :, None] * picks[:, None]).reshape(len(c), -1)
    c = c * np.tile(system.units, count)
    d = np.zeros((len(c), len(system.actuators)))
    return LinearModel(
        a, b, c, d, system.input_sizes, system.reading_sizes,
        state_units=np.tile(system.units, count), owners=np.tile(np.arange(m), count),
        capacity=np.tile(system.equation.C, count),
    )  # fmt: skip


def block_model(system: System, numbers: np.ndarray) -> LinearModel:
    """These modes, counted from 0, as a batch from v_n to Z_n."""
    m = system.plant.states
    identity = np.broadcast_to(np.eye(m), (len(numbers), m, m))
    return LinearModel(
        a=system.balanced.blocks(eigenvalues_at(system.domain, numbers + 1)),
        b=identity[..., [system.actuated]],
        c=identity * system.units,
        d=np.zeros((len(numbers), m, 1)),
    )


def head_loop(system: System, law: Law, most_modes: int) -> Loop:
    """Where each mode has its own loop, `most_modes` of them stand for all."""
    count = system.sensors.modes
    if not law.is_decoupled:
        return Loop.of(modal_model(system, count), law)
    chosen = spread_over(count, most_modes)
    return Loop.by_mode(block_model(system, chosen), law.gains[chosen])


def closed_blocks(blocks: Array, actuated: int, gains: Array) -> Array:
    """A_n + e·K̄_n. The gains may have further leading axes, for several candidates."""
    closed = np.broadcast_to(blocks, (*gains.shape, gains.shape[-1])).copy()
    closed[..., actuated, :] += gains
    return closed


def decoupled_poles(system: System, eigenvalues: Array, gains: Array) -> NDArray[Any]:
    blocks = system.equation.blocks(eigenvalues)
    return np.linalg.eigvals(closed_blocks(blocks, system.actuated, gains)).ravel()


def close_loop(blocks: list[arb_mat], weights: arb_mat, states: np.ndarray, law: Law) -> arb_mat:
    """The matrix of (Z, ξ) in balls, where input j drives `states[j]`; call under `precise`."""
    m = blocks[0].nrows()
    size = law.measured + law.states
    rows = [[arb(0)] * size for _ in range(law.measured)] + np.hstack([law.B, law.A]).tolist()
    for state in set(states.tolist()):
        commands = np.hstack([law.D, law.C]) * (states == state)[:, None]
        for n, feedback in enumerate((weights * real_matrix(commands)).tolist()):
            rows[n * m + state] = feedback
    for n, block in enumerate(blocks):
        for i, j in np.ndindex(m, m):
            rows[n * m + i][n * m + j] += block[i, j]
    return arb_mat(rows)


def head_matrix(system: System, law: Law) -> arb_mat:
    with precise():
        blocks = [system.equation.exact_block(mode.eigenvalue) for mode in system.modes.exact]
        return close_loop(blocks, system.exact_weights(system.modes), system.input_states, law)


def head_poles(system: System, law: Law) -> NDArray[Any]:
    """The slowest first. They serve pictures and the choice of a step, and prove nothing."""
    count = system.sensors.modes
    if count == 0:
        poles = law.poles if law.states else np.zeros(0)
    elif law.is_decoupled:
        poles = decoupled_poles(system, system.modes.eigenvalues, law.gains)
    elif law.period or law.measured + law.states > MAX_DENSE_SIZE:
        poles = head_loop(system, law, count).poles
    else:
        poles = accurate_poles(head_matrix(system, law))
    return np.sort_complex(poles)[::-1]


def relative_gain(system: System, law: Law) -> float:
    """About the largest gain in the dimensionless model, which no choice of units changes."""
    if law.is_decoupled:
        direct = law.gains * system.units
    else:
        direct = system.input_sizes[:, None] * law.D * system.reading_sizes
    # The law's own states have no unit, and the diagonal of A needs none.
    largest = max(np.abs(direct).max(initial=0), np.abs(law.A.diagonal()).max(initial=0))
    return float(largest / system.typical_rate)
