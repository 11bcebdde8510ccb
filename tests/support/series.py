"""Plants with a Neumann right end as Fourier series, written without any of the product."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm

MODES = 200_000  # in the steady gain; an input at the end leaves 10⁻⁶ of it past these


class Series(NamedTuple):
    """`actuators` are intervals, or "boundary"; `points` are read in the first state."""

    diffusion: list
    reaction: list
    length: float
    left: str
    actuators: object
    points: list | None

    def wavenumbers(self, count):
        return (np.arange(count) + 0.5 * (self.left == "dirichlet")) * np.pi / self.length

    def shapes(self, count, x, integrated=False):
        k = self.wavenumbers(count)[:, None]
        heights = np.where(k > 0, 2, 1) ** 0.5 / self.length**0.5
        if self.left == "dirichlet":
            return heights * (-np.cos(k * x) / k if integrated else np.sin(k * x))
        return heights * (x * np.sinc(k * x / np.pi) if integrated else np.cos(k * x))

    def blocks(self, count):
        squares = self.wavenumbers(count)[:, None, None] ** 2
        return np.array(self.reaction) - squares * np.diag(self.diffusion)

    def loads(self, count):
        if self.actuators == "boundary":
            return self.diffusion[0] * self.shapes(count, np.array([self.length]))
        starts, stops = np.array(self.actuators).T
        return self.shapes(count, stops, True) - self.shapes(count, starts, True)

    def matrices(self, count, readings):
        """With the steady gain of the later modes as the direct term."""
        first = np.eye(len(self.diffusion))[:, :1]
        a = block_diag(*self.blocks(count))
        b = np.kron(self.loads(count), first)
        if self.points is None:
            return a, b, np.eye(readings, len(a)), np.zeros((readings, b.shape[1]))
        reads = self.shapes(MODES, np.array(self.points)).T
        steady = -np.linalg.inv(self.blocks(MODES)[count:])[:, 0, 0]
        direct = reads[:, count:] * steady @ self.loads(MODES)[count:]
        return a, b, np.kron(reads[:, :count], first.T), direct

    def sampled_rate(self, law, period, delay, count=40):
        """Of a discrete law, by the exact map over one period."""
        a, b, c, d = self.matrices(count, law.D.shape[1])
        n, p = b.shape
        whole = int(delay / period + 1e-9)
        switch = max(delay - whole * period, 0)
        sizes = [n, len(law.A)] + [p] * (whole + 1)
        x, xi, *past = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
        y = c @ x + d @ past[-1]
        queue = [law.C @ xi + law.D @ y, *past]
        for time, u in ((switch, queue[-1]), (period - switch, queue[-2])):
            flow = expm(np.block([[a, b], [np.zeros((p, n + p))]]) * time)
            x = flow[:n] @ np.vstack([x, u])
        step = np.vstack([x, law.A @ xi + law.B @ y, *queue[:-1]])
        return -np.log(np.abs(np.linalg.eigvals(step)).max()) / period

    def closed(self, law, count=40):
        """The matrix of a continuous law with no direct term, or with modal readings."""
        a, b, c, d = self.matrices(count, law.D.shape[1])
        return np.block([[a + b @ law.D @ c, b @ law.C], [law.B @ c, law.A + law.B @ d @ law.C]])
