"""`init`: a commented case for the user to edit."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from fempattern.case.case import Case
from fempattern.case.catalogue import CASES, MODELS, shipped
from fempattern.case.document import spell
from fempattern.case.loading import load
from fempattern.case.paths import expand
from fempattern.runtime.errors import InputError

_TEMPLATE = MODELS.with_name("template.toml")
_LINE = '[domain]\nshape = "interval"\nbounds = [0, 100]\nresolution = "auto"\nperiodic = true\n\n'


def init(name: str | Path, overrides: Mapping[str, Any] | None = None) -> Path:
    """Write a case to edit: a copy of the shipped case or model of that name, or else a general example.

    Parameters
    ----------
    name
        Of the file, to which .toml is added.
    overrides
        As for `load`. They are written into it.

    Returns
    -------
    Path

    Raises
    ------
    InputError
        If the file exists or cannot be written, or an override is wrong.
    """
    path = expand(name)
    path = path if path.suffix.lower() == ".toml" else Path(f"{path}.toml")
    source = shipped(CASES, MODELS).get(path.stem, _TEMPLATE)
    text = source.read_text(encoding="utf-8")
    if source.parent == MODELS:
        text = _runnable(text, load(source))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path}: this file exists. Choose another name, or remove it.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another place.") from None
    try:
        _apply(path, {**_shipped_files(source), **(overrides or {})})
    except InputError:
        path.unlink()
        raise
    return path


def _runnable(text: str, model: Case) -> str:
    """A model, with what it lacks of the example's domain, time and output."""
    example = _TEMPLATE.read_text(encoding="utf-8")
    domain, rest = example[example.index("[domain]") :].split("[time]\n")
    if any(len(species.velocity) == 1 for species in model.species):
        domain = _LINE
    body, _, own_time = text.partition("\n[time]\n")
    return body + ("" if model.domain else f"\n{domain[:-1]}") + f"\n[time]\n{own_time}{rest}"


def _shipped_files(source: Path) -> dict[str, str]:
    """The copy lives elsewhere, so it needs the full paths of the files that the original names."""
    return {spell(key): str(path.resolve()) for key, path in load(source).files.items()}


def _apply(path: Path, overrides: Mapping[str, Any]) -> None:
    """Write the overrides into the file, keeping its comments."""
    if overrides:
        resolved = load(path, overrides).document
        text = tomlkit.parse(path.read_text(encoding="utf-8"))
        _update(text, resolved.layers[-1].table)
        for key in text.get("domain", {}).keys() - resolved.table.get("domain", {}).keys():
            del text["domain"][key]
        path.write_text(tomlkit.dumps(text), encoding="utf-8")


def _update(table: Any, changes: Mapping[str, Any]) -> None:
    for key, value in changes.items():
        if isinstance(value, dict) and isinstance(table.get(key), dict):
            _update(table[key], value)
        else:
            table[key] = value
