"""Plants without shared eigenfunctions: `lqr` and an observer on the slow part of a model.

An ordered Schur form splits that part off, and the steady gain of the rest is the observer's direct
term. The rate is computed on finer models, and is not proved.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..analysis.transient import loop_transient
from ..base import checks as check
from ..base.aliases import Array
from ..base.errors import DesignError
from ..model.actuators import Actuators, Tiling
from ..model.controller import Controller
from ..model.finite import closed, finite_model, loop_spectrum
from ..model.law import Law
from ..model.plant import Plant, irregularity, medium_of
from ..model.sensors import MAX_SENSORS, Sensors, read_sensors
from ..model.statespace import Matrices
from ..model.system import System
from ..spectral.convergence import MAX_MODEL_SIZE, pace_of, slow_poles
from ..spectral.equation import balancing
from .output import estimator
from .placement import Placement, placed
from .quadratic import quadratic_gains, units_of
from .riccati import plain_number
from .target import MARGIN

_MOST_ORDER = 400
_LONGER = 1.6  # each observer that is tried, than the last
_SAMPLES = 2049
_HIGH_PECLET = 30  # the slow modes then vary by e^15 along the domain


class _Split:
    """A model's Schur form, in balanced units. It is that of a resolvent, which is not stiff."""

    def __init__(self, system: System, rate: float, level: int = 0) -> None:
        from scipy.linalg import schur

        medium = medium_of(system.plant)
        if (finite := finite_model(system, 2 * rate, level)) is None:
            raise DesignError(
                "decay_rate",
                f"a model for this rate is past the limit of {MAX_MODEL_SIZE:,} unknowns",
            )
        scales = balancing(
            np.abs(medium.reaction_at(medium.survey(65))).mean(axis=0), medium.slowest or rate
        )
        self.finite, self.elements = finite, finite.elements
        self.units = units = units_of(scales, system.actuated)[
            self.elements.states[self.elements.free]
        ]
        self._shift = max(system.plant.open_loop_growth, 0) + pace_of(medium) + rate
        inverse = np.linalg.inv(
            self._shift * np.eye(len(units)) - finite.a * units / units[:, None]
        )
        self._form, self._vectors = schur(inverse)
        below, self._centre = np.append(self._form.diagonal(-1), 0), -MARGIN * rate
        squares = -below * np.append(self._form.diagonal(1), 0)
        values = self._form.diagonal() + 1j * np.sqrt(np.abs(squares + np.roll(squares, 1)))
        is_resolved = np.abs(values) > 1e-12 * np.abs(values).max()
        self.growths = np.where(is_resolved, self._shift - (1 / (values + 1e-300)).real, -np.inf)
        self.slow = int((self.growths > max(1.2 * self._centre, (medium.band[0] - rate) / 2)).sum())

    def part(self, count: int) -> tuple[Matrices, Array]:
        """The slowest `count` eigenvalues or so, and the map from the model's unknowns to them."""
        from scipy.linalg import lapack

        edge = np.sort(self.growths)[::-1][count - 1]
        chosen = self.growths >= edge - 1e-7 * (abs(edge) - self._centre)
        form, vectors, _, _, k, *_ = lapack.dtrsen(
            chosen.astype(np.int32), self._form, self._vectors, job="N"
        )
        onto = vectors[:, :k].T
        if k < len(form):
            coupling, scale, _ = lapack.dtrsyl(form[:k, :k], form[k:, k:], form[:k, k:], isgn=-1)
            onto = onto + coupling / scale @ vectors[:, k:].T
        onto, (_, b, c, *_) = onto / self.units, self.finite
        a, b, c = (
            self._shift * np.eye(k) - np.linalg.inv(form[:k, :k]),
            onto @ b,
            c * self.units @ vectors[:, :k],
        )
        return (a, b, c, self._steady - c @ np.linalg.solve(self._centre * np.eye(k) - a, b)), onto

    @cached_property
    def _steady(self) -> Array:
        a, b, c, d, *_ = self.finite
        return c @ np.linalg.solve(self._centre * np.eye(len(a)) - a, b) + d

    def loads(self, onto: Array, state: int, x: Array) -> Array:
        return onto @ self.elements.values(state, x)[:, self.elements.free].T

    def half_waves(self, state: int) -> int:
        """The most that a slow eigenfunction has."""
        if not self.slow:
            return 1
        (a, *_), onto = self.part(self.slow)
        shapes = np.linalg.eig(a.T)[1].T @ self.loads(
            onto, state, np.linspace(0, self.elements.medium.length, _SAMPLES)
        )
        tops = np.take_along_axis(shapes, np.abs(shapes).argmax(axis=1)[:, None], axis=1)
        rows = (shapes / np.where(tops == 0, 1, tops)).real
        return 1 + max(
            int(np.count_nonzero(np.diff(np.sign(row[np.abs(row) > 1e-3])))) for row in rows
        )


def _means(plant: Plant, count: int) -> Sensors:
    spans = Tiling(plant.length, count).labels
    return read_sensors(
        [{"state": c + 1, "over": span} for span in spans for c in range(plant.states)], plant
    )


def require_general_method(plant: Plant, method: str, **options: Any) -> None:
    cause = f"needs eigenfunctions that all states share, and this plant has {irregularity(plant)}"
    if method not in ("auto", "lqr"):
        raise DesignError("method", f'{method} {cause}; use "lqr" or "auto"')
    for key in (key for key, value in options.items() if value is not None):
        raise DesignError(key, f"belongs to a law that {cause}")


