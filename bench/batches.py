"""Sweeps, copies and discrete laws against their peers: `python -m bench.batches`."""

import timeit
from collections.abc import Iterator
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import rdcascade as rd
from rdcascade.batches import BLOCK, prepared, step_together

from .machine import in_turns
from .suite.batches import (
    CASES,
    CELLS,
    KEY,
    VALUES,
    cubic_peer,
    cubic_scenario,
    sampling_map,
    steppers,
)
from .suite.cases import quiet, relative_error, sizes


def sweep_rows() -> Iterator[str]:
    scenario = cubic_scenario()
    peer = cubic_peer()
    alone = scenario.changed(KEY, VALUES[0]).changed("simulation.points", CELLS + 1).run()
    difference = relative_error(peer()[0].T, alone.z[-1, :, :-1])
    yield f"| the peer's last state differs by | {difference:.0e} |"
    sweep = partial(rd.sweep, scenario, {KEY: VALUES}, workers=1)
    theirs, ours, mapped = in_turns([peer, sweep, sampling_map], 1)
    yield f"| {CASES} cubic cases | {theirs:.2f} s | {ours:.1f} s | {ours / theirs:.1f}× |"
    few = scenario.changed("simulation.points", 65)
    block = [few.changed(KEY, value)._request() for value in VALUES[:BLOCK]]
    times = []
    for _ in range(sizes(2, 6)[-1]):
        times.append(timeit.timeit(partial(step_together, list(map(prepared, block))), number=1))
    steps = min(times) * CASES / BLOCK
    yield f"| their steps and frames alone | | {steps:.2f} s | {steps / theirs:.1f}× |"
    yield f"| sampling-map | | {mapped:.1f} s |"


def copy_rows() -> Iterator[str]:
    ours, theirs = in_turns(list(steppers()), sizes(1, 200)[-1])
    yield f"| copies | {1e6 * theirs:.0f} µs | {1e6 * ours:.0f} µs | {theirs / ours:.0f}× |"


def discrete_rows() -> Iterator[str]:
    """The same law, as it is and by its exact discretisation."""
    scenario = rd.Scenario.load("paper-sensors")
    plant = scenario.plant
    law = scenario.design()
    assert law is not None
    for period in sizes(1e-4, 1e-3):
        held = law.to_scipy().to_discrete(period)
        given = {name: np.array(getattr(held, name)) for name in "ABCD"} | {"dt": period}
        digital = rd.linear_controller(plant, given, actuators=law.actuators, sensors=law.sensors)
        actual = rd.Actual(sample_period=period)
        run = partial(
            rd.simulate, plant, initial=[0] * 3, t_end=1, cells=512, dt=1e-4, actual=actual
        )
        continuous, discrete = in_turns([partial(run, law), partial(run, digital)], sizes(1, 9)[-1])
        yield f"| a discrete law, at a period of {period:g} | {discrete / continuous:.2f}× |"


def main() -> None:
    quiet()
    with threadpool_limits(1):
        for rows in (copy_rows, discrete_rows, sweep_rows):
            for row in rows():
                print(row, flush=True)


if __name__ == "__main__":
    main()
