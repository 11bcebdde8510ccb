"""`analyse`: how robust a linear loop is."""

from __future__ import annotations  # so that `help` shows the aliases by their names

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .design.analysis import Change, Limits, Study
from .design.base import InputError, html_table, one_blas_thread
from .design.base import checks as check
from .design.laws import held_point
from .design.model import Controller, Plant, loop_of, terms_of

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
        sample_margin: The least `actual.sample_period` at which it is.
        unfed: Those three, and the `gain`, for an observer that is fed its own command and not the
            input really applied. That is the gain from a load that it does not know of. None
            without an observer.
        diffusion_margin: The entry of D with the least margin, counted from 1, and the relative
            change that makes the loop unstable, as in `{"entry": [2], "change": -0.3}`.
        reaction_margin: The same for Q.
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
    unfed: dict[str, Any] | None = field(repr=False)
    diffusion_margin: dict[str, Any] | None = field(repr=False)
    reaction_margin: dict[str, Any] | None = field(repr=False)
    notes: dict[str, str] = field(repr=False)
    _study: Study = field(repr=False)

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

    def _rows(self) -> dict[str, str]:
        def shown(value: float | None) -> str:
            return "unlimited" if value is None else f"{value:.4g}"

        def margin(name: str, value: Any) -> str:
            if name != "gain_margin":
                return shown(value)
            return f"from {shown(value[0] or 0)} to {shown(value[1])}"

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
            own = margin(name, getattr(self, name))
            other = self.unfed and margin(name, self.unfed[name])
            rows[name] = own + (
                f" ({other} if the observer is fed its own command)"
                if other not in (None, own)
                else ""
            )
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
        rows |= {
            name: f"{rows[name]}; {why}" if name in rows else why
            for name, why in self.notes.items()
        }
        return {name.replace("_", " "): text for name, text in rows.items()}

    def _repr_html_(self) -> str:
        return html_table("Report", self._rows())


def analyse(plant: Plant, controller: Controller | None = None) -> Report:
    """Find the poles, the worst peak, the H∞ gain and the margins of a loop, to about 10⁻³.

    They are those of the infinite-dimensional loop, and are computed, not proved. A nonlinear plant
    is linearised about the state that the controller holds, or else the one that is found from 0.

    Args:
        plant: What is controlled. Its coefficients may differ from the controller's model.
        controller: None for the plant alone. For an open loop with a gain, use `linear_controller`.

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
    if controller and plant != controller.plant:
        system = replace(system, plant=controller._linear_form_of(plant))
        proved = None
    if terms_of(system.plant).is_nonlinear and (point := held_point(plant, None, None, None)):
        system = replace(system, plant=point.linear)
    with one_blas_thread():
        study = Study(system, law, proved)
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
        notes=study.notes,
        _study=study,
        **_margins(found.fed if found else None),
    )