def design_general(
    plant: Plant,
    rate: float,
    modes: Any,
    actuators: Actuators | Placement | None,
    sensors: Sensors | None,
) -> Controller:
    """`modes` is the number of equal intervals, for the actuators or sensors that are not given."""
    edge, where = medium_of(plant).band
    if edge >= -rate:
        raise DesignError(
            "decay_rate",
            f"a state with no diffusion brings a band of spectrum at its own reaction rate, which "
            f"reaches {edge:.6g} at x = {where:.6g}. No finite controller moves a band, so "
            + (
                f"the rate must be below {-edge:.6g}"
                if edge < 0
                else "the plant cannot be stabilised"
            ),
        )
    bare = _Split(System.open(plant), rate)
    if modes is None or modes == "fewest":
        count = bare.half_waves(plant.actuated - 1)
        count += count // 8  # the last slow modes are otherwise barely told apart
        counts = (
            [count]
            if actuators is not None and sensors
            else [count, *[count + 1] * (count < 8), 2 * count + 1]
        )
    else:
        counts = [check.whole(modes, "modes", 1, MAX_SENSORS // plant.states)]
    if isinstance(actuators, Placement):
        (a, *_), onto = bare.part(max(bare.slow, 1))
        actuators = placed(
            a, partial(bare.loads, onto, plant.actuated - 1), actuators, plant.length, rate
        )
    refusals = []
    # The last resort is a finer model, which has room for a longer observer.
    for count, level in [*((count, 0) for count in counts), (counts[-1], 2)]:
        shapes = Tiling(plant.length, count) if actuators is None else actuators
        try:
            return _design(
                System(plant, shapes, sensors or _means(plant, count)), rate, count, level
            )
        except DesignError as error:
            refusals.append(error)
    refusal, medium = refusals[-2], medium_of(plant)
    x = medium.survey(257)
    ratios = (
        np.abs(medium.velocity_at(x))[:, medium.mobile] / medium.diffusion_at(x)[:, medium.mobile]
    )
    if (
        refusal.key != "velocity"
        and (peclet := plant.length * ratios.mean(axis=0).max(initial=0)) > _HIGH_PECLET
    ):
        raise DesignError(
            refusal.key,
            f"{refusal.message}. The likely cause is the strong flow: vL/d is {peclet:.3g}",
        )
    raise refusal


def _require_movable(a: Array, b: Array, rate: float, key: str, verb: str) -> None:
    if len(a) > 60:  # the test is quartic; a design that fails still says so
        return
    values = np.linalg.eigvals(a)
    for value in values[values.real >= -rate]:
        size = np.abs(values).max() + rate
        pencil = np.hstack([(a - value * np.eye(len(a))) / size, b / (np.abs(b).max() or 1)])
        if np.linalg.svd(pencil, compute_uv=False)[-1] < 1e-8:
            raise DesignError(
                key,
                f"none {verb} the eigenvalue {plain_number(value)} of mode "
                f"{1 + int((values.real > value.real + 1e-6 * size).sum())}, which a rate of "
                f"{rate:g} needs moved; move or add {key}",
            )


def _design(system: System, rate: float, count: int, level: int) -> Controller:
    split, p, q = _Split(system, rate, level), len(system.actuators), system.readings
    reason = f"the plant has {irregularity(system.plant)}, so the rate is computed and not proved"
    laws: Iterable[Law] = _laws(split, rate)
    if system.plant.open_loop_growth < -rate:
        laws, reason = (
            [Law.static(np.eye(p), np.zeros((p, q)))],
            f"the plant decays at this rate by itself; {reason}",
        )
    elif (
        abs(split.growths.max() - (growth := system.plant.open_loop_growth))
        > 0.05 * (abs(growth) + rate)
        and medium_of(system.plant).flows
    ):
        raise DesignError(
            "velocity",
            "the flow is so strong beside the diffusion that the slow modes are lost in round-off: "
            "they vary by e^(vL/2d) along the domain. Give a law of your own, or more diffusion",
        )
    for law in laws:
        if (found := loop_spectrum(system, law, rate)).growth + found.gap <= -rate:
            return Controller(
                plant=system.plant, method="lqr", reason=reason, decay_rate=rate,
                peak_estimate=loop_transient(split.finite, law, rate).peak,
                observer_modes=law.states or None, _modes=count, _system=system, _law=law,
                _certificate=None,
            )  # fmt: skip
    raise DesignError(
        "decay_rate",
        f"no observer of up to {_MOST_ORDER} states reaches a rate of {rate:g} on a finer model: "
        "the slow modes are too weakly reached or seen. Lower the rate, or move or add actuators "
        "and sensors",
    )


def _laws(split: _Split, rate: float) -> Iterator[Law]:
    """Ever longer observers, that serve on the model itself."""
    order = max(split.slow, 1)
    (a, b, c, _), _ = split.part(max(split.slow + 2, 3))
    _require_movable(a, b, rate, "actuators", "reaches")
    _require_movable(a.T, c.T, rate, "sensors", "sees")
    while order <= min(_MOST_ORDER, 0.7 * len(split.units)):
        a, b, c, _ = model = split.part(order)[0]
        gain, dual = (
            next(quadratic_gains(*pair, rate, np.ones(len(a))), None)
            for pair in ((a, b), (a.T, c.T))
        )
        if gain is None or dual is None:
            return
        law = estimator(model, gain, -dual.T)
        if slow_poles(closed(split.finite, law).a, rate)[0].real <= -1.01 * rate:
            yield law
        order = max(int(_LONGER * len(a)), len(a) + 1)
