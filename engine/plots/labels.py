"""The names and the units of a plant's variables, as pictures show them."""

from ..design.model import Plant

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def symbol(letter: str, number: int) -> str:
    return letter + str(number).translate(_SUBSCRIPTS)


def state_symbol(plant: Plant, state: int) -> str:
    """`state` is counted from 0."""
    name = plant.names[state] if plant.names else None
    return name if name and name != f"z{state + 1}" else symbol("z", state + 1)


def _with_unit(name: str, unit: str | None) -> str:
    """Matplotlib and VTK would set whatever lies between two dollar signs as mathematics."""
    plain = " ".join((unit or "").split()).replace("$", r"\$")
    return f"{name} ({plain})" if plain else name


def axis_label(plant: Plant, name: str) -> str:
    """For "t" or "x"."""
    return _with_unit(name, plant.units.get(name))


def state_label(plant: Plant, state: int, shown: str | None = None) -> str:
    """With its unit. `shown` is what is drawn in place of the state itself."""
    name = plant.names[state] if plant.names else ""
    unit = plant.units.get(name) or plant.units.get(f"z{state + 1}")
    return _with_unit(shown or state_symbol(plant, state), unit)


def departure_symbol(plant: Plant, state: int) -> str:
    return f"{state_symbol(plant, state)} − steady"
