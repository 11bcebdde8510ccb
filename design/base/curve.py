"""A user's function of x: a number, a formula or a callable."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from . import checks as check
from .aliases import Array, Function
from .caching import cached_property
from .features import SMOOTH, Features, formula_features, scanned_features
from .formula import Formula, parse


@dataclass(frozen=True, eq=False)
class Curve:
    given: float | Formula | Function
    length: float
    key: str  # to blame in errors
    known_features: Features | None = None  # of a callable, which need not be scanned then

    @classmethod
    def read(cls, entry: Any, length: float, key: str) -> "Curve":
        if isinstance(entry, str) and "x" in (formula := parse(entry, key, ["x", "l"])).variables:
            return cls(formula, length, key)
        return cls(entry if callable(entry) else check.number(entry, key, length), length, key)

    @property
    def is_constant(self) -> bool:
        return isinstance(self.given, float)

    @property
    def is_function(self) -> bool:
        """Whether a scenario cannot put it in words."""
        return not isinstance(self.given, float | Formula)

    @property
    def label(self) -> float | str:
        """As a scenario writes it."""
        if isinstance(self.given, Formula):
            return self.given.text
        return "<function>" if callable(self.given) else self.given

    @property
    def argument(self) -> Any:
        """What `read` makes it from."""
        return self.given if self.is_function else self.label

    def __call__(self, x: Array) -> Array:
        if isinstance(self.given, Formula):
            return self.given(x=x, l=self.length)
        if callable(self.given):
            return check.sample(self.given, x.ravel(), self.key).reshape(x.shape)
        return np.full(x.shape, self.given)

    def times(self, factor: float) -> "Curve":
        if factor == 1:
            return self
        if isinstance(self.given, float):
            return Curve(factor * self.given, self.length, self.key)
        return Curve(lambda x: factor * self(np.asarray(x)), self.length, self.key, self.features)

    def finite(self, x: Array) -> Array:
        values = self(x)
        name = repr(self.given.text) if isinstance(self.given, Formula) else "a function"
        check.require_finite(values, x, self.key, name)
        return values

    @cached_property
    def features(self) -> Features:
        if isinstance(self.given, Formula):
            return formula_features(self.given, "x", self.length, (("l", self.length),))
        if self.is_constant:
            return SMOOTH
        return self.known_features or scanned_features(lambda x: self(x)[None], self.length)
