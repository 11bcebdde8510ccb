"""Steps that adapt: Hairer and Wanner's RODAS4, of order 4 with an estimate of order 3.

It is L-stable, takes held ends as algebraic equations, and needs no iteration.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..codegen import LANES, Buffer, Code, Value, emitter, kernel
from ..feedback import SignalTable
from ..grid import Source
from .changing import Fluxes, has_negative_diffusion
from .equation import Interconnection, SemiDiscrete, add_slope
from .linear import Factors, factor, linearise, solve_step

_GAMMA = 0.25
_STAGES = 6
_LAST = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895]
_POINTS = [
    [], [1.544], [0.9466785280815826, 0.2557011698983284],
    [3.314825187068521, 2.896124015972201, 0.9986419139977817], _LAST, [*_LAST, 1],
]  # fmt: skip
_COUPLINGS = [
    [], [-5.6688], [-2.430093356833875, -0.2063599157091915],
    [-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616],
    [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
     -6.058818238834054],
]  # fmt: skip
# [stage, (point, coupling, the time and the share of ∂F/∂t), earlier stage]
TABLEAU = np.array(
    [
        [[*row, *[0.0] * (_STAGES - len(row))] for row in rows]
        for rows in zip(
            _POINTS,
            _COUPLINGS,
            zip((0, 0.386, 0.21, 0.63, 1, 1), (0.25, -0.1043, 0.1035, -0.0362, 0, 0), strict=True),
            strict=True,
        )
    ]
)
STATE, _TRIAL, _DRIFT, VECTORS = range(_STAGES, _STAGES + 4)  # rows of `vectors`, past the stages
TIME, STEP, GROWTH, PEAK_SIZE, PEAK_INPUT, TRIES, NEGATIVE = range(7)  # entries of `clock`
_FIRST_SHARE = 1e-3  # of a usual step: so short a first one from rest errs too little to matter
_FLOOR = 1e-6  # below this share of its peak, a state's error may be round-off of the terms


class Stiff(NamedTuple):
    pde: SemiDiscrete
    source: Source
    fluxes: Fluxes | None
    ends: Source | None  # from the states at the ends to what their rows gain
    signals: SignalTable
    interconnection: Interconnection
    factors: Factors
    tableau: np.ndarray
    vectors: np.ndarray
    masses: np.ndarray  # for all of x, as are
    volumes: np.ndarray  # the weights in its norms
    sizes: np.ndarray  # [(now, tried, peak, error), (each state, ξ)]: root mean squares
    clock: np.ndarray
    inputs: int  # those that are the loop's own
    tolerance: float
    short: float  # a step that needs no shortening for the sake of a state below `_FLOOR`
    is_timed: int  # whether F depends on t


def _measure(code: Code, model: Any, x: Buffer, scales: Buffer, out: Buffer) -> None:
    """`scales` keeps the squares within range."""
    pde = model.pde
    width = model.pde.mass.shape[1]
    with code.loop(0, pde.states + 1) as c:
        scale = (scales[c] > 1e-280).choose(scales[c], 1.0)
        total = code.registers([code.zero])
        inverse = code.constant(1.0) / scale
        end = (c < pde.states).choose((c + 1) * width, x.shape[0])
        with code.loop(c * width // LANES, end // LANES) as k:
            value = x.vector(k) * inverse
            total.set([value * value * model.volumes.vector(k) + total.get()[0]])
        mean = code.total(total.get()[0]) / pde.cells.real()
        out[c] = scale * code.root(mean)


@emitter
def _attempt(code: Code, model: Any, step: Value, low: Value, high: Value) -> None:
    """Leave the next x in the trial's row, and its size and error in `sizes`."""
    vectors = model.vectors
    time = model.clock[TIME]
    count = model.vectors.shape[1] // LANES
    x, trial, drift = (vectors.part(row) for row in (STATE, _TRIAL, _DRIFT))

    # In a short step at a late time, a millionth of it would be lost in the rounding of t.
    nudge = code.most(code.most(step * 1e-6, code.least(time * 1e-9, step * 0.01)), time * 1e-14)
    rate = code.constant(1.0) / step
    # The turn before the first stage takes F a little later, for ∂F/∂t.
    with code.flushing(), code.loop(0 - model.is_timed, _STAGES) as turn:
        is_stage = (turn > -1).real()
        stage = turn * is_stage.whole()
        points, couplings, timing = (model.tableau.part(stage).part(k) for k in range(3))
        out = vectors.part(stage + _DRIFT * (1 - is_stage.whole()))
        moment = code.least(
            code.most(time + timing[0] * step, low) + (1.0 - is_stage) * nudge, high
        )
        with code.loop(0, count) as k:
            sums = code.registers([x.vector(k), code.zero])
            with code.loop(0, stage) as j:
                earlier = vectors.part(j).vector(k)
                point, coupled = sums.get()
                sums.set([points[j] * earlier + point, couplings[j] * earlier + coupled])
            trial.set_vector(k, sums.get()[0])
            out.set_vector(k, sums.get()[1] * (model.masses.vector(k) * rate))
        add_slope(code, model, trial, moment, out)
        with code.when(turn.test("==", 0)):
            linearise(code, model, x, moment)
            if model.fluxes is not None:
                model.clock[NEGATIVE] = has_negative_diffusion(code, model).real()
            factor(code, model, rate / _GAMMA)
            with code.loop(0, count * model.is_timed) as k:
                drift.set_vector(
                    k, (drift.vector(k) - out.vector(k)) * (step / ((moment + nudge) - moment))
                )
        with code.when(turn > -1):
            with code.loop(0, count * model.is_timed) as k:
                out.set_vector(k, timing[1] * drift.vector(k) + out.vector(k))
            solve_step(code, model, out)
    error = vectors.part(_STAGES - 1)
    with code.loop(0, count) as k:
        trial.set_vector(k, trial.vector(k) + error.vector(k))
    _measure(code, model, trial, model.sizes, model.sizes.part(1))
    _measure(code, model, error, model.sizes.part(1), model.sizes.part(3))


