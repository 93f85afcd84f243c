"""From a file or a shipped name to a validated `Case`."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from sympy import Dummy, Expr, Function, Tuple, expand_mul

from fempattern.case.case import Case, Condition, Species, Taxis
from fempattern.case.catalogue import find_case
from fempattern.case.document import CaseLayer, Document, Key, build_document, read_layer, with_overrides
from fempattern.case.domain import read_domain
from fempattern.case.names import Names
from fempattern.case.paths import resolve
from fempattern.case.schema import (
    MAX_FRAMES,
    MAX_SAMPLES,
    STATISTICS,
    CaseFile,
    Output,
    PoolTable,
    Solver,
    SpeciesTable,
    StateTable,
    validate,
)
from fempattern.case.studies import ContinuationTable, SweepTable
from fempattern.runtime.errors import suggest
from fempattern.symbolic.functions import Y
from fempattern.symbolic.tokens import ExpressionError, is_name

MAX_SPECIES = 200


def load(source: str | Path, overrides: Mapping[str, Any] | None = None, /, **parameters: Any) -> Case:
    """Read and validate a case.

    Parameters
    ----------
    source
        A case file, or the name of a shipped case or model.
    overrides
        Values for parameters, or for any keys by their dotted paths, as in `{"time.end": 50}`.
    **parameters
        More of them, as in `K=2.2`.

    Returns
    -------
    Case

    Raises
    ------
    InputError
        If the file or a value is wrong.
    """
    path = find_case(source)
    return _validate(build_document(path, read_layer(path), {**(overrides or {}), **parameters}))


def load_table(path: Path, table: Mapping[str, Any]) -> Case:
    """The case that a file at this path would be, if it held these tables."""
    return _validate(build_document(path, CaseLayer(str(path), path.parent, dict(table)), {}))


def load_landscape_file(source: str | Path, overrides: Mapping[str, Any] | None = None) -> Case:
    """A case that holds nothing but this landscape."""
    path = resolve(str(source), Path())
    return _validate(
        build_document(path, CaseLayer(str(path), path.parent, {"domain": {"file": path.name}}), overrides or {})
    )


def revise(case: Case, overrides: Mapping[str, Any], *, settled: bool = True, flag: str = "--set") -> Case:
    """The case with further overrides. Unless `settled`, its kernels' widths stay expressions, and it cannot be run."""
    if settled and not overrides:
        return case
    return _validate(with_overrides(case.document, overrides, flag), settled)


def with_options(case: Case, table: str, **options: Any) -> Case:
    """A command's options, over the case's own table for that command. Those that are None were not given."""
    for name, value in options.items():
        case = case if value is None else revise(case, {f"{table}.{name}": value}, flag=f"--{name}")
    return case


def with_domain(case: Case) -> Case:
    """One with no [domain] is well mixed: a single patch, of measure 1."""
    if case.domain:
        return case
    require_uniform_sources(case)
    formulas = [*case.parameters.values(), *(formula for _, formula in case.formulas())]
    flat = any(formula.has(Y) for formula in formulas) or any(
        len(s.velocity) == 2 or s.anisotropy for s in case.species
    )
    shape = (
        {"shape": "rectangle", "bounds": [[0, 1]] * 2, "cells": [1, 1]}
        if flat
        else {"shape": "interval", "bounds": [0, 1], "cells": 1}
    )
    for table in ("patches", "boundaries"):
        if case.document.table.get(table):
            raise case.document.error([table], "with no [domain] the case is well mixed, and has none. Add a [domain].")
    return revise(case, {"domain": shape | {"well_mixed": True}}, flag="well mixed")


def require_uniform_sources(case: Case) -> None:
    """Of a case with no [domain]."""
    for source in case.sources:
        if not source.is_uniform:
            kind = "a raster" if source.key[-1] == "raster" else "this"
            raise case.document.error(source.key, f"{kind} needs a landscape. Add [domain], or give a number.")


def _validate(document: Document, settled: bool = True) -> Case:
    file = validate(CaseFile, document.table, [], document, None)
    for table in ("species", "pools"):
        if (count := len(getattr(file, table))) > MAX_SPECIES:
            raise document.error([table], f"there are {count}. Keep to at most {MAX_SPECIES}.")
    names = Names(file, document, settled)
    case = Case(
        name=document.path.stem.strip(".") or "case",
        title=file.title,
        seed=file.seed,
        parameters=names.parameters,
        patches={patch: names.in_patch(patch) for patch in file.patches},
        species=tuple(_species(name, table, names, document) for name, table in file.species.items()),
        pools=tuple(_pool(name, table, names, document) for name, table in file.pools.items()),
        observables=_observables(file, names, document),
        conditions=tuple(_conditions(file, names, document)),
        sources=tuple(names.sources),
        domain=read_domain(document, lambda source: names.constant(source, shaping=True)),
        shaping=frozenset(names.shaping),
        time=names.time,
        solver=validate(Solver, file.solver, ["solver"], document, names.constant),
        output=validate(Output, file.output, ["output"], document, names.constant),
        sweep=validate(SweepTable, file.sweep, ["sweep"], document, names.constant),
        continuation=validate(ContinuationTable, file.continuation, ["continue"], document, names.constant),
        document=document,
    )
    for key, limit in (("every", MAX_FRAMES), ("sample", MAX_SAMPLES)):
        spacing = getattr(case.output, key)
        if case.time.duration and spacing and case.time.duration / spacing > limit:
            raise document.error(["output", key], f"that is over {limit:,} outputs by time.end. Space them further.")
    return case


