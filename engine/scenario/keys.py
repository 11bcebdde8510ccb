"""Address one key of a scenario, or one entry of it: `plant.reaction[1, 2]`, counted from 1."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..design.base import InputError, own_spelling
from ..design.base import checks as check
from ..design.model import Actuator, Sensor
from .files import parse_toml
from .schema import KEYS, Tables, fold_case, plain_key, unknown_key

_INDEX = r"(?:\[(\d{1,9}(?:,\d{1,9})?)\])?"
_KEY = re.compile(rf"(\w+)\.(\w+){_INDEX}(?:\.(\w+){_INDEX})?")
_NAMED = re.compile(
    r"(?:(\w+)\.)?(parameters|units)\.(\w+)", re.IGNORECASE
)  # with the user's own name
_FOR_EACH_STATE = (
    "velocity",
    "left",
    "right",
    "left_value",
    "right_value",
    "capacity",
    "nonlinear",
    "about",
)
_PARTS = {
    "sensors": ["state", "at", "over", "weight"],
    "actuators": ["count", "width", "state", "over", "shape", "end"],
    "controller": ["a", "b", "c", "d", "dt", "antiwindup"],
    "weights": ["state", "input", "noise"],
}


class Key(NamedTuple):
    table: str
    name: str
    entry: tuple[int, ...]
    part: str | None  # of a value that is itself a table
    part_entry: tuple[int, ...]

    def __str__(self) -> str:
        first, second = (
            (f"[{','.join(map(str, i))}]" if i else "") for i in (self.entry, self.part_entry)
        )
        return f"{self.table}.{self.name}{first}" + (f".{self.part}{second}" if self.part else "")


def split_key(key: str) -> Key:
    if match := _NAMED.fullmatch(key.strip()):
        table, name, own = match.groups()
        if table is None and name.lower() == "parameters":
            return Key("parameters", own, (), None, ())
        if (plain_key(table), name.lower()) in (("actual", "parameters"), ("plant", "units")):
            return Key(plain_key(table), name.lower(), (), own, ())
    text = plain_key(key).replace(" ", "").replace("][", ",")
    if not (match := _KEY.fullmatch(text)):
        bare = text.split("[")[0]
        spellings = [f"{table}.{text}" for table, keys in KEYS.items() if bare in keys]
        example = " or ".join(spellings) or "plant.reaction[1,2]"
        raise InputError(key, f"write a key with its table, as in {example}")
    table, name, index, part, inner = match.groups()
    if table not in KEYS:
        raise unknown_key(table)
    if name not in KEYS[table]:
        raise unknown_key(table, name)
    if part and part not in _PARTS.get(name, []):
        hint = check.did_you_mean(part, _PARTS[name]) if name in _PARTS else f"{name} has no parts"
        raise InputError(key, f"unknown part {part!r}; {hint}")
    first, second = (tuple(map(int, text.split(","))) if text else () for text in (index, inner))
    return Key(table, name, first, part, second)


def split_assignment(text: str, option: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(option, f"expected table.key=value, got {text!r}")
    return key.strip(), value.strip()


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself; None if there is no text."""
    try:
        return parse_toml(f"value = {text}")["value"]
    except ValueError:
        return text or None


