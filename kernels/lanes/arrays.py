"""All that the kernels of the lanes are given. A *block* holds `LANES` cases."""

from typing import NamedTuple

import numpy as np


class Lanes(NamedTuple):
    """Nodes with the same coefficients share a *row* of them."""

    states: tuple[int, ...]  # a marker for m
    rows: np.ndarray  # [node]
    weights: np.ndarray  # [row, state]: of the trapezoid rule, and zero at a Dirichlet end
    links: np.ndarray  # [block, row, (before, after), state, lane]: the conductances
    reaction: np.ndarray  # [block, row, state, state, lane]: weighted, and with any Robin term
    state: np.ndarray  # [block, node, state, lane]
    ahead: np.ndarray  # the same, extrapolated, for the states of the nonlinear terms
    # The inputs' loads, entry by entry. At a Dirichlet end, one is the value that it sets.
    load_places: np.ndarray  # node·m + state
    load_inputs: np.ndarray
    load_values: np.ndarray  # [block, entry, lane]
    load_is_value: np.ndarray
    end_loads: np.ndarray  # [block, end·m + state, lane]: of a unit end value
    end_values: np.ndarray
    # The readings are the same in all lanes. Each has a multiple of `GROUP` entries.
    read_starts: np.ndarray
    read_places: np.ndarray
    read_weights: np.ndarray
    # For the length of step in `factored_a`.
    factored_a: np.ndarray
    pulls: np.ndarray  # a·`links`
    pivots: np.ndarray  # [block, node, state, state, lane]
    pivot_places: np.ndarray  # [block, node]: the node whose pivot it takes
    # Work, for one block at a time.
    inputs: np.ndarray  # [input, lane]
    readings: np.ndarray  # [reading, lane]
    thetas: np.ndarray  # [lane]; a lane with 0 sits a solve out
    loads: np.ndarray  # [(of the end values, with the inputs too), node, state, lane]
    solution: np.ndarray  # [node, state, lane]
    excess: np.ndarray  # [state, state, lane]
    system: np.ndarray  # [state, 3·state, lane]


class LaneLaws(NamedTuple):
    """Each case has its own controller, whose law is called as in any other run."""

    loops: np.ndarray  # [case]: the address of its stored `Loop`
    half_step: float  # as a time
    # In half steps. A law with a period has nothing to do between samples and arrivals.
    periods: np.ndarray  # zero where it must be called in every solve
    delays: np.ndarray
    calm_until: np.ndarray
    is_stale: np.ndarray  # 1 where it has been left out since it last had the readings
    times: np.ndarray  # [(start, stop), case]: of this solve, where it is due; else −1


class LaneOutput(NamedTuple):
    """A row for each leg. Only frames have a z."""

    square_weights: np.ndarray  # [node]
    left: np.ndarray  # [point]: the node before it, and
    share: np.ndarray  # the part of the next
    z: np.ndarray  # [frame, state, point, lane]
    norm: np.ndarray  # [leg, state, lane]
    u: np.ndarray  # [case, leg, input], as are
    controller_state: np.ndarray
    y: np.ndarray
