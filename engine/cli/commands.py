"""The commands and their options. Each imports only what it needs."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..design.base import InputError
from ..design.base import checks as check
from ..result import as_result
from ..run.progress import progress_bar
from ..run.version import VERSION
from ..scenario.files import bundled, find_bundled
from ..storage.folders import FORMATS, claim_default
from ..storage.format import RESULT_NAME, SWEEP_NAME
from ..summary import design_rows
from .output import print_rows, say
from .reports import design_object

if TYPE_CHECKING:
    from ..scenario.tables import Scenario

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_SCENARIO = typer.Argument(help="A TOML file, or a bundled name.", show_default=False)
Source = Annotated[str, _SCENARIO]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Override a key; no value removes it."),
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="By default a new folder in results/.")
]
NoPlots = Annotated[bool, typer.Option("--no-plots", help="Draw no pictures.")]
Resume = Annotated[bool, typer.Option("--resume", help="Go on with an unfinished result.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an existing result.")]


Format = Annotated[str, typer.Option("--format", help='Of the pictures: "png", "pdf" or "svg".')]


def _scenario(source: str, changes: list[str] | None) -> "Scenario":
    from ..scenario.keys import parse_value, split_assignment
    from ..scenario.tables import Scenario

    scenario = Scenario.load(source)
    for change in changes or []:
        key, text = split_assignment(change, "--set")
        scenario = scenario.changed(key, parse_value(text))
    return scenario


def _print_version(asked: bool) -> None:
    if asked:
        print(VERSION)
        raise typer.Exit


@app.callback()
def top(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Stabilise coupled reaction-diffusion equations, and simulate the closed loop.

    Exit status: 0 done, 2 bad input, 3 no design, 4 the run failed, 130 interrupted.
    """


@app.command()
def example(name: Annotated[str | None, typer.Argument(help="A bundled scenario.")] = None) -> None:
    """List the bundled scenarios, or print one to start from."""
    if name is not None:
        print(find_bundled(name).read_text("utf-8"), end="")
        return
    print_rows(
        {name: path.read_text("utf-8").split("\n")[0][2:] for name, path in bundled().items()}
    )


@app.command()
def steady(
    scenario: Source,
    vary: Annotated[
        str | None,
        typer.Option(
            metavar="KEY=START:STOP", help="Follow the branch through it, within a range."
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one object.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Draw a picture there.")] = None,
    kind: Format = "png",
    changes: Changes = None,
) -> None:
    """Find the steady state from control.about, or else from simulation.initial."""
    from .steady_command import report_steady

    report_steady(_scenario(scenario, changes), vary, as_json, out, kind)


@app.command()
def design(
    scenario: Source,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one object, with the matrices.")
    ] = False,
    export: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the law: .json, .mat, .npz or .h.")
    ] = None,
    changes: Changes = None,
) -> None:
    """Design a controller, and report its certificate."""
    chosen = _scenario(scenario, changes)
    plant = chosen.plant
    controller = chosen.design()
    if export:
        if controller is None:
            raise InputError("--export", 'there is no law, since actuation is "none"')
        controller.export(export)
    if as_json:
        print(json.dumps(design_object(plant, controller)))
    else:
        print_rows(design_rows(plant, controller) | ({"exported": str(export)} if export else {}))


@app.command()
def analyse(
    scenario: Source,
    as_json: Annotated[bool, typer.Option("--json", help="Print one object.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Draw pictures there.")] = None,
    basin: Annotated[
        bool, typer.Option("--basin", help="Find by runs how large a departure it survives.")
    ] = False,
    kind: Format = "png",
    changes: Changes = None,
) -> None:
    """Report the loop's poles, worst peak, H-infinity gain and margins."""
    from .analyse_command import analyse_scenario

    analyse_scenario(_scenario(scenario, changes), as_json, out, kind, basin)


@app.command()
def run(
    scenario: Annotated[str | None, _SCENARIO] = None,
    out: Out = None,
    no_plots: NoPlots = False,
    verify: Annotated[
        bool, typer.Option("--verify", help="Estimate the error by a second run.")
    ] = False,
    resume: Resume = False,
    overwrite: Overwrite = False,
    changes: Changes = None,
) -> None:
    """Design, simulate into DIR/result.nc, and draw."""
    from .run_command import run_scenario

    if scenario is None and (changes or not (resume and out)):
        raise InputError(
            "SCENARIO", "give a TOML file or a bundled name; `rdcascade example` lists those"
        )
    chosen = None if scenario is None else _scenario(scenario, changes)
    if chosen is not None:
        chosen._check_run()
    with claim_default(out, chosen.name if chosen else "", RESULT_NAME, resume, overwrite) as place:
        run_scenario(chosen, place, not no_plots, verify)


