"""The commands. Each imports what it needs when it runs, so that --help is quick."""

import faulthandler
import gc
import os
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import fempattern as fp
from fempattern.cli import reports
from fempattern.cli.options import (
    AllowIllPosed,
    CaseName,
    Endless,
    Findings,
    Frame,
    Jobs,
    Json,
    MaxWall,
    Moving,
    NoSettings,
    Overwrite,
    Petsc,
    Settings,
    Settle,
    Start,
    overrides_of,
    refuse_settings,
    selection_of,
)
from fempattern.cli.progress import progress_display, status_display
from fempattern.cli.terminal import quiet_unless_first_rank, session

app = typer.Typer(
    help="Pattern formation on real landscapes. Every command also works under mpiexec.",
    no_args_is_help=True,
    add_completion=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def main() -> None:
    # The ranks fill the cores already, and sparse solves gain nothing from threads.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # PETSc would answer a closed pipe, or a request to stop, by aborting.
    os.environ["PETSC_OPTIONS"] = f"{os.environ.get('PETSC_OPTIONS', '')} -no_signal_handler"
    faulthandler.enable(sys.__stderr__ or 2)
    try:
        with quiet_unless_first_rank():
            app(prog_name="fempattern")
    finally:
        gc.freeze()  # or the libraries' objects would be sifted once more, at exit


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"fempattern {fp.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Options that come before a command."""


@app.command()
def run(
    case: CaseName,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="DIR", help="Where results go. [default: results/CASE]")
    ] = None,
    start: Start = None,
    frame: Frame = None,
    resume: Annotated[bool, typer.Option("--resume", help="Carry on the run in that folder, if there is one.")] = False,
    overwrite: Overwrite = False,
    max_wall: MaxWall = None,
    checkpoint_every: Annotated[str, typer.Option(metavar="TIME", help="Wall time between checkpoints.")] = "60s",
    allow_ill_posed: AllowIllPosed = False,
    petsc: Petsc = "",
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Simulate a case."""
    # Sifting the libraries' objects as they load would take a tenth of a small run, and a run makes little garbage.
    gc.set_threshold(50_000)
    with session(json, stoppable=True, max_wall=max_wall) as terminal:
        terminal.mention_idle_cores()
        loaded = terminal.once(lambda: fp.load(case, overrides_of(settings)))
        with (
            terminal.reporting_kept(),
            progress_display(loaded.time.start, loaded.time.end, terminal.speaks) as progress,
        ):
            result = fp.run(
                loaded,
                output,
                start=start,
                frame=frame,
                resume=resume,
                overwrite=overwrite,
                checkpoint_every=checkpoint_every,
                allow_ill_posed=allow_ill_posed,
                progress=progress,
                petsc=petsc,
            )
        terminal.report(result.summary, lambda: reports.run(result))


@app.command()
def mesh(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A mesh, polygons, a raster of classes, or a case.")],
    attribute: Annotated[
        str | None, typer.Option(metavar="NAME", help="The field or array that holds patches.")
    ] = None,
    select: Annotated[
        list[str] | None, typer.Option(metavar="FIELD=VALUE", help="Keep only these polygons. Repeatable.")
    ] = None,
    resolution: Annotated[str | None, typer.Option(metavar="H", help="The length of a cell's side, or auto.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="OUT", help="OUT.xdmf for the mesh and a picture, or OUT.png."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace those files if they exist.")] = False,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Describe, mesh or convert a landscape."""
    with session(json) as terminal:
        given = {"domain.attribute": attribute, "domain.resolution": resolution, "domain.select": selection_of(select)}
        overrides = overrides_of(settings) | {key: value for key, value in given.items() if value is not None}
        found = fp.mesh(file, overrides, output=output, overwrite=overwrite)
        terminal.report(found, lambda: reports.mesh(found))


@app.command()
def stability(
    case: CaseName,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="P=LO:HI", help="Once for a parameter's thresholds; twice for a map.")
    ] = None,
    output: Findings = None,
    overwrite: Overwrite = False,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Find the uniform states, and whether patterns grow from them."""
    with session(json) as terminal:
        loaded = terminal.once(lambda: fp.load(case, overrides_of(settings)))
        with terminal.folder(output, f"{loaded.name}-stability", overwrite) as folder:
            found = fp.stability(loaded, folder, vary=vary, overwrite=overwrite)
        terminal.report(found, lambda: reports.stability(found))


@app.command()
def modes(
    case: CaseName,
    count: Annotated[int, typer.Option("-n", metavar="N", help="How many modes to find.")] = 6,
    moving: Moving = False,
    endless: Endless = False,
    settle: Settle = None,
    start: Start = None,
    frame: Frame = None,
    output: Findings = None,
    overwrite: Overwrite = False,
    petsc: Petsc = "",
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Find a steady state or seasonal orbit on the landscape, and its leading modes."""
    with session(json) as terminal:
        terminal.mention_idle_cores()
        loaded = terminal.once(lambda: fp.load(case, overrides_of(settings)))
        with terminal.folder(output, f"{loaded.name}-modes", overwrite) as folder:
            options: dict[str, Any] = {"count": count, "settle": settle, "moving": moving, "endless": endless}
            found = fp.modes(loaded, folder, start=start, frame=frame, overwrite=overwrite, petsc=petsc, **options)
        terminal.report(found, lambda: reports.modes(found))


