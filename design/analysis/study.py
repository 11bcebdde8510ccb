"""Everything that is worked out about one linear loop."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base.aliases import Array
from ..base.caching import cached_property
from ..base.errors import DesignError
from ..model.certificate import reconciled
from ..model.galerkin import element_loop, elements_of, loop_spectrum
from ..model.head import block_model, head_loop, head_poles
from ..model.law import Law, Timing
from ..model.loop import Loop
from ..model.mixing import TiledMixing
from ..model.system import System
from ..spectral.modes import spread_over
from ..spectral.tail import slow_count, tail_growth
from . import sensitivity
from .margins import Margins, frequencies, highest, margins, sample_margin
from .modal_transient import modal_transient
from .sampled import noise_gains, sampled_transient, timing_windows
from .transient import Transient, loop_transient

_LISTED_POLES = 20  # about as many as a model resolves to 10⁻³
_NEUTRAL = 1e-9  # a growth this small beside the plant's rates is zero to round-off
_AGREEMENT = 1e-3  # between the figures of two models
_MOST_LEVELS = 6  # by then a model is six times the first, and past the limit of size as a rule
# Past these sizes a figure takes over about ten seconds.
_MOST_MODES = 2048  # of a decoupled loop; past that, so many stand for all
_MOST_HEAD = 600  # states of a dense head
_MOST_MIXED = 300  # actuators that do not tile, for the H∞ gain
_MOST_CHANGED = 700  # unknowns, for the margins of D and Q
_TIMING_LIMITS = ("delay_margin", "sample_margin", "delay_floor", "sample_floor")
_UNCONFIRMED = "not confirmed to 1e-3 by a finer model"
_TOO_LARGE = "not computed: this loop is past the limit of size or of precision"


class Limits(NamedTuple):
    margins: Margins
    sample: float
    floors: tuple[float, float] = (-np.inf, -np.inf)  # of a discrete law's delay and period

    @property
    def numbers(self) -> list[float]:
        return [self.margins.low, self.margins.high, self.margins.delay, self.sample]


class Findings(NamedTuple):
    """On one model."""

    gain: tuple[float, float] | None  # and its frequency
    fed: Limits
    unfed: Limits | None
    unfed_gain: float | None

    @property
    def numbers(self) -> dict[str, list[float]]:
        low, high, delay, sample = self.fed.numbers
        found = {"gain_margin": [low, high], "delay_margin": [delay], "sample_margin": [sample]}
        return found | ({"gain": [self.gain[0]]} if self.gain else {})


class _Finest(NamedTuple):
    """The last model that the margins took."""

    level: int
    loop: Loop | None = None
    omega: Array = np.zeros(0)
    findings: Findings | None = None
    doubts: tuple[str, ...] = ()


class Study:
    """`notes` says, for each quantity, why it is missing or in doubt."""

    def __init__(self, system: System, law: Law, certified_rate: float | None) -> None:
        self.system = system
        self.law = law
        growth, self.all_poles = self._spectrum()
        self.growth = -reconciled(-growth, certified_rate)
        self.poles = self.all_poles[:_LISTED_POLES]
        if self.poles[-1].imag > 0:  # no pair is split
            self.poles = self.poles[:-1]
        self.is_stable = self.growth < -_NEUTRAL * system.equation.typical_rate
        has_loop = bool(law.inputs and law.measured)
        finest = self._converged() if has_loop else _Finest(level=1)
        self._level, self.loop, self.omega, self.findings, doubts = finest

        self.notes = dict.fromkeys(doubts, _UNCONFIRMED)
        if has_loop and self.loop is None:
            for name in ("gain", "gain_margin", "delay_margin", "sample_margin"):
                self.notes[name] = "not computed: a model of this loop is past the limit of size"
        if self.findings and not self.findings.gain:
            self.notes["gain"] = (
                f"not computed: it takes up to {_MOST_MIXED} actuators that do not tile"
            )
        if self.findings:
            fed = self.findings.fed
            values = fed.margins.delay, fed.sample, *fed.floors
            for name, value in zip(_TIMING_LIMITS, values, strict=True):
                if np.isnan(value):
                    self.notes[name] = "none was found before the loop passed the limit of size"
        self.transient, note = self._transient() if self.is_stable else (None, "")
        if note:
            self.notes["peak"] = note
        self.changes: dict[str, sensitivity.Change | None] = {}
        for matrix in ("diffusion", "reaction"):
            self.changes[matrix], note = self._change(matrix) if self.is_stable else (None, "")
            if note:
                self.notes[f"{matrix}_margin"] = note

    @property
    def _is_decoupled(self) -> bool:
        return self.system.is_triangular and self.law.is_decoupled

    def _spectrum(self) -> tuple[float, NDArray[Any]]:
        system = self.system
        if not system.is_triangular:
            found = loop_spectrum(system, self.law)
            return found.growth, found.resolved
        count = system.sensors.modes
        head = head_poles(system, self.law)
        bound = tail_growth(system.equation, count, head.real.max(initial=-np.inf))
        unread = max(slow_count(system.equation, max(-bound, 0)) - count, 0) + _LISTED_POLES
        tail = block_model(system, count + spread_over(unread, 2**16)).poles
        poles = np.sort_complex(np.append(head, tail))[::-1]
        is_close = abs(bound - poles[0].real) < 1e-4 * system.equation.typical_rate
        return float(poles[0].real if is_close else bound), poles

    def _loops(self) -> Iterator[tuple[int, Loop]]:
        """Ever finer, each with its level."""
        system = self.system
        law = self.law
        if not system.is_triangular:
            for level in range(-1, _MOST_LEVELS):
                if (loop := element_loop(system, law, level)) is None:
                    return
                yield level, loop
        elif law.is_decoupled or law.measured + law.states <= _MOST_HEAD:
            yield 0, head_loop(system, law, _MOST_MODES)

    def _converged(self) -> _Finest:
        finest = _Finest(level=0)
        for level, loop in self._loops():
            if not self.is_stable:  # a pole may lie at zero
                poles = self.poles + _NEUTRAL * self.system.equation.typical_rate
                return _Finest(level, loop, frequencies(loop, poles))
            if loop.timing.sample_period and loop.growth(loop.timing) >= 0:
                continue  # too coarse for gains so high
            omega = frequencies(loop, self.poles)
            found = self._findings(loop, omega, finest.findings)
            doubts = () if self.system.is_triangular else _differing(found, finest.findings)
            finest = _Finest(level, loop, omega, found, doubts)
            if not doubts:
                break
        return finest

    def _findings(self, loop: Loop, omega: Array, before: Findings | None) -> Findings:
        law = self.law
        is_open = not (law.is_decoupled or law.D.any() or law.C.any())
        loops = [own for own in (loop, loop.unfed()) if own]
        found = [margins(own, omega) for own in loops]
        least_delay = min(own.delay for own in found)
        earlier = (before.fed, before.unfed) if before else (None, None)
        limits = []
        for own, its_margins, coarser in zip(loops, found, earlier, strict=False):
            if law.period and not is_open:
                delays, periods = timing_windows(own, its_margins.delay)
                its_margins = its_margins._replace(delay=delays.high)
                limits.append(Limits(its_margins, periods.high, (delays.low, periods.low)))
                continue
            guess = coarser.sample if coarser else None
            period = np.inf if is_open else sample_margin(own, self.poles, least_delay, guess)
            limits.append(Limits(its_margins, period))
        gain = unfed_gain = None
        if len(loops) > 1:
            unfed_gain = highest(partial(self.sizes, loops[1]), omega)[0]
        if loop.batch <= _MOST_MIXED or isinstance(law.mixing, TiledMixing):
            gain = highest(partial(self.sizes, loop), omega)
        return Findings(gain, limits[0], limits[1] if len(limits) > 1 else None, unfed_gain)

    def noise_gains(self, timing: Timing) -> tuple[float, float] | None:
        """The RMS of |u| and of ‖z‖ for a unit of noise; None if it is too large, or grows."""
        is_large = self.law.measured > _MOST_HEAD
        loop = None if is_large else element_loop(self.system, self.law, max(self._level, 2))
        if loop is None or loop.size_with(timing) > 2 * _MOST_HEAD or loop.growth(timing) >= 0:
            return None
        return noise_gains(loop, timing)

    @cached_property
    def _weights(self) -> Array:
        return self.system.weights(self.system.modes)

    def response(self, omega: Array) -> NDArray[Any]:
        """[frequency, reading, input]."""
        assert self.loop is not None
        omega = np.where(omega == 0, self.omega[0] / 100, omega)  # where an open pole may lie
        if not self._is_decoupled:
            return self.loop.response(omega, 0)
        own = self.loop.response(omega[:, None], np.arange(self.loop.batch))
        return (own * self._weights[:, None]).reshape(len(omega), self.law.measured, -1)

    def sizes(self, loop: Loop, omega: Array) -> Array:
        """The largest singular value of that."""
        if not self._is_decoupled:
            return np.linalg.norm(loop.response(omega, 0), 2, axis=(1, 2))
        own = np.linalg.norm(loop.response(omega[:, None], np.arange(loop.batch)), axis=(2, 3))
        if isinstance(self.law.mixing, TiledMixing):
            chosen = spread_over(self.system.sensors.modes, _MOST_MODES)
            return (own * np.abs(self.law.mixing.scales[chosen])).max(axis=1)
        return np.array([np.linalg.norm(row[:, None] * self._weights, 2) for row in own])

    def _transient(self) -> tuple[Transient | None, str]:
        """With any note on it."""
        found = None
        note = ""
        is_sampled = bool(self.law.period and self.law.inputs)
        if self.system.is_triangular and not is_sampled:
            found = modal_transient(self.system, self.law, -self.growth)
        else:
            for level in range(self._level - 1, _MOST_LEVELS):
                note = _UNCONFIRMED
                if (loop := element_loop(self.system, self.law, level)) is None:
                    break
                before = found
                transient: Callable[..., Transient] = loop_transient
                if is_sampled:
                    transient = partial(sampled_transient, self.system)
                found = transient(loop, -self.growth, is_sharp=True)
                if before and abs(before.peak / found.peak - 1) < _AGREEMENT:
                    return found, ""
        return (found, note) if found and np.isfinite(found.peak) else (None, _TOO_LARGE)

    def _change(self, matrix: str) -> tuple[sensitivity.Change | None, str]:
        """The least change of one entry that destabilises, with any note on it."""
        system = self.system
        law = self.law
        too_many = "not computed: there are too many entries, or the model is too large"
        entries = sensitivity.entries_of(system.equation, matrix)
        if not entries or len(entries) > sensitivity.MOST_ENTRIES:
            return None, too_many if entries else ""
        try:
            if system.is_triangular:
                return sensitivity.least_change(sensitivity.head_growths(system, law), entries), ""
            coarser = elements_of(system, self._level - 1)
            finer = elements_of(system, self._level)
            if not (coarser and finer) or len(finer.free) > _MOST_CHANGED:
                return None, too_many
            coarse = sensitivity.element_growths(system, law, coarser)
            fine = sensitivity.element_growths(system, law, finer)
            found = sensitivity.least_change(coarse if coarse(entries[0], 0) < 0 else fine, entries)
            return found and sensitivity.confirmed(found, fine), ""
        except (DesignError, ValueError):
            return None, _TOO_LARGE


def _differing(found: Findings, before: Findings | None) -> tuple[str, ...]:
    if before is None or not found.fed.margins.is_resolved:
        return tuple(found.numbers)
    agree = partial(math.isclose, rel_tol=_AGREEMENT)
    return tuple(
        name
        for name, values in found.numbers.items()
        if not all(map(agree, values, before.numbers[name]))
    )
