"""`analyse`: how robust a linear loop is."""

from __future__ import annotations  # so that `help` shows the aliases by their names

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .design.analysis import LEAST_PERIOD, Change, Limits, Study, uncertainty_margin
from .design.base import Array, InputError, html_table, one_blas_thread
from .design.base import checks as check
from .design.laws import held_point
from .design.model import Controller, Plant, System, Timing, loop_of, reaction_sizes, terms_of
from .run.actual import Actual, Transmission, with_rig
from .run.mismatch import changed_plant

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_RESPONSE = 2**27  # complex entries, which are 2 GiB


def _limited(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _change(change: Change | None) -> dict[str, Any] | None:
    return change and {"entry": [i + 1 for i in change.parameter.entry], "change": change.share}


def _margins(limits: Limits | None) -> dict[str, Any]:
    low, high, delay, sample = map(_limited, limits.numbers if limits else [math.inf] * 4)
    return {"gain_margin": limits and [low, high], "delay_margin": delay, "sample_margin": sample}


def _span(margin: Any) -> str:
    if isinstance(margin, list):
        return f"from {_span(margin[0] or 0)} to {_span(margin[1])}"
    return "unlimited" if margin is None else f"{margin:.4g}"


def _room(margin: Any) -> float:
    """For a pair of factors, the one that is nearer to 1."""
    if isinstance(margin, list):
        return min(1 / margin[0] if margin[0] else math.inf, _room(margin[1]))
    return math.inf if margin is None else margin


@dataclass(frozen=True, eq=False, kw_only=True)
class Report:
    """What `analyse` found. None stands for a value that is unlimited, or does not apply.

    An unstable loop has poles and a frequency response alone.

    Attributes:
        decay_rate: Minus the largest real part of a pole.
        poles: The slowest poles, as complex numbers.
        peak: The largest ‖z(t)‖/‖z(0)‖ over all data and times, with ξ(0) = 0.
        state_units: The unit of each state in that norm. All are 1, unless the given units are
            over 100 times from those in which the couplings balance.
        gain: The H∞ norm from an addition to the inputs to the readings.
        gain_margin: [low, high]: the factors on all inputs between which the loop stays stable.
            Low is None if it stays so down to zero.
        delay_margin: The least `actual.delay` at which it is unstable.
        sample_margin: The least `actual.sample_period` at which it is. For a discrete law, each of
            these is the first above the loop's own value, with the other at its own.
        delay_floor: For a discrete law, the nearest delay below its own at which it is unstable.
        sample_floor: Likewise for the period, looking down to a tenth of it.
        input_rms: The RMS over time of |u|, all inputs together, under `actual.noise`.
        state_rms: That of ‖z‖.
        unfed: The three margins, and the `gain`, for an observer that is fed its own command and
            not the input really applied. That is the gain from a load that it does not know of.
            None without an observer, and for a discrete law.
        diffusion_margin: The entry of D with the least margin, counted from 1, and the relative
            change that makes the loop unstable, as in `{"entry": [2], "change": -0.3}`.
        reaction_margin: The same for Q.
        uncertainty_margin (float | None): The largest factor on the controller's `uncertainty`, or
            else on |Q|, under which the loop is proved stable. It is found when first asked for.
        notes: For each value that is missing or in doubt, why.

    Examples:
        >>> import rdcascade as rd
        >>> plant = rd.Plant(1, 12, 1, "dirichlet", "dirichlet")
        >>> rd.analyse(plant, rd.design_distributed(plant, 1)).reaction_margin["entry"]
        [1, 1]
    """

    decay_rate: float
    poles: NDArray[np.complex128] = field(repr=False)
    peak: float | None
    state_units: list[float] = field(repr=False)
    gain: float | None
    gain_margin: list[float | None] | None
    delay_margin: float | None
    sample_margin: float | None
    delay_floor: float | None = field(repr=False)
    sample_floor: float | None = field(repr=False)
    input_rms: float | None = field(repr=False)
    state_rms: float | None = field(repr=False)
    unfed: dict[str, Any] | None = field(repr=False)
    diffusion_margin: dict[str, Any] | None = field(repr=False)
    reaction_margin: dict[str, Any] | None = field(repr=False)
    notes: dict[str, str] = field(repr=False)
    _study: Study = field(repr=False)
    _bounds: Array | None = field(repr=False)

    @cached_property
    def uncertainty_margin(self) -> float | None:
        study = self._study
        if not study.is_stable:
            return None
        bounds = reaction_sizes(study.system.plant) if self._bounds is None else self._bounds
        with one_blas_thread():
            margin, note = uncertainty_margin(study.system, study.law, bounds)
        if note:
            self.notes["uncertainty_margin"] = note
        return margin

    def frequency_response(self, omega: ArrayLike) -> NDArray[np.complex128]:
        """The closed loop from an addition to the inputs to the readings, at s = iω.

        Returns:
            An array [frequency, reading, input]. Its largest singular value peaks at `gain`.

        Raises:
            InputError: The loop has no inputs or no readings, or the array would be too large.

        Examples:
            >>> import rdcascade as rd
            >>> plant = rd.Plant(1, 0, 1, "dirichlet", "neumann")
            >>> rig = rd.linear_controller(plant, actuators=["x"], sensors={"weight": 1})
            >>> round(float(abs(rd.analyse(plant, rig).frequency_response([0])[0, 0, 0])) * 24, 6)
            5.0
        """
        points = check.vector(omega, "omega")
        law = self._study.law
        if self._study.loop is None:
            raise InputError(
                "omega", self.notes.get("gain", "the loop has no inputs, or no readings")
            )
        is_whole = self._study.loop.batch in (1, law.inputs)
        if len(points) * law.measured * law.inputs > _MOST_RESPONSE or not is_whole:
            raise InputError(
                "omega",
                f"the response is past the limit of {_MOST_RESPONSE:,} entries, or of 2,048 modes",
            )
        with one_blas_thread():
            return self._study.response(points)

    def plot(self, *, ax: Axes | Sequence[Axes] | None = None) -> list[Axes]:
        """Draw the poles, the frequency response with the margins, and the worst growth over time.

        With `ax`, as many panels are drawn as there are axes, in that order.

        Returns:
            The axes of those that apply.

        Examples:
            >>> import rdcascade as rd
            >>> plant = rd.Plant(1, 12, 1, "dirichlet", "dirichlet")
            >>> len(rd.analyse(plant, rd.design_distributed(plant, 1)).plot())
            5
        """
        from .plots.analysis import draw_study

        return [axes for panels in draw_study(self._study, ax).values() for axes in panels]

    def _margin_words(self, name: str) -> str:
        """Where there are two, the smaller comes first."""
        own = getattr(self, name)
        law = self._study.law
        if law.period and name != "gain_margin":
            period, delay = law.timing
            nominal, least = (
                (delay, 0) if name == "delay_margin" else (period, LEAST_PERIOD * period)
            )
            floor_name = name.replace("margin", "floor")
            floor = getattr(self, floor_name)
            low = f"{floor:.6g}" if floor else f"{least:.6g} or less" if least else "0"
            high = "unlimited" if own is None else f"{own:.6g}"
            if floor_name in self.notes:
                low = "an unknown floor"
            if own is None and name in self.notes:
                high = "an unknown limit"
            return f"stable from {low} to {high}, about the loop's own {nominal:.6g}"
        other = self.unfed[name] if self.unfed else own
        words, other_words = _span(own), _span(other)
        if words == other_words:
            return words
        if _room(other) < _room(own):
            return f"{other_words} if the law is fed its own command; {words} if the input applied"
        return f"{words} ({other_words} if the law is fed its own command)"

    def _rows(self) -> dict[str, str]:
        poles = [
            f"{p.real:.5g}" + (f" ± {p.imag:.5g}i" if p.imag > 1e-6 * abs(p) else "")
            for p in self.poles
            if p.imag >= -1e-6 * abs(p)
        ]
        rows = {
            "decay rate": f"{self.decay_rate + 0:.6g}"
            + (
                " (not stable, so it has no peak, gain or margins)"
                if not self._study.is_stable
                else ""
            ),
            "slowest poles": ", ".join(poles[:4]),
        }
        if self.peak:
            rows["peak"] = f"{self.peak:.4g} times the start, for the worst data"
            if any(unit != 1 for unit in self.state_units):
                units = ", ".join(f"{unit:.3g}" for unit in self.state_units)
                rows["peak"] += f", with the states in units of {units}"
        if self.gain is not None:
            rows["gain"] = f"{self.gain:.4g} (H∞, from an addition to the inputs to the readings)"
            if self.unfed:
                rows["gain"] += f"; {self.unfed['gain']:.4g} from one that the observer is not told"
        for name in _margins(None) if self.gain_margin else ():
            rows[name] = self._margin_words(name)
        if self.input_rms is not None:
            rows["input_rms"] = f"{self.input_rms:.4g}, under the sensors' noise"
            rows["state_rms"] = f"{self.state_rms:.4g}"
        for name, letter in (("diffusion_margin", "D"), ("reaction_margin", "Q")):
            if least := getattr(self, name):
                rows[name] = (
                    f"{letter}{least['entry']} has the least margin: a change of "
                    f"{100 * least['change']:+.3g}% destabilises"
                )
            elif self._study.is_stable and name not in self.notes:
                rows[name] = (
                    f"no entry of {letter} destabilises within "
                    f"{'−95% and +' if letter == 'D' else '±'}400%"
                )
        if self.uncertainty_margin:
            owner = "|Q|" if self._bounds is None else "the uncertainty"
            proof = "" if "uncertainty_margin" in self.notes else "proved "
            rows["uncertainty_margin"] = (
                f"{proof}stable under every added term within {self.uncertainty_margin:.4g} times "
                f"{owner}"
            )
        rows |= {
            name: f"{rows[name]}; {why}" if name in rows else why
            for name, why in self.notes.items()
        }
        return {name.replace("_", " "): text for name, text in rows.items()}

    def _repr_html_(self) -> str:
        return html_table("Report", self._rows())


def _noise_response(study: Study, timing: Timing, noise: float) -> list[float | None]:
    if not (noise and study.loop and study.is_stable):
        return [None, None]
    gains = study.noise_gains(timing) if timing.sample_period else None
    if gains is None:
        why = "noise is drawn at each sample, so it needs a sample_period"
        if timing.sample_period:
            why = "the sampled loop is unstable, or past the limit of size"
        study.notes["input_rms"] = f"not computed: {why}"
        return [None, None]
    return [noise * gain for gain in gains]


def analyse(
    plant: Plant, controller: Controller | None = None, *, actual: Actual | None = None
) -> Report:
    """Find the poles, the worst peak, the H∞ gain and the margins of a loop, to about 10⁻³.

    They are those of the infinite-dimensional loop, and are computed, not proved. A nonlinear plant
    is linearised about the state that the controller holds, or else the one that is found from 0.

    Args:
        plant: What is controlled. Its coefficients may differ from the controller's model.
        controller: None for the plant alone. For an open loop with a gain, use `linear_controller`.
        actual: Its coefficients are the plant's, and its period and delay are a discrete law's.
            Its noise, at its period, gives the RMS values. The rest is left out.

    Returns:
        The report. What is too large to compute is None, and is named in its `notes`.

    Raises:
        InputError: An argument cannot be used.
        DesignError: Even the poles are past the limit of size or of precision.

    Examples:
        >>> import rdcascade as rd
        >>> plant = rd.Plant(1, 0, 1, "neumann", "neumann")
        >>> law = rd.linear_controller(plant, {"D": -2}, actuators=["1"], sensors={"weight": 1})
        >>> report = rd.analyse(plant, law)
        >>> round(report.delay_margin, 4), round(report.sample_margin, 4)  # π/4 and 1
        (0.7854, 1.0)
    """
    system, law = loop_of(plant, controller)
    proved = controller.certified_rate if controller else None
    if not isinstance(actual, Actual | None):
        raise InputError("actual", f"expected an Actual or None, got {check.show(actual)}")
    transmission = Transmission.of(with_rig(actual or Actual(), controller))
    timing = Timing(transmission.sample_period, transmission.delay)
    if law.period and timing != law.timing:
        law = replace(law, timing=timing)
        proved = None
    if actual:
        plant = changed_plant(plant, actual)
        system = system if controller else System.open(plant)
    if controller and plant != controller.plant:
        system = replace(system, plant=controller._linear_form_of(plant))
        proved = None
    if terms_of(system.plant).is_nonlinear and (point := held_point(plant, None, None, None)):
        system = replace(system, plant=point.linear)
    with one_blas_thread():
        study = Study(system, law, proved)
        input_rms, state_rms = _noise_response(study, timing, transmission.noise)
    found = study.findings
    transient = study.transient
    return Report(
        decay_rate=0.0 - study.growth,
        poles=study.poles.astype(complex),
        peak=transient.peak if transient else None,
        gain=found.gain[0] if found and found.gain else None,
        unfed=_margins(found.unfed) | {"gain": found.unfed_gain} if found and found.unfed else None,
        state_units=system.units.tolist(),
        diffusion_margin=_change(study.changes["diffusion"]),
        reaction_margin=_change(study.changes["reaction"]),
        delay_floor=_limited(found.fed.floors[0]) if found else None,
        sample_floor=_limited(found.fed.floors[1]) if found else None,
        input_rms=input_rms,
        state_rms=state_rms,
        notes=study.notes,
        _study=study,
        _bounds=controller._goals.uncertainty if controller else None,
        **_margins(found.fed if found else None),
    )
