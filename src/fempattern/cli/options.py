"""The arguments and options that commands share."""

import glob
from pathlib import Path
from typing import Annotated, Any

import typer

from fempattern.runtime.errors import InputError


def _cases(incomplete: str) -> list[str]:
    """For the shell: shipped names, case files and the folders that may hold more."""
    from fempattern.case.catalogue import CASES, MODELS, shipped

    near = glob.glob(f"{glob.escape(incomplete)}*")  # noqa: PTH207 (it keeps what was typed)
    files = [f"{name}/" if Path(name).is_dir() else name for name in sorted(near)]
    names = [*(name for name in files if name.lower().endswith(("/", ".toml"))), *shipped(CASES, MODELS)]
    return [name for name in names if name.startswith(incomplete)]


CaseName = Annotated[
    str, typer.Argument(metavar="CASE", help="A case file, or the name of a shipped case.", autocompletion=_cases)
]
NoSettings = Annotated[list[str] | None, typer.Option("--set", hidden=True)]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a parameter (K=2.2) or any key (time.end=50). Repeatable."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document on stdout, and nothing else there.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in that folder.")]
MaxWall = Annotated[
    str | None, typer.Option(metavar="TIME", help="Stop, resumably, after so long: 3600, 90m, 12h or 1-12:00:00.")
]
Petsc = Annotated[str, typer.Option(metavar="OPTIONS", help='PETSc options, such as "-ts_monitor".')]
AllowIllPosed = Annotated[
    bool, typer.Option("--allow-ill-posed", help="Accept a model whose shortest waves grow without bound.")
]
Start = Annotated[Path | None, typer.Option("--from", metavar="DIR", help="Start from a frame of these results.")]
Frame = Annotated[int | None, typer.Option(metavar="N", help="Which one, counting from 0. [default: the last]")]
Settle = Annotated[float | None, typer.Option(metavar="T", help="Run the case for this long first.")]
Moving = Annotated[bool, typer.Option("--moving", help="On a line: a wave, in a frame that moves with it.")]
Endless = Annotated[bool, typer.Option("--endless", help="On a periodic line: stability if it repeats for ever.")]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Processes for runs, on one rank. [default: all cores]")]
Findings = Annotated[
    Path | None,
    typer.Option("-o", "--output", metavar="DIR", help="Where files go. [default: a new folder in results]"),
]


def overrides_of(settings: list[str] | None) -> dict[str, Any]:
    from fempattern.case.document import parse_assignment

    return dict(map(parse_assignment, settings or []))


def refuse_settings(settings: list[str] | None) -> None:
    if settings:
        raise InputError(f"--set {settings[0]}: this command reads no case, so there is nothing to change. Remove it.")


def selection_of(pairs: list[str] | None) -> dict[str, list[str]] | None:
    selection: dict[str, list[str]] = {}
    for pair in pairs or []:
        field, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f'--select {pair}: a value is missing. Write FIELD=VALUE, such as "name=Lake Superior".')
        selection.setdefault(field.strip(), []).append(value)
    return selection or None
