"""`simulate`: a run from Python objects."""

from __future__ import annotations  # so that `help` shows the aliases by their names

from .design.base import Number, Numbers, PathName
from .design.model import Controller, Plant, names_of
from .result import Result, reporting
from .run.actual import Actual
from .run.initial import InitialData
from .run.problem import Problem
from .run.settings import Settings, SolverName
from .run.signals import SIGNAL_KEYS
from .runner import Options, Request, run_from_python
from .storage.folders import claim
from .storage.format import RESULT_NAME


def simulate(
    plant: Plant,
    controller: Controller | None = None,
    *,
    initial: InitialData,
    t_end: Number | None = None,
    cells: int | None = None,
    dt: Number | None = None,
    tolerance: Number | None = None,
    frames: int | None = None,
    times: Numbers | None = None,
    points: int = 513,
    solver: SolverName = "auto",
    threads: int | None = None,
    actual: Actual | None = None,
    input: Numbers | None = None,
    setpoint: Numbers | None = None,
    left_value: Numbers | None = None,
    right_value: Numbers | None = None,
    verify: bool = False,
    out: PathName | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Integrate the closed loop, or the open loop if `controller` is None.

    It is safe to call from several threads, and from forked workers.

    Args:
        plant: What is simulated. Its coefficients may differ from the controller's model.
        controller: From a design, or from a stored result.
        initial: z(0, x): m formulas or callables, one callable of x that gives m rows,
            an [m, k] array of equally spaced samples, or the name of a CSV or .npy file. In a
            formula, `steady` is that state's steady profile.
        t_end: The last time; by default the last of a list of `times`.
        cells: The number of intervals. Where only `dt` is given, it is chosen to match.
        dt: An upper bound on the step, which is chosen likewise. The adaptive solver takes its
            own steps, each with a relative error under 10·(dt/t_end)².
        tolerance: The relative error to reach, down to 1e-9; it is 1e-4 where neither `cells` nor
            `dt` is given. It sets the result's `error_estimate`, and a run that misses it warns.
            With both of those, the search for a resolution starts from them.
        frames: How many equally spaced times are saved, ends included; by default 201.
        times: The saved times, in place of `frames`; 0 and `t_end` are always among them. Or
            "log", for `frames` times that are dense early on.
        points: How many equally spaced positions are saved, ends included.
        solver: "grid", "eigenbasis", "adaptive", or "auto", which takes the quickest that applies.
            Stiff nonlinear terms move a run from "grid" to "adaptive", with a note.
        threads: The most threads to use; by default all cores. Small grids use one.
        actual: How the simulated loop differs from the model of the design.
        input: Formulas in t, one for each input, added to the controller's output.
        setpoint: Formulas in t, one for each reading, subtracted from what the controller gets;
            by default the readings in the steady state that it holds.
        left_value: γ₁ z + γ₂ z_x at the left end: formulas in t and in z1…zm there, one for each
            state. They add to the plant's own.
        right_value: Likewise. A boundary input adds to its state's.
        verify: Repeat the run at another resolution, to measure the result's `error_estimate`.
        out: A folder for result.nc, which is written as the run goes.
        resume: Go on with the unfinished result in `out`, to the numbers of an unbroken run.
        overwrite: Replace the result in `out`.
        progress: Show a progress bar.

    Returns:
        The frames, with all that is needed to repeat the run.

    Raises:
        InputError: An argument cannot be used.
        SimulationError: The run stopped early; its `result` holds the frames before that.

    Examples:
        >>> import rdcascade as rd
        >>> plant = rd.Plant(1, 12, 1, "dirichlet", "dirichlet")
        >>> result = rd.simulate(plant, initial="sin(pi*x)", t_end=1)
        >>> round(result.observed_rate, 2)  # π² − 12
        -2.13
    """
    signals = dict(zip(SIGNAL_KEYS, (input, setpoint, left_value, right_value), strict=True))
    problem = Problem.read(plant, controller, initial, actual, signals)
    with names_of(plant):
        settings = Settings.read(
            plant.states, t_end=t_end, cells=cells, dt=dt, frames=frames, points=points,
            solver=solver, threads=threads, tolerance=tolerance, times=times,
        )  # fmt: skip
    request = Request.of(problem, settings)
    with reporting(), claim(out, RESULT_NAME, resume, overwrite) as destination:
        options = Options(destination=destination, verify=verify, progress=progress)
        return run_from_python(request, options)
