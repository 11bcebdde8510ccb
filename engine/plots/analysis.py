"""The pictures of an analysis: poles, the frequency response, and the worst growth."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from ..design.analysis import Margins, Study, Transient
from ..design.base import Array
from ..design.model import Loop
from ..design.spectral import spread_over
from .panels import GivenAxes, given_axes, panels_for

_LOCI = 48  # the most loops, or eigenvalues, that are drawn
_DEPTH = 1e-3  # of the loop's gain, below which nothing is drawn


def draw_study(study: Study, ax: GivenAxes = None) -> dict[str, list[Axes]]:
    """Any axes given are taken in this order, for as long as they last."""
    given = None if ax is None else given_axes(ax, 5)
    found = {"poles": [_poles(study, given and given[:1])]}
    if study.loop and (given is None or given[1:]):
        count = 3 if study.loop.law.c.any() or study.loop.law.d.any() else 1
        found["response"] = _response(study, study.loop, given and given[1 : 1 + count])
    used = sum(map(len, found.values()))
    if study.transient and (given is None or given[used:]):
        found["growth"] = [_growth(study.transient, given and given[used : used + 1])]
    for axes in itertools.chain(*found.values()):
        axes.grid(alpha=0.3)
    return found


def _poles(study: Study, ax: GivenAxes) -> Axes:
    (axes,) = panels_for(ax, (7, 4.4))
    poles = study.all_poles
    reach = max(5 * abs(study.growth), 1.1 * abs(poles[min(5, len(poles) - 1)].real))
    shown = (near := poles[poles.real >= -reach])[spread_over(len(near), 4096)]
    axes.plot(
        shown.real, shown.imag, "o", markersize=6 if len(shown) < 100 else 2, fillstyle="none"
    )
    axes.axvline(0, color="grey", linewidth=0.8)
    label = f"{'decays' if study.growth < 0 else 'grows'} at {abs(study.growth):.4g}"
    axes.axvline(study.growth, color="black", linestyle="--", linewidth=1, label=label)
    if np.abs(shown.imag).max() < 1e-4 * reach:
        axes.set_ylim(-1, 1)
    axes.set(xlabel="real part", ylabel="imaginary part", title="The slowest poles")
    axes.legend(loc="upper left")
    return axes


def _response(study: Study, loop: Loop, ax: GivenAxes) -> list[Axes]:
    omega = study.omega[1:]
    found = study.findings
    loci = loop.loci(omega, spread_over(loop.batch, _LOCI)[:, None])
    loci = np.take_along_axis(loci, np.argsort(-np.abs(loci), axis=2), axis=2)[..., :_LOCI]
    loci = loci.transpose(1, 0, 2).reshape(len(omega), -1)
    is_closed = bool(loci.any())
    sizes = study.sizes(loop, omega)
    marks = found.fed.margins.frequencies if found else ()
    level = (
        np.abs(loci).max(axis=1) / min(np.abs(loci).max(), 1)
        if is_closed
        else sizes / (sizes.max() or 1)
    )
    top = np.nanmax([omega[level >= 10 * _DEPTH].max(initial=omega[1]), *(3 * f for f in marks)])
    omega, loci, sizes = (part[omega <= top] for part in (omega, loci, sizes))
    size = (7.5, 8) if is_closed else (7.5, 4)
    panels = panels_for(ax, size, 3 if is_closed or ax else 1, sharex=True)
    panels[0].loglog(omega, np.where(sizes > 0, sizes, np.nan))
    panels[0].set(ylabel="from inputs to readings", title="The frequency response")
    panels[-1].set(xlabel="ω", xlim=omega[[0, -1]])
    if found and found.gain:
        panels[0].plot(
            max(found.gain[1], omega[0]),
            found.gain[0],
            "ko",
            clip_on=False,
            label=f"H∞ gain {found.gain[0]:.4g}",
        )
    if is_closed and len(panels) == 3:
        _draw_loci(panels[1], panels[2], omega, loci, found.fed.margins if found else None)
    for axes in panels:
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="lower left")
    return panels


def _draw_loci(
    size: Axes, phase: Axes, omega: Array, loci: NDArray[Any], margins: Margins | None
) -> None:
    """With the usual sign, so that the critical phase is −180°."""
    least = _DEPTH * min(np.abs(loci).max(), 1)
    loci = np.where(np.abs(loci) > least, loci, np.nan)
    size.loglog(omega, np.abs(loci), color="tab:blue", linewidth=1)
    phase.plot(omega, np.degrees(np.angle(loci)) - 180, ".", color="tab:blue", markersize=2)
    size.axhline(1, color="grey", linewidth=0.8)
    phase.axhline(-180, color="grey", linewidth=0.8)
    size.set(ylabel="loop gain, by eigenvalue")
    phase.set(ylabel="phase, degrees", ylim=(-365, 5), yticks=range(-360, 1, 90))
    if not margins:
        return
    for name, factor, at, colour in zip(
        ("low", "high"), margins[:2], margins.frequencies, ("tab:red", "tab:purple"), strict=False
    ):
        if 0 < factor < np.inf:
            label = f"{name} gain margin {factor:.4g}"
            size.plot(
                [max(at, omega[0])] * 2,
                [1, 1 / factor],
                "o-",
                color=colour,
                clip_on=False,
                label=label,
            )
    if np.isfinite(margins.frequencies[2]):
        at = margins.frequencies[2]
        turn = [-180, np.degrees(np.angle(np.exp(1j * margins.delay * at))) - 180]
        phase.plot(
            [at, at], turn, "o-", color="tab:green", label=f"delay margin {margins.delay:.4g}"
        )


def _growth(transient: Transient, ax: GivenAxes) -> Axes:
    (axes,) = panels_for(ax, (7, 4.4))
    axes.semilogy(*transient)
    at = transient.t[transient.norms.argmax()]
    axes.plot(at, transient.peak, "ko", label=f"peak {transient.peak:.4g} at t = {at:.3g}")
    axes.set(xlabel="t", ylabel="largest ‖z(t)‖ / ‖z(0)‖", title="The worst growth over time")
    axes.set_ylim(bottom=max(axes.get_ylim()[0], 0.01))
    if 0 < 30 * at < transient.t[-1]:
        axes.set(xscale="log", xlim=transient.t[[1, -1]])
    axes.legend(loc="lower left")
    return axes
