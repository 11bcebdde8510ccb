"""All that the grid's kernel is given."""

from typing import NamedTuple

import numpy as np

from ..codegen.barrier import Team

# A held end's row reads y = (its load)/HELD. Beside that load, all else in the row is nothing.
HELD = 2.0**200


class Operator(NamedTuple):
    """𝒜 in flux form, each row times its trapezoid weight. The state is `mass_ratio`·z.

    Where one of the first four is the same everywhere, its first axis has one entry.
    """

    conductances: np.ndarray  # [cell, state]: d/h², as the node on the right feels it, and
    back_conductances: (
        np.ndarray
    )  # as the node on the left does; the same array where nothing flows
    reaction: np.ndarray  # [node, state, state]
    mass_ratio: np.ndarray  # [node]: its share of the line, over the trapezoid rule's
    robin: np.ndarray  # [end, state]: what a Robin end adds to its diagonal
    held: np.ndarray  # [end, state]: 1 at a Dirichlet end that is an unknown
    end_loads: np.ndarray  # [end, state]: of a unit end value


class Loads(NamedTuple):
    """The inputs' loads. On the segments, a slot holds one input for each lane of a tile."""

    starts: np.ndarray  # the first slot of each tile and driven state, and the end of the last
    inputs: np.ndarray  # [slot, lane]
    amounts: np.ndarray  # [slot, lane]: a times the values of those inputs
    shape_numbers: np.ndarray  # [slot]
    shapes: np.ndarray  # [shape, node, lane]: the load of a unit input
    # The separators' response to each input, which reaches a run of them.
    response: np.ndarray  # [state, entry]
    response_starts: np.ndarray  # the first entry of each input, and the end of the last
    response_separators: np.ndarray  # the first separator of each input


class UnitLoads(NamedTuple):
    """Right sides whose solutions are wanted for each length of step, as sparse rows.

    First come the fluxes between joined ends, one for each state in `joined`; then the inputs.
    """

    starts: np.ndarray
    places: np.ndarray  # in the state
    values: np.ndarray
    joined: np.ndarray
    state: np.ndarray  # like the grid's, and zero between uses


class Probe(NamedTuple):
    """How Z is measured. On any segment, φ_n combines a few fixed local shapes."""

    shapes: np.ndarray  # [group, node in the first half, shape]
    mixes: np.ndarray  # [mode, shape]: the even and the odd part of φ_n in those shapes
    at_segments: np.ndarray  # [mode, tile, parity, lane]: the size of each part
    at_separators: np.ndarray  # [mode, block, lane]
    spikes: np.ndarray  # the moments that a unit value at a separator causes
    moments: np.ndarray  # [tile, shape, state, lane], with zero separators
    totals: np.ndarray  # the same, with the separators' share


class SensorWeights(NamedTuple):
    """How sensors are read. As in `Loads`, a slot holds one of them for each lane of a tile."""

    starts: np.ndarray  # the first slot of each tile, and the end of the last
    spans: np.ndarray  # [slot, (shape, state, first node, end)]
    shapes: np.ndarray  # [shape, node, lane]
    spikes: np.ndarray  # [slot, separator and state, lane]: what a unit value at a separator adds
    sums: np.ndarray  # [slot, lane]
    sum_starts: np.ndarray  # for each sensor, in
    sum_places: np.ndarray  # the entries of `sums` that are its own
    # What it reads of the separators themselves: a sparse row for each sensor.
    separator_starts: np.ndarray
    separator_places: np.ndarray
    separator_weights: np.ndarray


class Grid(NamedTuple):
    states: tuple[int, ...]  # a marker for m
    actuated: tuple[int, ...]  # markers for the first state that inputs drive, counted from 0,
    driven: tuple[int, ...]  # and for how many there are from that to the last
    tiles: int
    nodes: int  # in one segment, without its separators
    state: np.ndarray  # [row, state, lane]: the tiles, then the separators
    operator: Operator
    separator_nodes: np.ndarray
    separator_weights: np.ndarray  # [block, lane]: of the trapezoid rule, and zero at a fixed end
    separators: np.ndarray  # [state, separator]: y
    fluxes: np.ndarray  # [side, state, separator]
    loads: Loads
    unit_loads: UnitLoads
    probe: Probe
    sensors: SensorWeights
    # The rest depends on the length of the step, and is filled in by the kernel.
    factored_a: np.ndarray  # one number: the a for which I − a𝒜 is factored
    # [state], or [tile, cell, state, lane] where coefficients vary: each as the node on its
    # right and the node on its left feel it. As a rule the two are one array.
    conductances: np.ndarray
    back_conductances: np.ndarray
    pivots: np.ndarray  # [node, state, state], or [tile, node, state, state, lane]
    separator_factors: np.ndarray  # [separator, (forward, pivot, backward), state, state]
    closure: np.ndarray  # [state, state, separator]: what a unit gap between joined ends takes away
    solutions: np.ndarray  # work for one tile: [node, state, 3·state, lane]
    system: np.ndarray  # work for one node: [state, 6·state, lane]


class Share(NamedTuple):
    """One thread's part."""

    team: Team
    first: int  # tile
    end: int
    work: np.ndarray


class Output(NamedTuple):
    """How the state is read at the end of each leg, and a row for each. Only frames have a z."""

    square_weights: np.ndarray  # [row, lane], in the norms, for the last rows of the state
    spacing: float
    places: np.ndarray  # [term, point]: where the first state is, at the nodes beside a point
    weights: np.ndarray  # [term, state, point]; with no terms, the points are the nodes
    z: np.ndarray
    norm: np.ndarray
    u: np.ndarray
    controller_state: np.ndarray
    y: np.ndarray