def _species(name: str, table: SpeciesTable, names: Names, document: Document) -> Species:
    key = ["species", name]
    diffusion, anisotropy = _diffusivity([*key, "diffusion"], table, names, document)
    taxis = (
        Taxis(*(names.rate([*key, "taxis", number, part], getattr(entry, part)) for part in Taxis._fields))
        for number, entry in enumerate(table.taxis)
    )
    return Species(
        name=name,
        reaction=names.rate([*key, "reaction"], table.reaction),
        diffusion=diffusion,
        anisotropy=anisotropy,
        preference=names.setting([*key, "preference"], table.preference),
        velocity=tuple(names.rate([*key, "velocity"], component) for component in table.velocity),
        taxis=tuple(taxis),
        **_state(key, table, names, document),
    )


def _diffusivity(key: Key, table: SpeciesTable, names: Names, document: Document) -> tuple[Expr, tuple[Expr, ...]]:
    """Its isotropic part, and its anisotropy."""
    if not isinstance(table.diffusion, list):
        if (diffusion := names.rate(key, table.diffusion)).is_negative:
            raise document.error(key, "diffusion cannot be negative. Give 0 or more.")
        return diffusion, ()
    xx, xy, yx, yy = (names.rate([*key, i, j], table.diffusion[i][j]) for i in (0, 1) for j in (0, 1))
    if not _equal(xy, yx):
        raise document.error(key, "a tensor must be symmetric. Write the same expression for Dxy in both rows.")
    if any(part.is_negative for part in (xx, yy, xx * yy * (1 + 1e-12) - xy**2)):
        raise document.error(key, "it is negative in one direction. Keep Dxx, Dyy and Dxx*Dyy - Dxy^2 at 0 or more.")
    return (xx, ()) if xy == 0 and _equal(xx, yy) else ((xx + yy) / 2, ((xx - yy) / 2, xy))


def _equal(first: Expr, second: Expr) -> bool:
    """To 12 digits, once multiplied out. Long expressions could take for ever, so they must be written alike."""
    calls = {call: Dummy() for call in Tuple(first, second).atoms(Function)}
    sides = [side.xreplace(calls) for side in (first, second)]
    if first == second or any(side.count_ops() > 24 for side in sides):
        return first == second
    return bool(expand_mul(sides[0]).n(12) - expand_mul(sides[1]).n(12) == 0)


def _pool(name: str, table: PoolTable, names: Names, document: Document) -> Species:
    key = ["pools", name]
    pool = Species(name, names.rate([*key, "rate"], table.rate), is_pool=True, **_state(key, table, names, document))
    for part in ("reaction", "initial", "reset"):
        if (formula := getattr(pool, part)) is not None:
            names.scalar(pool.key(part), formula)
    return pool


def _state(key: Key, table: StateTable, names: Names, document: Document) -> dict[str, Any]:
    try:
        guess = None if table.guess is None else names.constant(table.guess)
    except ExpressionError as error:
        raise document.error([*key, "guess"], str(error)) from None
    reset = None if table.reset is None else names.rate([*key, "reset"], table.reset)
    return {
        "initial": names.initial([*key, "initial"], table.initial),
        "reset": reset,
        "guess": guess,
        "signed": table.signed,
    }


def _observables(file: CaseFile, names: Names, document: Document) -> dict[str, Expr]:
    """Pools and observables name columns of diagnostics.csv, so they must differ from the others."""
    columns = {"t", *(f"{name}_{statistic}" for name in file.species for statistic in STATISTICS)}
    for table in ("pools", "observables"):
        for name in getattr(file, table):
            if not is_name(name):
                raise document.error([table, name], "a name is letters, digits and _. Choose another name.")
            if name in columns:
                raise document.error([table, name], "diagnostics.csv already has such a column. Choose another name.")
            columns.add(name)
    keys = {name: ["observables", name] for name in file.observables}
    return {name: names.scalar(key, names.rate(key, file.observables[name])) for name, key in keys.items()}


def _conditions(file: CaseFile, names: Names, document: Document) -> Iterator[Condition]:
    for boundary, tables in file.boundaries.items():
        for name, table in tables.items():
            key = ["boundaries", boundary, name]
            if name not in file.species:
                raise document.error(key, f"there is no such species. {suggest(name, file.species)}")
            permeability = table.permeability
            yield Condition(
                boundary=boundary,
                species=list(file.species).index(name),
                value=None if table.value is None else names.setting([*key, "value"], table.value),
                inflow=names.rate([*key, "inflow"], table.inflow or 0),
                loss=names.rate([*key, "loss"], table.loss or 0),
                permeability=None if permeability is None else names.rate([*key, "permeability"], permeability),
            )