@kernel
def advance_stiff(
    model: Stiff, stop: float, longest: float, low: float, high: float, tries: int
) -> None:
    """Go on to `stop` in at most so many tries, taking formulas between `low` and `high`.

    A next step of zero means that no step is short enough.
    """
    clock = model.clock
    sizes = model.sizes
    vectors = model.vectors
    while tries and clock[TIME] < stop and clock[STEP] > 0:
        left = stop - clock[TIME]
        wanted = min(clock[STEP], longest)
        step = left / np.ceil(left / wanted - 0.05) if left > wanted else left
        _attempt(model, step, low, high)
        if clock[NEGATIVE]:
            return
        clock[TRIES] += 1
        error = 1e-10
        strict = 1e-10
        largest = 1e-290
        tries = tries - 1
        for c in range(sizes.shape[1] - 1):
            largest = max(largest, sizes[1, c])
        for c in range(sizes.shape[1]):
            size = max(sizes[0, c], sizes[1, c], 1e-12 * largest)
            strict = max(strict, sizes[3, c] / (model.tolerance * size))
            ratio = sizes[3, c] / (model.tolerance * max(size, _FLOOR * sizes[2, c]))
            error = max(error, ratio) if ratio + sizes[1, c] < np.inf else np.inf
        error = max(error, min(strict, (0.9 * step / model.short) ** 4))
        change = min(max(0.9 * error**-0.25, 0.1), clock[GROWTH])
        # What starts from zero as a high power of t has no small relative error at first.
        shortest = (
            1e-30 * stop
            if clock[PEAK_SIZE] or not clock[TIME]
            else _FIRST_SHARE * min(left, model.short)
        )
        if error > 1 and (step > shortest or error == np.inf):
            is_lost = step < max(1e-14 * clock[TIME], 1e-31 * stop)
            clock[STEP] = 0.0 if is_lost else step * change
            clock[GROWTH] = 1.0
            continue
        clock[TIME] = stop if step == left else clock[TIME] + step
        following = step * max(change, 1.0 if error > 1 else 0.0)
        clock[STEP] = max(following, clock[STEP]) if step < 0.5 * wanted else following
        if clock[STEP] < 1e-15 * clock[TIME]:
            clock[STEP] = 0.0
        clock[GROWTH] = 6.0
        size = 0.0
        for c in range(sizes.shape[1] - 1):
            size = math.hypot(size, sizes[1, c])
        clock[PEAK_SIZE], first = max(clock[PEAK_SIZE], size), model.interconnection.gains.shape[1]
        for j in range(first, first + model.inputs):  # at the last stage, which is the step's end
            clock[PEAK_INPUT] = max(clock[PEAK_INPUT], abs(model.interconnection.vector[j]))
        for k in range(vectors.shape[1]):
            vectors[STATE, k] = vectors[_TRIAL, k]
        for c in range(sizes.shape[1]):
            sizes[0, c], sizes[2, c] = sizes[1, c], max(sizes[2, c], sizes[1, c])