@app.command()
def converge(
    case: CaseName,
    of: Annotated[str, typer.Option(metavar="WHAT", help="run, or modes.")] = "run",
    tolerance: Annotated[
        float | None, typer.Option(metavar="E", help="Also find the cheapest mesh with errors under this.")
    ] = None,
    max_nodes: Annotated[int, typer.Option(metavar="N", help="Try no mesh with more nodes.")] = 1_000_000,
    settle: Settle = None,
    output: Findings = None,
    overwrite: Overwrite = False,
    petsc: Petsc = "",
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Say how wrong a case's results are, by repeating it on finer meshes."""
    with session(json) as terminal:
        terminal.mention_idle_cores()
        loaded = terminal.once(lambda: fp.load(case, overrides_of(settings)))
        options: dict[str, Any] = {"of": of, "tolerance": tolerance, "max_nodes": max_nodes, "settle": settle}
        with (
            terminal.folder(output, f"{loaded.name}-converge", overwrite) as folder,
            status_display(terminal.speaks) as status,
        ):
            found = fp.converge(loaded, folder, overwrite=overwrite, progress=status, petsc=petsc, **options)
        terminal.report(found, lambda: reports.convergence(found))


@app.command("continue")
def continuation(
    case: CaseName,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="P=LO:HI", help="The parameter, and its range. Give a second for curves."),
    ] = None,
    cycles: Annotated[bool, typer.Option("--cycles", help="Follow the cycle from each Hopf point too.")] = False,
    moving: Moving = False,
    endless: Endless = False,
    at: Annotated[
        list[float] | None, typer.Option(metavar="V", help="Mark and store each branch at this value. Repeatable.")
    ] = None,
    depth: Annotated[
        int | None, typer.Option(metavar="N", help="Switch branches so many times over. [default: 3]")
    ] = None,
    branches: Annotated[
        int | None, typer.Option(metavar="N", help="Switch to at most so many, the most stable first.")
    ] = None,
    seeds: Annotated[
        int | None, typer.Option(metavar="N", help="Also start from where so many random runs end.")
    ] = None,
    settle: Settle = None,
    start: Start = None,
    frame: Frame = None,
    output: Findings = None,
    resume: Annotated[bool, typer.Option("--resume", help="Carry on the diagram in that folder, if any.")] = False,
    overwrite: Overwrite = False,
    max_wall: MaxWall = None,
    jobs: Jobs = None,
    petsc: Petsc = "",
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Trace branches of steady states, cycles, orbits or waves, with their stability and bifurcations."""
    with session(json, stoppable=True, max_wall=max_wall) as terminal:
        loaded = terminal.once(lambda: fp.load(case, overrides_of(settings)))
        options: dict[str, Any] = {"vary": vary, "depth": depth, "branches": branches, "seeds": seeds, "settle": settle}
        options |= {"start": start, "frame": frame, "overwrite": overwrite, "jobs": jobs, "petsc": petsc}
        options |= {"cycles": cycles or None, "moving": moving or None, "endless": endless or None, "at": at or None}
        with (
            terminal.folder(output, f"{loaded.name}-continue", overwrite or resume) as folder,
            terminal.reporting_kept(),
            status_display(terminal.speaks) as status,
        ):
            found = fp.continuation(loaded, folder, resume=resume, progress=status, **options)
        terminal.report(found, lambda: reports.diagram(found))


@app.command()
def sweep(
    case: CaseName,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="P=VALUES", help="LO:HI:COUNT[:log], a list A,B,C, or LO:HI[:log] to sample. Repeatable."),
    ] = None,
    samples: Annotated[
        int | None, typer.Option(metavar="N", help="Random draws from the ranges with no COUNT.")
    ] = None,
    replicates: Annotated[int | None, typer.Option(metavar="N", help="Runs of each, with other noise.")] = None,
    carry: Annotated[
        str | None,
        typer.Option(metavar="WAY", help="Carry the state along the first --vary: forward, backward or both."),
    ] = None,
    evaluate: Annotated[str | None, typer.Option(metavar="WHAT", help="run, or stability. [default: run]")] = None,
    series: Annotated[
        str | None, typer.Option(metavar="NAME", help="The species, pool or observable whose pulses are measured.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="DIR", help="Where results go. [default: results/CASE-sweep]"),
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Do only the members that the folder lacks.")] = False,
    overwrite: Overwrite = False,
    max_wall: MaxWall = None,
    allow_ill_posed: AllowIllPosed = False,
    jobs: Jobs = None,
    petsc: Petsc = "",
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Run a case many times, and tabulate what each run settles to."""
    with session(json, stoppable=True, max_wall=max_wall) as terminal:
        loaded = terminal.once(lambda: fp.load(case, overrides_of(settings)))
        options: dict[str, Any] = {"vary": vary, "samples": samples, "replicates": replicates, "carry": carry}
        options |= {"evaluate": evaluate, "series": series, "resume": resume, "overwrite": overwrite, "jobs": jobs}
        with terminal.reporting_kept(), status_display(terminal.speaks) as status:
            found = fp.sweep(loaded, output, allow_ill_posed=allow_ill_posed, progress=status, petsc=petsc, **options)
        terminal.report(found, lambda: reports.sweep(found))


