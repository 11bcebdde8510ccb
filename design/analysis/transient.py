"""The norm of a finite loop's solution operator over time."""

from typing import NamedTuple

import numpy as np

from ..base.aliases import Array
from ..model.finite import Finite, closed
from ..model.law import Law

_PER_OCTAVE = 3  # times, before the highest is looked at more closely
_MOST_OCTAVES = 70


class Transient(NamedTuple):
    t: Array
    norms: Array

    @property
    def peak(self) -> float:
        return float(self.norms.max())


def _triangular(a: Array) -> tuple[Array, Array, Array]:
    """a = left @ form @ right. Squares of a triangular matrix keep their eigenvalues."""
    from scipy.linalg import matrix_balance, schur

    balanced, (scales, _) = matrix_balance(a, permute=False, separate=True)
    form, vectors = schur(balanced)
    return scales[:, None] * vectors, form, vectors.T / scales


def transient(a: Array, seen: Array, excited: int, rate: float, is_sharp: bool) -> Transient:
    """‖`seen` e^(at)‖ on the first `excited` states, for a stable loop that decays at `rate`.

    Unless it `is_sharp`, its peak is good to a few per cent.
    """
    from scipy.linalg import expm

    left, form, right = _triangular(a)
    left, right, guess = (
        seen @ left,
        right[:, :excited],
        np.cos(np.arange(excited)[:, None] * [1, 2.1, 3.3, 0.1]),
    )

    def exact(flow: Array) -> float:
        operator = left @ (flow @ right)
        gram = operator.T @ operator
        return float(np.sqrt(np.linalg.eigvalsh(gram)[-1])) if np.isfinite(gram).all() else np.inf

    def norm(flow: Array) -> float:
        """By subspace iteration, from the last time's vectors."""
        nonlocal guess
        if excited <= 48:
            return exact(flow)
        size = 0.0
        for _ in range(60):
            guess = np.linalg.qr(guess)[0]
            image = left @ (flow @ (right @ guess))
            before, size = size, float(np.linalg.norm(image, 2))
            guess = right.T @ (flow.T @ (left.T @ image)) / (size or 1)
            if size - before <= (1e-4 if is_sharp else 3e-3) * size:
                break
        return size

    # Before `first`, nothing but diffusion has had time to act.
    first = 0.02 / (
        np.abs(np.linalg.eigvalsh(a[:excited, :excited] + a[:excited, :excited].T)[-1]) / 2 + rate
    )
    many = _PER_OCTAVE if is_sharp or excited <= 300 else 1
    first *= 1 if many > 1 else 4
    step, found, kept = first, {0.0: 1.0}, {}
    unit = expm(form * first)
    flow, time = unit, first
    with np.errstate(all="ignore"):
        for turn in range(_MOST_OCTAVES * (_PER_OCTAVE + 1)):
            found[time] = size = norm(flow)
            if size >= max(found.values()):
                kept = {"time": time, "step": step}
            if not np.isfinite(size) or (size < 0.05 and time * rate > 3):
                break
            flow, time = flow @ unit, time + step
            if turn >= 2 * many and (turn - 2 * many) % (many + 1) == 0:
                unit, step = unit @ unit, 2 * step
        if kept and many > 1:
            unit, flow = expm(form * kept["step"] / 8), expm(form * (kept["time"] - kept["step"]))
            for k in range(1, 19):
                found[kept["time"] + kept["step"] * (k / 8 - 1)] = exact(flow := flow @ unit)
    t = np.array(sorted(found))
    return Transient(
        t, np.nan_to_num([found[time] for time in t.tolist()], nan=np.inf, posinf=np.inf)
    )


def loop_transient(finite: Finite, law: Law, rate: float, is_sharp: bool = False) -> Transient:
    loop, n = closed(finite, law), len(finite.a)
    seen = np.vstack([np.eye(n, len(loop.a)), finite.end @ loop.inputs])
    return transient(loop.a, seen, n, rate, is_sharp)
