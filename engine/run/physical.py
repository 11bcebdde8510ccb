"""Between the departures that the solvers follow, and the plant's own variables."""

from collections.abc import Iterator

import numpy as np

from .problem import Problem
from .record import Frames, Record, frames_in
from .settings import Plan


class Physical:
    """For the frames of a run of this plan."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        assert problem.physics.point
        physics = problem.physics
        point = problem.physics.point
        x = np.linspace(0, problem.plant.length, plan.points)
        self._stride = plan.thinning
        self._steady = point(x)
        self._norms = point.norms()
        self._bias = point.bias if point.bias.any() else np.zeros(1)
        self._readings = point.readings(problem.system) if problem.has_sensors else np.zeros(0)
        self._limits = physics.transmission.limits(problem.law.inputs)
        simpson = np.resize([2.0, 4.0], plan.points) * (x[1] / 3)
        simpson[[0, -1]] /= 2
        self._overlap = self._steady * simpson * physics.equation.geometry.area(x)

    def __call__(self, frames: Frames) -> Frames:
        with np.errstate(all="ignore"):
            overlap = np.einsum("tcx,cx->tc", frames.z, self._overlap)
            size = np.hypot(frames.norm, self._norms)
            share = np.nan_to_num(2 * overlap / size / size)
        return frames._replace(
            z=(frames.z + self._steady)[..., :: self._stride],
            norm=size * np.sqrt(np.maximum(1 + share, 0)),
            u=np.clip(frames.u + self._bias, *self._limits) if self._bias.any() else frames.u,
            y=frames.y + self._readings,
            departure=frames.norm,
        )

    def least_peaks(self, peaks: tuple[float, float]) -> tuple[float, float]:
        """What the peaks of the departures between frames imply for those of ‖z‖ and |u_j|."""
        return peaks[0] - np.hypot.reduce(self._norms), peaks[1] - np.abs(self._bias).max()


def departures_in(record: Record, problem: Problem) -> Iterator[Frames]:
    """The frames as the solvers gave them, at the saved positions."""
    point = problem.physics.point
    for frames in frames_in(record):
        if point:
            u = frames.u - point.bias if point.bias.any() else frames.u
            frames = frames._replace(z=frames.z - point(record.x), norm=frames.departure, u=u)
        yield frames