@app.command()
def plot(
    results: Annotated[
        str | None, typer.Argument(metavar="DIR", help="Any command's folder, or a saved mesh. [default: the newest]")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="DIR", help="Where files go. [default: with the results]")
    ] = None,
    species: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Show only this one. Repeatable.")] = None,
    frame: Annotated[int | None, typer.Option(metavar="N", help="The frame to map. [default: the last]")] = None,
    movie: Annotated[bool, typer.Option(help="Make the movie and the time slider.")] = True,
    settings: NoSettings = None,
    json: Json = False,
) -> None:
    """Draw pictures, a movie and a report page."""
    with session(json) as terminal:
        refuse_settings(settings)
        with status_display(terminal.speaks) as status:
            found = fp.report(results, output, species=species or (), frame=frame, movie=movie, progress=status)
        terminal.report(found, lambda: reports.plot(found))


@app.command()
def reproduce(
    systems: Annotated[list[str] | None, typer.Argument(metavar="[MODEL]...", help="[default: all six]")] = None,
    full: Annotated[bool, typer.Option("--full", help="Add the 2D patterns and the diagrams.")] = False,
    output: Findings = None,
    resume: Annotated[bool, typer.Option("--resume", help="Do only the studies that the folder lacks.")] = False,
    overwrite: Overwrite = False,
    jobs: Jobs = None,
    settings: NoSettings = None,
    json: Json = False,
) -> None:
    """Recompute the papers' numbers, and print them beside ours."""
    with session(json, stoppable=True) as terminal:
        refuse_settings(settings)
        with (
            terminal.folder(output, "reproduce", overwrite or resume) as folder,
            status_display(terminal.speaks) as status,
        ):
            found = fp.reproduce(
                systems or (), folder, full=full, resume=resume, overwrite=overwrite, jobs=jobs, progress=status
            )
        terminal.report(found, lambda: reports.reproduction(found))
        if not found.ok:
            raise fp.SolveError("some values are not the references'. Run `fempattern doctor`, and report it.")


@app.command()
def doctor(settings: NoSettings = None, json: Json = False) -> None:
    """Check the installation: versions, the compiler, the solvers and MPI."""
    with session(json) as terminal:
        refuse_settings(settings)
        found = fp.doctor()
        terminal.report(found, lambda: reports.diagnosis(found))
        if not found.ok:
            raise fp.InputError(f"{', '.join(c.name for c in found.checks if c.status == 'failed')} failed, as above.")


@app.command("list")
def list_shipped(json: Json = False) -> None:
    """List the built-in models and the shipped cases."""
    with session(json) as terminal:
        catalogue = fp.catalogue()
        terminal.report(catalogue, lambda: reports.catalogue(catalogue))


@app.command()
def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A new name, or a model or case to start from.")],
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Write NAME.toml, a commented case to edit."""
    with session(json) as terminal:
        path = terminal.once(lambda: fp.init(name, overrides_of(settings)))
        terminal.report({"path": str(path)}, lambda: reports.init(path))


@app.command()
def check(
    case: CaseName, allow_ill_posed: AllowIllPosed = False, settings: Settings = None, json: Json = False
) -> None:
    """Validate a case and its landscape without running it."""
    with session(json) as terminal:
        loaded = terminal.once(lambda: fp.load(case, overrides_of(settings)))
        found = fp.check(loaded, allow_ill_posed=allow_ill_posed)
        terminal.report({"valid": True} | asdict(found), lambda: reports.check(case, found))
