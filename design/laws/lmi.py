"""The two linear matrix inequalities. They only propose gains; the certificate decides."""

from typing import Any

import numpy as np

from ..base.aliases import Array

MAX_DIRECT_SIZE = 72  # mN; the solver's time grows as its sixth power


def cascade_scaling(matrix: Array, speed: float) -> Array:
    """State scales with which every link of `matrix / speed` is 1.

    Unscaled, the solver calls feasible problems infeasible from rates of about 100.
    """
    links = np.abs(np.diagonal(matrix, -1))
    return np.concatenate([[1.0], np.cumprod(np.where(links > 0, links / speed, 1.0))])


def _solve(cp: Any, objective: Any, constraints: list[Any], p: Any, j: Any) -> Array | None:
    """J P⁻¹, or None if the solver gives up."""
    # Clarabel's pool of threads does not survive a fork. `Problem.solve` would warn of an
    # inaccurate answer, which here is only a candidate.
    problem = cp.Problem(cp.Minimize(objective), constraints)
    options = {"max_threads": 1}
    try:
        data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts=options)
        answer = chain.solve_via_data(problem, data, solver_opts=options)
        problem.unpack(chain.invert(answer, inverse))
        return None if p.value is None else np.linalg.solve(p.value, j.value.T).T
    except (cp.SolverError, np.linalg.LinAlgError, ValueError):
        return None


def reaction_lmi(reaction: Array, shift: float) -> Array | None:
    """K_Q = J P⁻¹ with Sym(QP + e₁J) + shift·P ⪯ 0 and P ⪰ I, for the least J P⁻¹ Jᵀ."""
    import cvxpy as cp

    m = len(reaction)
    speed = abs(shift) + float(np.abs(np.linalg.eigvals(reaction)).max()) or 1.0
    scale = cascade_scaling(reaction, speed)
    a = (reaction + shift * np.eye(m)) * scale / scale[:, None] / speed
    if not np.isfinite(a).all():
        return None
    block = cp.Variable((m + 1, m + 1), PSD=True)  # [[P, Jᵀ], [J, a bound on J P⁻¹ Jᵀ]]
    p = block[:m, :m]
    j = block[m:, :m]
    product = np.column_stack([a, np.eye(m, 1)]) @ block[:, :m]
    gain = _solve(cp, block[m, m], [p >> np.eye(m), product << 0], p, j)
    return None if gain is None else speed * gain[0] / scale


def direct_lmi(blocks: Array, rate: float) -> Array | None:
    """V = O P⁻¹ with Sym(AP + (I ⊗ e₁)O) + rate·P ⪯ 0 and P ⪰ I, for small P and O.

    A = blkdiag(`blocks`), and the input is v = 𝓑u, which keeps cond 𝓑 out of the problem.
    """
    import cvxpy as cp
    from scipy.linalg import block_diag

    count, m, _ = blocks.shape
    speed = rate + float(np.abs(np.linalg.eigvals(blocks[0])).max())
    scale = np.tile(cascade_scaling(blocks[0], speed), count)
    a = (block_diag(*blocks) + rate * np.eye(count * m)) * scale / scale[:, None] / speed
    p = cp.Variable((count * m, count * m), symmetric=True)
    o = cp.Variable((count, count * m))
    product = a @ p + np.kron(np.eye(count), np.eye(m, 1)) @ o
    size = cp.trace(p) + cp.norm(o, "fro")
    gain = _solve(cp, size, [p >> np.eye(count * m), product << 0], p, o)
    return None if gain is None else speed * gain / scale
