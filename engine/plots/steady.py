"""A steady state, and a branch of them."""

import itertools

import numpy as np
from matplotlib.axes import Axes

from ..design.model import OperatingPoint
from ..design.steady import BranchData
from .labels import axis_label, state_label
from .panels import GivenAxes, panels_for

_POINTS = 1025  # about one to a pixel in print
_MARKS = {"fold": ("o", "black"), "hopf": ("s", "tab:orange"), "branch point": ("D", "tab:green")}


def draw_steady(point: OperatingPoint, growth: float, ax: GivenAxes = None) -> list[Axes]:
    plant = point.plant
    x = np.union1d(np.linspace(0, plant.length, _POINTS), point.features.panels)
    panels = panels_for(ax, (7, min(1.8 + 2 * plant.states, 14)), plant.states, sharex=True)
    for state, (axes, values) in enumerate(zip(panels, point(x), strict=False)):
        axes.plot(x, values)
        axes.set(ylabel=state_label(plant, state), xlim=x[[0, -1]])
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.grid(alpha=0.3)
    panels[0].set_title(f"The steady state, whose growth rate is {growth:.4g}".replace("-", "−"))
    panels[-1].set_xlabel(axis_label(plant, "x"))
    return panels


def draw_branch(branch: BranchData, name: str, ax: GivenAxes = None) -> list[Axes]:
    panels = panels_for(ax, (7, 6.4), 2, sharex=True, height_ratios=[5, 2])
    growth = branch.growth
    # The line changes its style where the growth, taken as straight between two points, is zero.
    crossings = np.flatnonzero((growth[:-1] > 0) != (growth[1:] > 0))
    zeros = crossings + growth[crossings] / (growth[crossings] - growth[crossings + 1])
    numbers = np.arange(len(growth))
    for axes, heights in zip(panels, (branch.norms, growth), strict=False):
        for first, last in itertools.pairwise([0, *zeros, numbers[-1]]):
            places = np.concatenate(
                [[first], numbers[(numbers > first) & (numbers < last)], [last]]
            )
            is_stable = np.interp((first + last) / 2, numbers, growth) <= 0
            axes.plot(
                *(np.interp(places, numbers, series) for series in (branch.values, heights)),
                color="tab:blue" if is_stable else "tab:red",
                linestyle="-" if is_stable else "--",
                label="stable" if is_stable else "unstable",
            )
        axes.grid(alpha=0.3)
    for event in branch.events:
        marker, colour = _MARKS[event.kind]
        label = "Hopf point" if event.kind == "hopf" else event.kind
        panels[0].plot(event.value, event.norm, marker, color=colour, label=label)
    handles, labels = panels[0].get_legend_handles_labels()
    named = dict(zip(labels, handles, strict=True))
    panels[0].legend(named.values(), named.keys())
    panels[0].set_ylabel("‖z‖")
    if len(panels) > 1:
        panels[1].axhline(0, color="grey", linewidth=0.8)
        panels[1].set_ylabel("growth rate")
    panels[-1].set_xlabel(name)
    return panels
