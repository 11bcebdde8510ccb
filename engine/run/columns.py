"""Which series of a table is the position, and which is each state."""

import re

import numpy as np

from ..design.base import Array, InputError, Samples, note, plain_name
from ..design.model import Plant

_KEY = "initial"
_END_TOLERANCE = 1e-3  # how far, as a share of L, a file's positions may miss the ends
_WIDEST_GAP = 0.1  # of L, across which an end value is held; a first sensor is seldom at x = 0
_POSITION = re.compile(
    r"(?<![a-z])(x|xpos|xcoord|distance|dist|position|pos|depth|height|length|location|coordinate|coord|radius)(?![a-z])"
)
_STATE = re.compile(r"(?<![a-z\d])(?:z|state)[ _(\[{]*(\d+)(?!\d)")


def spaced(table: Array, plant: Plant) -> tuple[Array, Array]:
    """x and [state, sample], from an array of equally spaced samples."""
    table = _by_series(table, (plant.states,), prefers_columns=False)
    return np.linspace(0, plant.length, table.shape[1]), table


def positioned(samples: Samples, plant: Plant) -> tuple[Array, Array]:
    """The same from a file, which may hold the positions too."""
    m = plant.states
    samples = _numbered(samples, plant.names or ())
    table = samples.table
    labels = samples.labels
    order = _by_name(samples, m) if samples.names else list(range(table.shape[-1]))
    if samples.lines and len(faults := np.argwhere(~np.isfinite(table[:, order]))):
        line = samples.lines[faults[0, 0]]
        raise InputError(_KEY, f"{samples.source}, line {line}: a value is not finite")
    if samples.names:
        kind = "column"
        table = _by_series(table.T[order], (len(order),), False)
        labels = [labels[i] for i in order]
    else:
        is_row = table.ndim == 1 or (len(table) == m or table.shape[1] not in (m, m + 1))
        table = _by_series(table, (m, m + 1), not is_row)
        kind = "column"
        if table.shape == np.atleast_2d(samples.table).shape and is_row:
            labels = []
            kind = "row"
        labels = labels or [str(i + 1) for i in range(len(table))]
    roles = ["x", *(plant.names or (f"z{c + 1}" for c in range(m)))][-len(table) :]
    x: Array = np.linspace(0, plant.length, table.shape[1])
    held = ""
    if len(table) > m:
        places = [i for i, series in enumerate(table) if _covers(series, plant.length)]
        is_named = samples.names and _POSITION.search(plain_name(samples.names[order[0]]))
        names_states = any(_state_number(name) is not None for name in samples.names)
        if len(places) == 1 and not (is_named or names_states):  # only one series can be x
            order = [places[0], *(i for i in range(len(table)) if i != places[0])]
            table = table[order]
            labels = [labels[i] for i in order]
        table, held = _to_the_ends(table, f"{kind} {labels[0]}", plant.length)
        x = table[0]
        table = table[1:]
    used = ", ".join(f"{kind} {label} is {role}" for label, role in zip(labels, roles, strict=True))
    skipped = [label for label in [*samples.labels, *samples.skipped] if label not in labels]
    unread = f"; column {', '.join(skipped)} is skipped" if skipped and kind == "column" else ""
    note(f"{samples.source}: {used}{unread}{held}")
    return x, table


def _by_series(table: Array, counts: tuple[int, ...], prefers_columns: bool) -> Array:
    given = table.shape
    table = table[None] if table.ndim == 1 else table
    if (
        table.ndim == 2
        and table.shape[1] in counts
        and (prefers_columns or len(table) not in counts)
    ):
        table = table.T
    if table.ndim != 2 or len(table) not in counts or table.shape[1] < 2:
        raise InputError(
            _KEY,
            f"expected samples of {counts[0]} state(s) at two or more positions, got shape {given}",
        )
    if len(faults := np.argwhere(~np.isfinite(table))):
        row, column = faults[0]
        raise InputError(_KEY, f"sample {column + 1} of series {row + 1} is not finite")
    return table


