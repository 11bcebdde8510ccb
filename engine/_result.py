"""The result of a run."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ._problem import Problem
from ._run import Frame
from ._settings import Plan
from ._trend import trend
from ._version import VERSION
from .design import Controller, Plant
from .design._checks import Array

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes

Window = tuple[float, float] | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The frames of a run, with all that is needed to repeat it.

    Attributes:
        t, x: The saved times and positions.
        z: [t, component, x].
        norm: [t, component]: L² norms on the full grid.
        u: [t, input]: the inputs as applied.
        controller_state: [t, state].
        scenario: The scenario's tables, with every default filled in.
        controller: None for the open loop.
        status: "finished", "diverged" (the state stopped being finite), or "unfinished".
        peak_norm, peak_input: The largest ‖z‖ and |u_j| seen. Early on they are read between
            frames too, so they can exceed every saved value.
        error_estimate: The relative error, if the run was verified.
        version: Of the package that made the result.
    """

    t: Array = field(repr=False)
    x: Array = field(repr=False)
    z: Array = field(repr=False)
    norm: Array = field(repr=False)
    u: Array = field(repr=False)
    controller_state: Array = field(repr=False)
    scenario: dict[str, Any] = field(repr=False)
    controller: Controller | None
    status: str
    peak_norm: float = 0.0
    peak_input: float = 0.0
    error_estimate: float | None = None
    version: str = field(default=VERSION, repr=False)
    _node_data: dict[str, Array] = field(default_factory=dict, repr=False)
    _request: str = field(default="", repr=False)  # a digest of the scenario as it was given

    @property
    def finished(self) -> bool:
        return self.status == "finished"

    @property
    def plant(self) -> Plant:
        """The model; `scenario["actual"]`, if present, says how the simulated plant differs."""
        return Plant(**self.scenario["plant"])

    @property
    def initial(self) -> Any:
        """The initial data in a form that `simulate` takes: formulas, or values at the nodes."""
        return self._node_data.get("initial", self.scenario["simulation"]["initial"])

    @property
    def total_norm(self) -> Array:
        """‖z‖ at each frame."""
        with np.errstate(over="ignore"):
            return np.hypot.reduce(self.norm, axis=1)

    @property
    def observed_rate(self) -> float:
        """The decay rate of ‖z‖, fitted to the second half of the frames before any underflow."""
        return trend(self.t, self.total_norm)[0]

    @property
    def outcome(self) -> str:
        """Whether the state "decayed", "settled" at a level, or "diverged"."""
        return "diverged" if self.status == "diverged" else trend(self.t, self.total_norm)[1]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF-4 file that `load` reads. A file of that name is replaced whole."""
        from ._storage._write import save

        save(self, Path(path))

    def plot_surface(
        self,
        component: int = 1,
        *,
        scale: str = "linear",
        window: Window = None,
        backend: str = "auto",
        off_screen: bool | None = None,
    ) -> Any:
        """Draw z_i(t, x), and return the PyVista plotter, or Matplotlib axes without OpenGL.

        Args:
            component: i, counted from 1.
            scale: "linear", "log" for a signed logarithm, or "rate" for z·e^{δt}.
            window: The times to show, as (start, stop).
            backend: "auto", "pyvista" or "matplotlib".
            off_screen: Passed to the plotter; True to take screenshots without a window.
        """
        from ._pictures import draw_surface

        return draw_surface(self, component, scale, window, backend, off_screen)

    def plot_norms(self, *, window: Window = None) -> "list[Axes]":
        """Draw the norms and the inputs on log scales, and return the axes."""
        from ._pictures._curves import draw_norms

        return draw_norms(self, window)

    def plot_spectrum(self) -> "Axes":
        """Draw the model's open-loop and closed-loop spectra against −δ, and return the axes."""
        from ._pictures._spectrum import draw_spectrum

        return draw_spectrum(self)

    def animate(self, *, scale: str = "linear", window: Window = None) -> "FuncAnimation":
        """Animate the profiles. Use its `save("z.gif")`, or `to_jshtml()` in a notebook."""
        from ._pictures._animation import animate

        return animate(self, scale, window)

    def export_surface(self, path: str | os.PathLike[str]) -> None:
        """Write every state over (t, x) as a .vts file for ParaView."""
        from ._pictures._export import export

        export(self, Path(path))


def empty_result(problem: Problem, plan: Plan, frames: int = 0) -> Result:
    m, law = problem.plant.states, problem.law
    return Result(
        t=np.empty(frames),
        x=np.linspace(0, problem.plant.length, plan.points),
        z=np.empty((frames, m, plan.points)),
        norm=np.empty((frames, m)),
        u=np.empty((frames, law.inputs)),
        controller_state=np.empty((frames, law.states)),
        scenario=problem.scenario(plan),
        controller=problem.controller,
        status="unfinished",
        _node_data=problem.node_data(plan.cells),
    )


def frames_in(result: Result) -> Iterator[Frame]:
    for i in range(len(result.t)):
        yield Frame(*(getattr(result, name)[i] for name in Frame._fields))
