"""Everything that is worked out about one linear loop."""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.aliases import Array
from ..base.errors import DesignError
from ..model.closed_loop import head_poles
from ..model.finite import finite_model, loop_spectrum
from ..model.law import Law
from ..model.mixing import TiledMixing
from ..model.plant import medium_of
from ..model.system import System
from ..spectral.convergence import pace_of
from ..spectral.modes import spread_over
from ..spectral.tail import slow_count, tail_growth
from .margins import Margins, frequencies, highest, margins, sample_margin
from .peak import tail_blocks
from .response import BrokenLoop
from .room import MOST_ENTRIES, Room, changed_growth, confirmed, entries_of, least_room
from .transient import Transient, loop_transient
from .worst import modal_transient

_LISTED_POLES = 20
_MOST_MODES = 2048  # of a decoupled loop; past that, so many stand for all
_MOST_HEAD, _MOST_MIXED, _MOST_LEVELS = 600, 300, 6
_MOST_FOR_ROOM = 700
_AGREEMENT = 5e-4
_UNCONFIRMED = "not confirmed to 1e-3 by a finer model"
_TOO_LARGE = "not computed: this loop is past the limit of size or of precision"


class Limits(NamedTuple):
    margins: Margins
    sample: float

    @property
    def numbers(self) -> list[float]:
        return [*self.margins[:3], self.sample]


class Findings(NamedTuple):
    """On one model."""

    gain: tuple[float, float] | None  # and its frequency
    fed: Limits
    unfed: Limits | None

    @property
    def numbers(self) -> dict[str, list[float]]:
        low, high, delay, sample = self.fed.numbers
        found = {"gain_margin": [low, high], "delay_margin": [delay], "sample_margin": [sample]}
        return found | ({"gain": [self.gain[0]]} if self.gain else {})