def _state_number(name: str) -> int | None:
    found = _STATE.search(plain_name(name))
    return int(found.group(1)) if found else None


def _numbered(samples: Samples, states: tuple[str, ...]) -> Samples:
    """With z1, z2 … in place of the names that the user gave the states."""
    names = list(samples.names)
    bare = [re.split(r"[ (\[/]", name)[0] for name in names]
    for c, state in enumerate(states, 1):
        exact = [i for i, name in enumerate(bare) if name == state]
        alike = [i for i, name in enumerate(bare) if name.lower() == state.lower()]
        for i in exact or [i for i in alike if bare[i] not in states]:
            names[i] = f"z{c}"
    return samples._replace(names=names)


def _by_name(samples: Samples, m: int) -> list[int]:
    """The columns of x, if there is one, and of the states. Unnamed states come in their order."""
    names = samples.names
    labels = samples.labels

    def refuse(why: str) -> InputError:
        return InputError(
            _KEY,
            f"{samples.source}: expected the columns x, z1 … z{m}, got {', '.join(labels)}; {why}",
        )

    numbers = {i: n for i, name in enumerate(names) if (n := _state_number(name)) is not None}
    first = 0 if sorted(numbers.values()) == list(range(m)) else 1
    states = {number - first: i for i, number in numbers.items()}
    if len(states) < len(numbers) or not set(states) <= set(range(m)):
        raise refuse(f"each of the plant's {m} state(s) may be named once")
    others = [i for i in range(len(names)) if i not in numbers]
    others = (
        [i for i in others if names[i]]
        if not names[0] and len(others) > m - len(states)
        else others
    )
    position = [i for i in others if _POSITION.search(plain_name(names[i]))]
    position = [i for i in position if plain_name(names[i]) == "x"] or position
    if len(position) > 1:
        raise refuse("more than one of them may be the position")
    if not position and len(others) == m - len(states) + 1:
        position = others[:1]
    unnamed = [i for i in others if i not in position]
    if len(unnamed) < m - len(states):
        taken = f"{labels[position[0]]} is the position, which leaves" if position else "there are"
        raise refuse(f"{taken} too few for {m} state(s)")
    if len(unnamed) > m - len(states) and not (position and len(states) == m):
        raise refuse("name those that are to be read")
    return position + [states[c] if c in states else unnamed.pop(0) for c in range(m)]


def _covers(x: Array, length: float) -> bool:
    """Whether these may be positions: they rise or fall, and come near to both ends."""
    steps = np.diff(x)
    is_monotone = (steps >= 0).all() or (steps <= 0).all()
    gaps = np.array([x.min(), length - x.max()]) / length
    return bool(is_monotone and (gaps >= -_END_TOLERANCE).all() and (gaps <= _WIDEST_GAP).all())


def _to_the_ends(table: Array, label: str, length: float) -> tuple[Array, str]:
    """With x in its first row, rising from 0 to L; and words for any value that is held."""
    table = table[:, ::-1] if table[0, 0] > table[0, -1] else table
    x = table[0]
    if not _covers(x, length):
        raise InputError(
            _KEY,
            f"{label} is x, which must rise from 0 to {length:.6g}, or fall, to within a tenth of "
            f"that; it runs from {x[0]:.6g} to {x[-1]:.6g}. Add a row for each end, shift x, or "
            "change the plant's length",
        )
    if len(thrice := x[2:][x[2:] == x[:-2]]):
        raise InputError(_KEY, f"x = {thrice[0]:g} comes three times; give it twice for a jump")
    held = ""
    if x[0] > _END_TOLERANCE * length:
        table = np.column_stack([np.append(0, table[1:, 0]), table])
        held += f"; the first value is held from x = 0 to {x[0]:.6g}"
    if x[-1] < (1 - _END_TOLERANCE) * length:
        table = np.column_stack([table, np.append(length, table[1:, -1])])
        held += f"; the last value is held from x = {x[-1]:.6g} to {length:.6g}"
    return table, held
