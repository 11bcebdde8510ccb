"""From the arguments of `Plant` to its equation and its terms."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..base import checks as check
from ..base.algebra import with_values
from ..base.aliases import Array
from ..base.curve import Curve
from ..base.errors import InputError
from ..base.formula import Formula, names_in, naming, parse
from ..base.parameters import (
    as_kept,
    as_text,
    definitions_of,
    read_names,
    read_parameters,
    state_variables,
)
from ..spectral.equation import Equation
from ..spectral.geometry import GEOMETRIES, Geometry
from .ends import Ends, conditions, flux_ends, read_ends
from .terms import Formulas, Terms, read_formulas

END_VALUES = ("left_value", "right_value")


def as_array(entries: list[Any]) -> Array:
    """Of floats, or else of the entries as given."""
    if all(type(entry) is float for entry in entries):
        return check.frozen(entries)
    array = np.empty(len(entries), dtype=object)
    array[:] = entries
    array.flags.writeable = False
    return array


class PlantReader:
    """`fields` are the arguments as a plant shows them.

    Those in `altered` come from [actual], where D and V may hold t.
    """

    def __init__(self, given: Mapping[str, Any], altered: Collection[str] = ()) -> None:
        self._given = given
        self._altered = altered
        for name in ("length", "right"):
            if given[name] is None:
                raise InputError(name, "is missing")
        self._states = m = len(check.diagonal(given["diffusion"], self._key("diffusion")))
        if m > check.MAX_STATES:
            raise InputError("diffusion", f"{m} states is past the limit of {check.MAX_STATES}")
        self._variables = state_variables(m)
        names = None if given["names"] is None else read_names(given["names"], m)
        key = self._key("parameters")
        parameters = read_parameters(self._or("parameters", {}), key)
        self.definitions = dict(definitions_of(parameters, names or self._variables, key))
        self.fields: dict[str, Any] = {"names": names, "parameters": parameters}
        with naming(self.definitions):
            self._read()

    def _key(self, name: str) -> str:
        return f"actual.{name}" if name in self._altered else name

    def _or(self, name: str, default: Any) -> Any:
        return default if self._given[name] is None else self._given[name]

    def _read(self) -> None:
        m = self._states
        self._length = self._size("length", self._given["length"], or_zero=False)
        if isinstance(own := self.definitions.get("L"), Formula) and (
            own.variables or own() != self._length
        ):
            raise InputError("parameters.L", "is defined twice: L is the length, and differs")
        geometry = self._geometry()
        times = {name: ["t"] * (name in self._altered) for name in ("diffusion", "velocity")}
        diffusion, varying_diffusion = self._diagonal(
            "diffusion", 0, times["diffusion"] + self._variables
        )
        velocity, varying_velocity = self._diagonal("velocity", 0, times["velocity"])
        capacity, _ = self._diagonal("capacity", 1, [])
        sides = self._ends(geometry)
        moves = [entry.given != 0 for entry in diffusion]
        self.equation = Equation(
            length=self._length,
            diffusion=diffusion,
            velocity=velocity,
            reaction=self._reaction(),
            ends=conditions(*sides, moves),
            capacity=capacity if any(entry.given != 1 for entry in capacity) else [],
            geometry=geometry,
            fluxes=flux_ends(*sides, moves),
            is_frozen=bool(varying_diffusion or varying_velocity),
        )
        self.equation.require_sound()
        if geometry.power and not self.equation.ends:
            raise InputError(
                "geometry", f"a {GEOMETRIES[geometry.power]} has no periodic ends; a ring is a slab"
            )
        self.terms = Terms(
            self._formulas("nonlinear", ["x", "t", "l"]),
            (self._end_values(0), self._end_values(1)),
            varying_diffusion,
            varying_velocity,
        )
        if (state := check.whole(self._given["actuated"], "actuated", 1, check.MAX_STATES)) > m:
            raise InputError("actuated", f"the plant has {m} state(s), got {state}")
        self.fields |= {"actuated": state, "units": self._units()}

    def _size(self, name: str, entry: Any, or_zero: bool) -> float:
        value = check.positive(as_text(entry), name, or_zero=or_zero)
        self.fields[name] = as_kept(entry, value)
        return value

    def _geometry(self) -> Geometry:
        kind = check.keyword(self._or("geometry", "slab"), "geometry", GEOMETRIES)
        self.fields["geometry"] = kind
        radius = self._size("inner_radius", self._or("inner_radius", 0), or_zero=True)
        if radius and kind == "slab":
            raise InputError("inner_radius", 'belongs to a "cylinder" or a "sphere"')
        if kind != "slab":
            self.definitions.setdefault("r", parse(f"{radius!r} + x", "inner_radius", ["x"]))
        return Geometry(GEOMETRIES.index(kind), radius)

    def _curve(self, entry: Any, key: str) -> tuple[Curve, Any]:
        """With the entry as it is kept."""
        curve = Curve.read(as_text(entry), self._length, key)
        if not isinstance(curve.given, float):
            return curve, curve.argument
        if abs(curve.given) > check.MAX_MAGNITUDE:
            raise InputError(key, "its entries must lie between -1e100 and 1e100")
        return curve, as_kept(entry, curve.given)

    def _diagonal(
        self, name: str, default: float, changing: list[str]
    ) -> tuple[list[Curve], dict[int, Formula]]:
        """Entries that hold a `changing` variable come apart, and 1 stands in for them."""
        key = self._key(name)
        entries = check.diagonal(self._or(name, [default] * self._states), key)
        curves = []
        kept = []
        varying = {}
        for c, entry in enumerate(check.flat(entries, key, self._states)):
            formula = isinstance(entry, str) and parse(entry, key, ["x", "l", *changing])
            if formula and formula.variables - {"x", "l"}:
                varying[c] = formula
            curve, own = self._curve(1.0 if c in varying else entry, key)
            curves.append(curve)
            kept.append(entry if c in varying else own)
        self.fields[name] = as_array(kept)
        return curves, varying

    def _reaction(self) -> list[list[Curve]]:
        m = self._states
        key = self._key("reaction")
        rows = check.square(self._or("reaction", np.zeros((m, m))), key, m)
        read = [[self._curve(entry, key) for entry in row] for row in rows]
        self.fields["reaction"] = as_array([own for row in read for _, own in row]).reshape(m, m)
        return [[curve for curve, _ in row] for row in read]

    def _ends(self, geometry: Geometry) -> tuple[Ends, Ends]:
        if self._given["left"] is None and not geometry.is_solid:
            raise InputError("left", "is missing")
        left = read_ends(self._or("left", "neumann"), "left", self._states)
        right = read_ends(self._given["right"], "right", self._states)
        if geometry.is_solid and left not in ("neumann", "flux", "periodic", (0.0, 1.0)):
            raise InputError(
                "left", "is the centre, where z_x = 0; leave it out, or give an inner_radius"
            )
        self.fields |= {"left": left, "right": right}
        return left, right

    def _formulas(self, name: str, variables: list[str]) -> Formulas:
        found = read_formulas(self._given[name], name, self._states, variables + self._variables)
        is_written = self._given[name] is not None
        entries = check.flat(self._given[name], name) if is_written else []
        is_named = any(isinstance(entry, str) and names_in(entry) for entry in entries)
        texts = (entry if isinstance(entry, str) else float(entry) for entry in entries)
        self.fields[name] = tuple(texts) if found or is_named else None
        return found

    def _end_values(self, side: int) -> Formulas:
        formulas = self._formulas(END_VALUES[side], ["t", "l"])
        formulas = tuple(with_values(formula, {"l": self._length}) for formula in formulas)
        if formulas:
            require_end(self.equation, side, END_VALUES[side], "value")
        return formulas

    def _units(self) -> dict[str, str]:
        given = self._or("units", {})
        if not isinstance(given, Mapping):
            raise InputError(
                "units", f'expected a table such as {{x = "m"}}, got {check.show(given)}'
            )
        known = list(dict.fromkeys(["x", "t", *(self.fields["names"] or ()), *self._variables]))
        for name, unit in given.items():
            if name not in known:
                raise InputError(
                    "units", f"unknown name {name!r}; {check.did_you_mean(str(name), known)}"
                )
            if not isinstance(unit, str):
                raise InputError("units", f"that of {name} must be text, got {check.show(unit)}")
        return dict(given)


def require_end(equation: Equation, side: int, key: str, what: str) -> None:
    if not equation.ends:
        raise InputError(key, f"periodic ends are joined, so they take no {what}")
    if side == 0 and equation.geometry.is_solid:
        raise InputError(key, f"the left end is the centre, which has no area and takes no {what}")
