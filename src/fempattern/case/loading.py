"""From a file or a shipped name to a validated `Case`."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from fempattern.case.case import Case, Condition, Species
from fempattern.case.catalogue import find_case
from fempattern.case.document import Document, build_document
from fempattern.case.domain import read_domain
from fempattern.case.names import Names
from fempattern.case.reading import read_toml
from fempattern.case.schema import MAX_FRAMES, MAX_SAMPLES, CaseFile, Output, SpeciesTable, Time, validate
from fempattern.case.tokens import ExpressionError
from fempattern.errors import suggest

MAX_SPECIES = 200


def load(source: str | Path, overrides: Mapping[str, Any] | None = None, /, **parameters: Any) -> Case:
    """Read a case file, or the shipped case of that name.

    Keywords set parameters. `overrides` also takes dotted paths: `load("stripes", {"time.end": 50}, K=2.2)`.
    """
    path = find_case(source)
    return _validate(build_document(path, read_toml(path), {**(overrides or {}), **parameters}))


def load_landscape_file(source: str | Path, overrides: Mapping[str, Any] | None = None) -> Case:
    """A case that holds nothing but this landscape."""
    path = Path(source).expanduser()
    return _validate(build_document(path, {"domain": {"file": path.name}}, overrides or {}))


def _validate(document: Document) -> Case:
    file = validate(CaseFile, document.table, [], document, None)
    if len(file.species) > MAX_SPECIES:
        raise document.error(["species"], f"there are {len(file.species)}. Keep to at most {MAX_SPECIES}.")
    names = Names(file, document)
    case = Case(
        name=document.path.stem,
        title=file.title,
        seed=file.seed,
        parameters=names.parameters,
        patches={patch: names.in_patch(patch) for patch in file.patches},
        species=tuple(_species(name, table, names, document) for name, table in file.species.items()),
        conditions=tuple(_conditions(file, names, document)),
        rasters=names.rasters,
        domain=read_domain(document, names.constant),
        time=validate(Time, file.time, ["time"], document, names.constant),
        output=validate(Output, file.output, ["output"], document, names.constant),
        document=document,
    )
    for key, limit in (("every", MAX_FRAMES), ("sample", MAX_SAMPLES)):
        spacing = getattr(case.output, key)
        if case.time.end and spacing and case.time.end / spacing > limit:
            raise document.error(["output", key], f"that is over {limit:,} outputs by time.end. Space them further.")
    return case


def _species(name: str, table: SpeciesTable, names: Names, document: Document) -> Species:
    key = ["species", name]
    try:
        guess = None if table.guess is None else names.constant(table.guess)
    except ExpressionError as error:
        raise document.error([*key, "guess"], str(error)) from None
    diffusion = names.rate([*key, "diffusion"], table.diffusion)
    if diffusion.is_negative:
        raise document.error([*key, "diffusion"], "diffusion cannot be negative. Give 0 or more.")
    return Species(
        name=name,
        reaction=names.rate([*key, "reaction"], table.reaction),
        diffusion=diffusion,
        preference=names.setting([*key, "preference"], table.preference),
        initial=names.initial([*key, "initial"], table.initial),
        guess=guess,
        signed=table.signed,
    )


def _conditions(file: CaseFile, names: Names, document: Document) -> Iterator[Condition]:
    for boundary, tables in file.boundaries.items():
        for name, table in tables.items():
            key = ["boundaries", boundary, name]
            if name not in file.species:
                raise document.error(key, f"there is no such species. {suggest(name, file.species)}")
            yield Condition(
                boundary=boundary,
                species=list(file.species).index(name),
                value=None if table.value is None else names.setting([*key, "value"], table.value),
                inflow=names.rate([*key, "inflow"], table.inflow or 0),
                loss=names.rate([*key, "loss"], table.loss or 0),
            )
