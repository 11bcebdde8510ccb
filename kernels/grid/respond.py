"""Make the grid and its controller ready for a length of step."""

from typing import Any

from ..codegen.emit import Code, Value
from ..codegen.subroutine import subroutine
from ..feedback.gains import tune
from .factor import factor
from .step import gap_between_ends, solve_free, sweep


def solve_unit_state(code: Code, grid: Any, source: Any, loop: Any, share: Any) -> None:
    """Find the separators and the readings of y, for the right side in `unit_loads.state`."""
    zero = code.constant(0.0)
    no = code.integer(0)
    yes = code.integer(1)
    sweep(code, grid, source, share, zero, zero, yes, no, no)
    solve_free(code, grid, source, loop, zero, zero, zero, no)


def _solve_unit_load(code: Code, grid: Any, source: Any, loop: Any, share: Any, row: Value) -> None:
    loads = grid.unit_loads
    with code.loop(loads.starts[row], loads.starts[row + 1]) as k:
        loads.state[loads.places[k]] = loads.values[k] * grid.factored_a[0]
    solve_unit_state(code, grid, source, loop, share)
    with code.loop(loads.starts[row], loads.starts[row + 1]) as k:
        loads.state[loads.places[k]] = code.constant(0.0)


def _find_closure(code: Code, grid: Any, source: Any, loop: Any, share: Any) -> None:
    """Each flux between joined ends is found with the gaps in the earlier states closed."""
    joined = grid.unit_loads.joined
    size = grid.separators.shape[1] * grid.states
    with code.loop(0, grid.closure.shape[0] * size) as k:
        grid.closure[k] = code.constant(0.0)
    with code.loop(0, joined.shape[0]) as row:
        _solve_unit_load(code, grid, source, loop, share, row)
        own = grid.closure.part(joined[row])
        gap = gap_between_ends(grid, grid.separators, joined[row])
        with code.loop(0, size) as k:
            own[k] = grid.separators[k] / gap
        with code.loop(0, row) as earlier:
            other = grid.closure.part(joined[earlier])
            opened = gap_between_ends(grid, other, joined[row])
            with code.loop(0, size) as k:
                other[k] -= opened * own[k]


def _find_responses(code: Code, grid: Any, source: Any, loop: Any, share: Any) -> None:
    inputs = loop.inputs.shape[0]
    separators = grid.separator_factors.shape[0]
    with code.loop(0, inputs) as j:
        _solve_unit_load(code, grid, source, loop, share, grid.unit_loads.joined.shape[0] + j)
        with code.loop(0, loop.free.shape[0]) as i:
            loop.gains.response[i * inputs + j] = loop.free[i]
        with code.loop(0, grid.states) as c, code.loop(0, separators) as s:
            grid.loads.response.part(c)[j * separators + s] = grid.separators.part(c)[s]


@subroutine
def set_step(code: Code, grid: Any, source: Any, loop: Any, share: Any, a: Value) -> None:
    """Where transforms stand in for the law's matrices, the responses are left to the caller."""
    grid.factored_a[0] = a
    factor(code, grid)
    _find_closure(code, grid, source, loop, share)
    with code.when(loop.gains.maps.test("==", 0)):
        _find_responses(code, grid, source, loop, share)
    tune(code, loop, a)