@app.command()
def plot(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result's folder, or its file.")],
    scale: Annotated[
        str, typer.Option(help='"linear", "log" (signed), or "rate" for z times exp(rate * t).')
    ] = "linear",
    window: Annotated[
        tuple[float, float] | None, typer.Option(metavar="START STOP", help="The times to show.")
    ] = None,
    whole: Annotated[
        bool, typer.Option("--all", help="Show the whole run, quiet times too.")
    ] = False,
    kind: Format = "png",
    html: Annotated[
        bool, typer.Option("--html", help="Also write surface.html, to turn and zoom.")
    ] = False,
    flat: Annotated[bool, typer.Option("--map", help="Also draw flat maps over (t, x).")] = False,
    profiles: Annotated[
        bool, typer.Option("--profiles", help="Also draw profiles at a few times.")
    ] = False,
    animate: Annotated[bool, typer.Option("--animate", help="Also write profiles.gif.")] = False,
    export: Annotated[
        bool, typer.Option("--export", help="Also write surface.vts for ParaView.")
    ] = False,
    show: Annotated[bool, typer.Option("--show", help="Open the surfaces in a window.")] = False,
) -> None:
    """Draw a stored result, or a stored sweep, again."""
    from ..plots import files
    from ..plots.data import View
    from ..plots.page import write_page
    from ..storage.read import read_record
    from ..storage.sweep_file import read_table

    source = folder
    folder = folder if folder.is_dir() else folder.parent
    kind = check.keyword(kind, "--format", FORMATS)
    if whole and window:
        raise InputError("--all", "cannot go with --window")
    has_run = (source / RESULT_NAME).exists()
    if source.name == SWEEP_NAME or ((source / SWEEP_NAME).exists() and not has_run):
        for flag, is_given in {"--html": html, "--map": flat, "--profiles": profiles}.items():
            if is_given:
                raise InputError(flag, "draws the state of a run, and this is a sweep")
        print(files.write_map(read_table(source), folder, kind))
        return
    result = as_result(read_record(source))
    view = View(scale, "all" if whole else window)
    print(*files.write_pictures(result, folder, view, kind), sep="\n")
    for name, is_asked in {"map": flat, "profiles": profiles}.items():
        if is_asked:
            print(*files.write_flat(result, folder, view, kind, name), sep="\n")
    if html:
        write_page(result, path := folder / "surface.html", view, folder.resolve().name)
        print(path)
    if animate:
        print(files.write_animation(result, folder, view))
    if export:
        result.export_surface(path := folder / "surface.vts")
        print(path)
    if show:
        files.show_surfaces(result, view)


@app.command()
def sweep(
    scenario: Source,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="A list 1,2,5; a range start:stop:count; log(start,stop,count); or samples "
            "uniform(low,high,count), loguniform(low,high,count), normal(mean,sd,count).",
        ),
    ] = None,
    out: Out = None,
    workers: Annotated[
        int | None, typer.Option(help="Local processes; by default one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Of the random samples.")] = 0,
    independent_noise: Annotated[
        bool, typer.Option("--independent-noise", help="Give each case its own noise.")
    ] = False,
    no_plots: NoPlots = False,
    resume: Resume = False,
    overwrite: Overwrite = False,
    changes: Changes = None,
) -> None:
    """Run a scenario for many values of its keys, into DIR/sweep.nc."""
    from ..scenario.keys import split_assignment
    from ..sweeps.cases import Cases
    from ..sweeps.driver import Pool, run_sweep

    chosen = _scenario(scenario, changes)
    varied = [split_assignment(text, "--vary") for text in vary or []]
    cases = Cases.of(chosen, varied, seed, independent_noise)
    pool = Pool.of(workers, scheduler)
    with claim_default(out, f"{chosen.name}-sweep", SWEEP_NAME, resume, overwrite) as place:
        path = place.path
        try:
            with progress_bar("sweeping", sys.stderr.isatty()) as progress:
                table = run_sweep(cases, pool, place, progress)
        except KeyboardInterrupt:
            say(f"interrupted; add --resume to go on with {path}")
            raise
    counts = {
        status: str(table.status.tolist().count(status)) for status in sorted(set(table.status))
    }
    rows = {"cases": str(len(table.status)), **counts, "result": str(path)}
    if cases.are_random:
        share, low, high = table.share_held
        rows["hold"] = f"{share:.1%}; from {low:.1%} to {high:.1%}, with 95% confidence"
    if noted := int(((table.reason != "") & (table.status != "diverged")).sum()):
        first = next(
            str(r) for r, s in zip(table.reason, table.status, strict=True) if r and s != "diverged"
        )
        say(f"note: {noted} case(s) have a reason or a warning in the file; the first: {first}")
    if not no_plots:
        from ..plots.files import write_map

        rows["picture"] = write_map(table, path.parent).name
    print_rows(rows)
