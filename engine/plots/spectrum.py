"""The model's spectrum, without and with the controller."""

import numpy as np
from matplotlib.axes import Axes

from ..design.model import (
    Controller,
    Plant,
    decoupled_poles,
    equation_of,
    irregularity,
    plant_spectrum,
    require_linear,
)
from ..design.spectral import eigenvalues_at, slow_count, spread_over
from ..run.record import Record
from .panels import GivenAxes, panels_for

_DRAWN_MODES = 4096  # more would only be drawn over these


def _placed(controller: Controller) -> np.ndarray:
    if controller.modes <= _DRAWN_MODES or controller.mode_gains is None:
        return controller.poles
    system = controller._system
    chosen = spread_over(controller.modes, _DRAWN_MODES)
    return decoupled_poles(system, system.modes.eigenvalues[chosen], controller.mode_gains[chosen])


def _modal_poles(
    plant: Plant, controller: Controller | None, left: float
) -> tuple[np.ndarray, np.ndarray]:
    """Those of the open loop, and the ones among them that the controller leaves alone."""
    equation = equation_of(plant)
    modes = controller.modes if controller else 0
    count = max(slow_count(equation, -left), modes, 1)
    numbers = spread_over(count, _DRAWN_MODES)
    poles = np.linalg.eigvals(equation.blocks(eigenvalues_at(equation.domain, numbers + 1)))
    return poles.ravel(), poles[numbers >= modes].ravel()


def draw_spectrum(result: Record, ax: GivenAxes = None) -> Axes:
    plant = result._linear
    require_linear(plant)
    controller = result.controller
    rate = (controller and controller.decay_rate) or 0.0
    growth = plant.open_loop_growth
    placed = _placed(controller) if controller else np.zeros(0)
    edge = max(rate, -growth, 0 if rate else -max(placed.real, default=0))
    left = -edge - 1.5 * max(growth + edge, edge, equation_of(plant).crossing_rate)
    if len(placed):
        left = min(left, max(1.1 * placed.real.min(), 4 * left))
    if irregularity(plant):
        poles = alone = plant_spectrum(plant).resolved
        left = min(left, 1.1 * poles[min(3, len(poles) - 1)].real) if not controller else left
    else:
        poles, alone = _modal_poles(plant, controller, left)
    size = 7 if (poles.real >= left).sum() < 60 * plant.states else 3
    (axes,) = panels_for(ax, (7.5, 4.6))

    def mark(values: np.ndarray, **style: object) -> int:
        shown = values[values.real >= left]
        axes.plot(shown.real, shown.imag, linestyle="", markersize=size, **style)  # type: ignore[arg-type]
        return len(values) - len(shown)

    mark(poles.ravel(), marker="x", color="tab:red", label="open loop")
    axes.axvline(0, color="grey", linewidth=0.8)
    if controller and controller._system.is_triangular:
        mark(alone, marker="o", fillstyle="none", color="tab:grey", label="closed loop: left alone")
        if hidden := mark(placed, marker="o", color="tab:blue", label="closed loop: placed"):
            count = f"{hidden:,}" if controller.modes <= _DRAWN_MODES else "more"
            axes.set_title(f"{count} placed pole(s) lie further left", loc="left", fontsize="small")
    elif controller:
        mark(placed, marker="o", fillstyle="none", color="tab:blue", label="closed loop")
    if rate:
        axes.axvline(-rate, color="black", linestyle="--", linewidth=1, label=f"−δ = −{rate:g}")
    axes.set(xlabel="real part", ylabel="imaginary part")
    if np.abs(axes.dataLim.intervaly).max() < 1e-4 * abs(left):  # all real, but for round-off
        axes.set_ylim(-1, 1)
    axes.grid(alpha=0.3)
    if ax is None:
        axes.figure.legend(loc="outside upper center", ncols=4, frameon=False, columnspacing=1)
    else:
        axes.legend()
    return axes
