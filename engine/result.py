"""The result of a run: its plain data, with the ways to store and draw it."""

from __future__ import annotations  # so that `help` shows the aliases by their names

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from .design.base import Numbers, PathName, RdcascadeError, html_table
from .resolution.spectrum import linear_growth
from .run.errors import RunError
from .run.outcome import Outcome, Verdict, judge
from .run.problem import Problem
from .run.record import Record, Window, stored_problem
from .storage.ownership import unless_owned
from .summary import run_rows

if TYPE_CHECKING:
    import pyvista
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes

Scale = Literal["linear", "log", "rate"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Record):
    """The frames of a run, with all that is needed to repeat it.

    Attributes:
        t (Array): The saved times.
        x (Array): The saved positions.
        z (Array): The state, as [t, component, x].
        norm (Array): The L² norms on the full grid, as [t, component].
        departure (Array): Those of z − z̄, where the loop holds a steady state z̄ that is not zero;
            else it has no columns. The rate and the outcome are then those of this departure.
        total_norm (Array): ‖z‖ at each frame.
        u (Array): The inputs as applied, as [t, input].
        controller_state (Array): ξ, as [t, state].
        y (Array): The sensors' true readings, as [t, sensor]: no noise, sampling or setpoint.
        peak_norm (float): The largest ‖z‖ seen. Early on it is read between frames too, so it can
            exceed every saved value.
        peak_input (float): The largest |u_j|, likewise.
        observed_rate (float): The slope of −log ‖z‖ over the second half of the time before any
            underflow. Nearly equal poles decay like tᵏe^(−δt), so over a short run it can lie
            below the certified rate.
        outcome (str): Whether the state "decayed", "settled" at a level, or "diverged"; or
            "undecided". A linear loop is judged by its spectrum.
        outcome_reason (str): Why, in words.
        status (str): "finished", "diverged" (the state stopped being finite), or "unfinished".
        finished (bool): Whether the status is "finished".
        error_estimate (float | None): The relative error; None where it was not checked.
        scenario (dict): The scenario's tables, with every default filled in.
        plant (Plant): The model; `scenario["actual"]` says how the simulated plant differs.
        controller (Controller | None): None for the open loop.
        initial (list[str] | Array): The initial data in a form that `simulate` takes.
        version (str): Of the package that made the result.

    Examples:
        >>> import rdcascade as rd
        >>> result = rd.Scenario.load("turing").run()
        >>> result.z.shape, result.outcome
        ((201, 2, 513), 'decayed')
    """

    @property
    def outcome(self) -> Outcome:
        return self._verdict.outcome

    @property
    def outcome_reason(self) -> str:
        return self._verdict.reason

    @cached_property
    def _verdict(self) -> Verdict:
        return self._judged(None)

    def _judged(self, problem: Problem | None) -> Verdict:
        """`problem` is its own, where that is at hand."""
        if self.status == "diverged":
            return Verdict("diverged", "the state stopped being finite")
        if len(self.t) < 2:
            return Verdict("undecided", "there are too few frames to tell")

        problem = problem or stored_problem(self)
        trend = self._trend
        growth = None
        is_dear = problem.physics.equation.varies and trend.is_clear_decay
        if not (is_dear or self._resolution.get("is_stepped")):
            growth = linear_growth(problem)
        last = self.z[len(self.t) - 1] - problem.physics.steady_at(self.x)
        verdict = judge(trend, problem.physics, growth, self.t, self.u, last)
        size = "‖z − z̄‖" if problem.physics.point else "‖z‖"
        return verdict._replace(reason=verdict.reason.replace("‖z‖", size))

    def _repr_html_(self) -> str:
        frames = {"saved": f"{len(self.t)} times, {len(self.x)} positions; {self.status}"}
        return html_table("Result", run_rows(self, self._verdict) | frames)

    def save(self, path: PathName) -> None:
        """Write a NetCDF-4 file that `load` reads. A file of that name is replaced whole.

        Raises:
            SimulationError: The file cannot be written.

        Examples:
            >>> import rdcascade as rd
            >>> result = rd.Scenario.load("turing").run()
            >>> result.save("turing.nc")
        """
        from .storage.write import save_record

        with reporting(), unless_owned(Path(path)):
            save_record(self, Path(path))

    def plot_surface(
        self,
        component: int = 1,
        *,
        scale: Scale = "linear",
        window: Window = None,
        backend: Literal["auto", "pyvista", "matplotlib"] = "auto",
        off_screen: bool | None = None,
        ax: Axes | None = None,
    ) -> pyvista.Plotter | Axes:
        """Draw z_i(t, x).

        Args:
            component: i, counted from 1.
            scale: "linear", "log" for a signed logarithm, or "rate" for z·e^(δt).
            window: The times to show, as (start, stop), or "all". By default the linear scale shows
                the time in which something happens, and the others all of it.
            backend: "auto" takes PyVista where there is OpenGL.
            off_screen: Passed to the plotter; True to take screenshots without a window.
            ax: Matplotlib's 3D axes to draw on.

        Returns:
            The PyVista plotter, or Matplotlib axes. A notebook shows either. The figure of the
            axes can be saved as PDF or SVG.

        Raises:
            InputError: An argument cannot be used, or there are fewer than two frames to draw.

        Examples:
            >>> import rdcascade as rd
            >>> result = rd.Scenario.load("turing").run()
            >>> axes = result.plot_surface(2, scale="log", backend="matplotlib")
        """
        from .plots.surface import View, draw_surface

        return draw_surface(self, component, View(scale, window), backend, off_screen, ax)

    def plot_map(
        self,
        component: int = 1,
        *,
        scale: Scale = "linear",
        window: Window = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw z_i as a flat map over (t, x). The arguments are those of `plot_surface`.

        Returns:
            The axes.

        Raises:
            InputError: As for `plot_surface`.

        Examples:
            >>> import rdcascade as rd
            >>> result = rd.Scenario.load("turing").run()
            >>> result.plot_map(2).get_ylabel()
            'x'
        """
        from .plots.flat import View, draw_map

        return draw_map(self, component, View(scale, window), ax)

    def plot_profiles(
        self, component: int = 1, *, times: Numbers | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw z_i against x, at the frames nearest to `times`; by default at six.

        Returns:
            The axes.

        Raises:
            InputError: As for `plot_surface`, or a time lies outside the run.

        Examples:
            >>> import rdcascade as rd
            >>> result = rd.Scenario.load("turing").run()
            >>> len(result.plot_profiles(times=[0, 1, 4]).lines)
            3
        """
        from .plots.flat import View, draw_profiles

        return draw_profiles(self, component, times, View(), ax)

    def plot_norms(
        self, *, window: Window = None, ax: Axes | Sequence[Axes] | None = None
    ) -> list[Axes]:
        """Draw the norms, the inputs and the readings, over the times in `window`.

        With `ax`, as many of those are drawn as there are axes.

        Returns:
            The axes of the norms, and those of the inputs and the readings if there are any.

        Raises:
            InputError: There are fewer than two frames to draw.

        Examples:
            >>> import rdcascade as rd
            >>> result = rd.Scenario.load("turing").run()
            >>> norms, inputs = result.plot_norms(window=(0, 10))
        """
        from .plots.curves import draw_norms

        return draw_norms(self, window, ax)

    def plot_spectrum(self, *, ax: Axes | None = None) -> Axes:
        """Draw the model's open-loop and closed-loop spectra against −δ.

        Returns:
            The axes.

        Examples:
            >>> import rdcascade as rd
            >>> result = rd.Scenario.load("turing").run()
            >>> result.plot_spectrum().get_xlabel()
            'real part'
        """
        from .plots.spectrum import draw_spectrum

        return draw_spectrum(self, ax)

    def animate(self, *, scale: Scale = "linear", window: Window = None) -> FuncAnimation:
        """Animate the profiles, with `scale` and `window` as in `plot_surface`.

        Returns:
            A Matplotlib animation, which a notebook plays. By default it covers the whole run.

        Raises:
            InputError: As for `plot_surface`.

        Examples:
            >>> import rdcascade as rd
            >>> result = rd.Scenario.load("turing").run()
            >>> result.animate(window=(0, 0.4)).save("z.gif", writer="pillow")
        """
        from .plots.animation import View, animate

        return animate(self, View(scale, window))

    def export_surface(self, path: PathName) -> None:
        """Write every state over (t, x): a .vts file for ParaView, or an .html page.

        Raises:
            InputError: The name ends in neither.
            SimulationError: The file cannot be written.

        Examples:
            >>> import rdcascade as rd
            >>> result = rd.Scenario.load("turing").run()
            >>> result.export_surface("turing.vts")
        """
        from .plots.export import export

        with reporting():
            export(self, Path(path))


class SimulationError(RdcascadeError):
    """A run stopped early, or a file could not be written.

    Attributes:
        result: The frames before a run stopped.

    Examples:
        >>> import rdcascade as rd
        >>> plant = rd.Plant(1, 100, 1, "neumann", "neumann")
        >>> try:
        ...     rd.simulate(plant, initial=1, t_end=10, dt=1e-4)
        ... except rd.SimulationError as error:
        ...     error.result.status, float(error.result.t[-1])
        ('diverged', 7.05...)
    """

    result: Result | None = None


@contextmanager
def reporting(so_far: Callable[[], Result | None] = lambda: None) -> Iterator[None]:
    """Turn a `RunError` from below into the error that users catch."""
    try:
        yield
    except RunError as cause:
        error = SimulationError(cause.key, cause.message)
        error.result = so_far()
        raise error from None


def as_result(record: Record) -> Result:
    return Result(**{item.name: getattr(record, item.name) for item in fields(record)})


def in_memory(record: Record) -> Result:
    """With z read, if it was on disk."""
    return replace(as_result(record), z=record.z[: len(record.t)])


def load(path: PathName) -> Result:
    """Read a result file, or the result.nc in a folder.

    Returns:
        The result, with all its frames in memory.

    Raises:
        InputError: The file is missing, damaged, or of a newer format.

    Examples:
        >>> import rdcascade as rd
        >>> _ = rd.Scenario.load("turing").run(out="turing", overwrite=True)
        >>> rd.load("turing").finished
        True
    """
    from .storage.read import read_record

    return in_memory(read_record(Path(path)))