class Study:
    """`notes` says, for each quantity, why it is missing or in doubt."""

    def __init__(self, system: System, law: Law, rate: float) -> None:
        self.system, self.law, self._rate, self.notes = system, law, rate, dict[str, str]()
        self._level = 0 if law.inputs and law.measured else 1  # of the finest model that is needed
        self.loop: BrokenLoop | None = None
        self.growth, self.all_poles = self._spectrum()
        self.poles = self.all_poles[:_LISTED_POLES]
        self.poles = self.poles[: len(self.poles) - (self.poles[-1].imag > 0)]  # no pair is split
        self.is_stable = self.growth < -1e-9 * pace_of(medium_of(system.plant))
        self.findings = self._converged() if law.inputs and law.measured else None

    def _spectrum(self) -> tuple[float, NDArray[Any]]:
        system = self.system
        if not system.is_triangular:
            found = loop_spectrum(system, self.law, self._rate)
            return found.growth, found.resolved
        head, count = head_poles(system, self.law), system.sensors.modes
        growth = tail_growth(system.equation, count, head.real.max(initial=-np.inf))
        slow = slow_count(system.equation, max(-growth, 0))
        numbers = spread_over(max(slow - count, 0) + _LISTED_POLES, 2**16)
        tail = np.linalg.eigvals(tail_blocks(system, numbers))
        poles = np.sort_complex(np.append(head, tail))[::-1]
        is_close = abs(growth - poles[0].real) < 1e-4 * pace_of(medium_of(system.plant))
        return float(poles[0].real if is_close else growth), poles

    def _loops(self) -> Iterator[BrokenLoop]:
        """Ever finer."""
        system, law = self.system, self.law
        if system.is_triangular and law.is_decoupled:
            self._chosen = spread_over(system.sensors.modes, _MOST_MODES)
            yield BrokenLoop.by_mode(
                system.blocks[self._chosen], system.actuated, law.gains[self._chosen]
            )
        elif system.is_triangular and law.measured + law.states <= _MOST_HEAD:
            yield BrokenLoop.of(system.truncation(system.sensors.modes), law)
        for level in () if system.is_triangular else range(-1, _MOST_LEVELS):
            if not (finite := finite_model(system, self._rate, level)):
                return
            medium, self._level = medium_of(system.plant), level
            waves = sum(finite.elements.degrees) ** 2 * (medium.slowest or pace_of(medium))
            yield BrokenLoop.of(finite, law, 20 * waves + 100 * pace_of(medium))

    def _converged(self) -> Findings | None:
        found, doubts = None, list[str]()
        for loop in self._loops():
            self.loop = loop
            self.omega = frequencies(
                self.loop,
                self.poles + 1e-9 * pace_of(medium_of(self.system.plant)) * (not self.is_stable),
            )
            if not self.is_stable:
                return None
            before, found = found, self._findings(self.loop, found)
            doubts = [] if self.system.is_triangular else _differing(found, before)
            if not doubts:
                break
        if self.loop is None:
            for name in ("gain", "gain_margin", "delay_margin", "sample_margin"):
                self.notes[name] = "not computed: a model of this loop is past the limit of size"
        for name in doubts:
            self.notes[name] = _UNCONFIRMED
        return found

    def _findings(self, loop: BrokenLoop, before: Findings | None) -> Findings:
        loops = [own for own in (loop, loop.unfed()) if own]
        found = [margins(own, self.omega) for own in loops]
        shortest, is_open = (
            min(own.delay for own in found),
            not (self.law.is_decoupled or self.law.D.any() or self.law.C.any()),
        )
        guesses = [own.sample if own else None for own in (before[1:] if before else [None, None])]
        limits = [
            Limits(own, np.inf if is_open else sample_margin(broken, self.poles, shortest, guess))
            for own, broken, guess in zip(found, loops, guesses, strict=False)
        ]
        gain = None
        if loop.batch <= _MOST_MIXED or isinstance(self.law.mixing, TiledMixing):
            gain = highest(self.sizes, self.omega)
        else:
            self.notes["gain"] = (
                f"not computed: it takes up to {_MOST_MIXED} actuators that do not tile"
            )
        return Findings(gain, limits[0], limits[1] if limits[1:] else None)

    @cached_property
    def _weights(self) -> Array:
        return self.system.weights(self.system.modes)

    def response(self, omega: Array) -> NDArray[Any]:
        """[frequency, reading, input]."""
        assert self.loop is not None
        omega = np.where(omega == 0, self.omega[0] / 100, omega)  # where an open pole may lie
        if not (self.system.is_triangular and self.law.is_decoupled):
            return self.loop.closed(omega, 0)
        own = self.loop.closed(omega[:, None], np.arange(self.loop.batch))
        return (own * self._weights[:, None]).reshape(len(omega), self.law.measured, -1)

    def sizes(self, omega: Array) -> Array:
        """The largest singular value of that."""
        assert self.loop is not None
        if not (self.system.is_triangular and self.law.is_decoupled):
            return np.linalg.norm(self.response(omega), 2, axis=(1, 2))
        own = np.linalg.norm(
            self.loop.closed(omega[:, None], np.arange(self.loop.batch)), axis=(2, 3)
        )
        if isinstance(self.law.mixing, TiledMixing):
            return (own * np.abs(self.law.mixing.scales[self._chosen])).max(axis=1)
        return np.array([np.linalg.norm(row[:, None] * self._weights, 2) for row in own])

    @cached_property
    def transient(self) -> Transient | None:
        if not self.is_stable:
            return None
        if self.system.is_triangular:
            found = modal_transient(self.system, self.law, -self.growth)
        else:
            found = self._converged_transient()
        if found is None or not np.isfinite(found.peak):
            self.notes["peak"] = _TOO_LARGE
            return None
        return found

    def _converged_transient(self) -> Transient | None:
        found = None
        for level in range(self._level - 1, _MOST_LEVELS):
            if not (finite := finite_model(self.system, self._rate, level)):
                break
            before, found = found, loop_transient(finite, self.law, -self.growth, True)
            if before and abs(before.peak / found.peak - 1) < 2 * _AGREEMENT:
                return found
        self.notes["peak"] = _UNCONFIRMED
        return found

    def room(self, name: str) -> Room | None:
        """Among the entries of the diffusion, or of the reaction."""
        system, entries, key = (
            self.system,
            entries_of(medium_of(self.system.plant), name),
            f"{name}_margin",
        )
        if not self.is_stable:
            return None
        finite = None if system.is_triangular else finite_model(system, self._rate, self._level)
        if len(entries) > MOST_ENTRIES or not (
            system.is_triangular or (finite and len(finite.a) <= _MOST_FOR_ROOM)
        ):
            self.notes[key] = "not computed: there are too many entries, or the model is too large"
            return None
        coarse, fine = (
            changed_growth(system, self.law, self._rate, level)
            for level in (self._level - 1, self._level)
        )
        try:
            if entries and not system.is_triangular and coarse(entries[0], 0.0) >= 0:
                coarse = fine
            found = least_room(coarse, entries)
        except (DesignError, ValueError):
            self.notes[key] = _TOO_LARGE
            return None
        return confirmed(found, fine) if found and not system.is_triangular else found


def _differing(found: Findings, before: Findings | None) -> list[str]:
    if before is None or not found.fed.margins.is_resolved:
        return list(found.numbers)
    old = before.numbers
    return [
        name
        for name, values in found.numbers.items()
        if not all(map(partial(math.isclose, rel_tol=2 * _AGREEMENT), values, old[name]))
    ]