def with_value(tables: Tables, key: str, value: Any) -> Tables:
    table, name, index, part, _ = address = split_key(key)
    if not isinstance(changed := tables.get(table, {}), dict):
        raise InputError(table, "expected a table")
    changed = dict(changed)
    if table == "parameters":
        name = _spelt(name, tables, key)
    elif part and name in ("parameters", "units"):
        part = _spelt(part, tables, key) if name == "parameters" else part
        if not isinstance(inner := changed.get(name, {}), dict):
            raise InputError(f"{table}.{name}", "expected a table")
        kept = {own: entry for own, entry in inner.items() if own != part}
        kept = {
            own: entry
            for own, entry in kept.items()
            if name == "units" or _spelt(own, tables, key) != part
        }
        value = kept | ({} if value is None else {part: value}) or None
    elif part or (index and name == "sensors") or (index and _has_tables(changed.get(name))):
        value = _with_part(changed.get(name), address, value)
    elif index:
        owner = "control" if name == "saturation" else "plant"
        model = tables.get(owner) if table == "actual" else None
        whole = changed.get(name, model.get(name) if isinstance(model, dict) else None)
        plant = tables.get("plant")
        if name in _FOR_EACH_STATE and isinstance(plant, dict) and "diffusion" in plant:
            is_one = whole is None or (
                name in ("left", "right") and isinstance(whole, str) and "[" not in whole
            )
            whole = (
                [whole or int(name == "capacity")]
                * len(check.diagonal(plant["diffusion"], "diffusion"))
                if is_one
                else whole
            )
        if whole is None:
            raise InputError(
                key, f"the scenario has no {table}.{name} to take the other entries from"
            )
        value = _with_entry(whole, key, index, value, name in ("diffusion", "velocity", "capacity"))
    changed[name] = value
    return tables | {table: {k: v for k, v in changed.items() if v is not None}}


def _spelt(name: str, tables: Tables, key: str) -> str:
    """A slip of the pen would define a name that nothing uses, and so change nothing."""
    known = tables.get("parameters", {})
    if not isinstance(known, dict):
        raise InputError("parameters", "expected a table")
    is_used = key.lower().startswith("parameters") and re.search(rf"\b{name}\b", str(tables))
    is_new = name not in known and name.lower() not in map(str.lower, known)
    return name if is_new and is_used else own_spelling(name, known, key)


def _has_tables(entries: Any) -> bool:
    return isinstance(entries, list) and any(isinstance(own, Mapping | Actuator) for own in entries)


def _with_entry(whole: Any, key: str, index: tuple[int, ...], value: Any, diagonal: bool) -> Any:
    is_end = re.search(r"\.(left|right)\b", key.lower())  # whose entries may be pairs
    if diagonal and len(set(index)) == 1:
        rows = [check.diagonal(whole, key)]
        index = index[:1]
    elif (
        len(index) == 1
        and check.is_sequence(whole)
        and (is_end or not any(map(check.is_sequence, whole)))
    ):
        rows = [list(whole)]
    else:
        rows = [check.flat(whole, key)] if len(index) == 1 else check.rows(whole, key)
    row, column = (1, *index)[-2:]
    if not (1 <= row <= len(rows) and 1 <= column <= len(rows[0])):
        size = f"{len(rows)}×{len(rows[0])}" if len(index) == 2 else len(rows[0])
        raise InputError(key, f"there are {size} entries, counted from 1")
    rows[row - 1][column - 1] = value
    return rows if len(index) == 2 else rows[0]


def _with_part(whole: Any, key: Key, value: Any) -> Any:
    if key.name == "sensors" or (key.name == "actuators" and key.entry):
        example = "control.sensors[1].at" if key.name == "sensors" else "control.actuators[1].over"
        entries = (
            list(whole) if check.is_sequence(whole) else ([whole] if whole is not None else [])
        )
        if len(key.entry) != 1 or not 1 <= key.entry[0] <= len(entries):
            raise InputError(
                str(key), f"name one of the {len(entries)} {key.name[:-1]}(s), as in {example}"
            )
        own = entries[i := key.entry[0] - 1]
        entries[i] = (
            _changed_table(vars(own) if isinstance(own, Sensor | Actuator) else own, key, value)
            if key.part
            else value
        )
        return [entry for entry in entries if entry is not None]
    return _changed_table({} if whole is None else whole, key, value)


def _changed_table(table: Any, key: Key, value: Any) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(str(key), f"{key.name} is not written as a table here, so it has no parts")
    changed = fold_case(dict(table))
    part = str(key.part)
    if key.part_entry and part not in changed:
        raise InputError(str(key), f"the scenario has no {part} to take the other entries from")
    changed[part] = (
        _with_entry(changed[part], str(key), key.part_entry, value, False)
        if key.part_entry
        else value
    )
    return {name: entry for name, entry in changed.items() if entry is not None}
