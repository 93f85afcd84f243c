"""A case file, the models beneath it and the overrides above it, merged into one document."""

import json
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fempattern.case.catalogue import MODELS, shipped
from fempattern.case.key_lines import key_parts, line_of
from fempattern.case.paths import is_file, is_input, neighbours, resolve
from fempattern.case.reading import Table, parse_toml, read_text, tidy
from fempattern.case.toml_repair import repair_toml
from fempattern.runtime.errors import InputError, suggest
from fempattern.symbolic.tokens import canonical

type Key = Sequence[str | int]

MAX_MODELS = 20
SOURCE_KINDS = ("raster", "table", "point", "distance", "attribute", "random")
"""The keys that make a parameter of data."""
_MISSING = object()
_RAISED_DIGITS = "\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079"


class CaseLayer(NamedTuple):
    label: str
    folder: Path
    table: Table
    text: str = ""
    """The TOML, if it came from a file."""


@dataclass(frozen=True)
class Document:
    """Merged tables that remember where each value came from, so that errors can say."""

    path: Path
    layers: tuple[CaseLayer, ...]
    """Lowest first."""
    files: dict[tuple[str | int, ...], Path] = field(default_factory=dict, compare=False)
    """Those that have been located, by their keys."""

    @cached_property
    def table(self) -> Table:
        merged: Table = reduce(_merge_cases, (layer.table for layer in self.layers), {})
        return {key: value for key, value in merged.items() if key != "model"}

    def error(self, key: Key, problem: str) -> InputError:
        """An error that names the file, the key and its value. `problem` ends with the remedy."""
        name = spell(key)
        value = _look_up(self.table, key)
        if value is not _MISSING and not isinstance(value, dict):
            shown = json.dumps(value, ensure_ascii=False, default=str)
            name += f" = {shown if len(shown) <= 200 else shown[:200] + '...'}"
        layer = self._source(key)
        line = f"line {number}: " if layer and (number := line_of(layer.text, key)) else ""
        return InputError(f"{layer.label if layer else self.path}: {line}{name}: {problem}")

    def value_at(self, key: Key) -> Any:
        """As it was written, or None."""
        return None if (value := _look_up(self.table, key)) is _MISSING else value

    def locate(self, key: Key) -> Path:
        """The file that `key` names, relative to the file in which it was written."""
        layer, written = self._source(key), str(_look_up(self.table, key))
        assert layer is not None
        path = resolve(written, layer.folder, self.path.parent)
        if not is_input(path):
            beside = sorted(neighbour.name for neighbour in neighbours(path))
            remedy = suggest(path.name, beside) if beside else "Give its path relative to the case file."
            raise self.error(key, f"there is no file {path}. {remedy}")
        self.files[tuple(key)] = path
        return path

    def _source(self, key: Key) -> CaseLayer | None:
        return next((layer for layer in reversed(self.layers) if _look_up(layer.table, key) is not _MISSING), None)


def spell(key: Key) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).removeprefix(".")


def read_layer(path: Path) -> CaseLayer:
    return CaseLayer(str(path), path.parent, *parse_toml(read_text(path), str(path)))


def build_document(path: Path, top: CaseLayer, overrides: Mapping[str, Any]) -> Document:
    """`top` is what the file holds. Overrides are keyed by a parameter's name, or by a path such as `time.end`."""
    if "model" in overrides and "model" not in _parameters(top.table):
        overrides = dict(overrides)
        top.table["model"] = _plain(overrides.pop("model"))
    beneath = Document(path, _with_models(top, (path.resolve(),)))
    document = with_overrides(beneath, overrides, "--set")
    _refuse_raised_names(document)
    return document


def with_overrides(beneath: Document, overrides: Mapping[str, Any], flag: str) -> Document:
    """Errors in them will name the flag that gave them."""
    label = f"{beneath.path} ({flag})"
    changes: Table = {}
    for key, value in overrides.items():
        nested = _plain(value)
        for part in reversed(_path_of(key, beneath, label)):
            nested = {part: nested}
        changes = _merge(changes, tidy(nested, label))
    return Document(beneath.path, (*beneath.layers, CaseLayer(label, Path(), changes)))


def parse_assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML, or else a string."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"--set {text}: a key or a value is missing. Write KEY=VALUE, such as time.end=50.")
    try:
        # Under its own name, a path is known for one.
        name = re.sub(r".*\W", "", key, flags=re.ASCII | re.DOTALL) or "value"
        return key, tomllib.loads(repair_toml(f"{name} = {value}"))[name]
    except (ValueError, RecursionError):
        return key, value


def _refuse_raised_names(document: Document) -> None:
    """A name with a raised digit is known by a plain one, so where it is used as it was typed, it would be a power."""
    tables = {name: document.table.get(name) for name in ("parameters", "species", "pools", "definitions")}
    names = {"x", "y", "t", *(name for table in tables.values() if isinstance(table, dict) for name in table)}
    for layer in (layer for layer in document.layers if not layer.text.isascii()):
        for heading, table in tomllib.loads(layer.text).items():
            for name, value in table.items() if heading.lower() in tables and isinstance(table, dict) else ():
                base = canonical(name.rstrip(_RAISED_DIGITS))
                if (
                    base == canonical(name)
                    or base not in names
                    or (isinstance(value, str) and base in canonical(value))
                ):
                    continue
                if re.search(rf"(?<!\w){re.escape(name)}", json.dumps(document.table, ensure_ascii=False, default=str)):
                    problem = f"in an expression, '{name}' is a power of {base}. Choose another name."
                    raise document.error([heading.lower(), canonical(name)], problem)


def _with_models(layer: CaseLayer, chain: tuple[Path, ...]) -> tuple[CaseLayer, ...]:
    if (name := layer.table.get("model")) is None:
        return (layer,)
    models = shipped(MODELS)
    start = f"{layer.label}: model = {json.dumps(name, ensure_ascii=False, default=str)}"
    if not isinstance(name, str):
        raise InputError(f"{start}: this must be text. Give a built-in model's name or a TOML path, in quotes.")
    path = models.get(name.strip().lower()) or resolve(name, layer.folder)
    if not is_file(path):
        beside = sorted(neighbour.name for neighbour in neighbours(path, ".toml"))
        raise InputError(f"{start}: there is no such built-in model or file. {suggest(name, [*models, *beside])}")
    if path.resolve() in chain:
        raise InputError(f"{start}: the models include each other in a cycle. Remove one 'model' line.")
    if len(chain) > MAX_MODELS:
        raise InputError(f"{start}: over {MAX_MODELS} models are built on one another. Merge some of them.")
    model = read_layer(path)
    # A title describes its own file, not the cases built on it.
    model.table.pop("title", None)
    return (*_with_models(model, (*chain, path.resolve())), layer)


def _path_of(key: str, beneath: Document, label: str) -> list[str]:
    if "." in key:
        return key_parts(key)
    parameters = _parameters(beneath.table)
    if canonical(key) in parameters:
        return ["parameters", key]
    if key.lower() in ("title", "seed", "domain", "time", "output", "sweep", "continue"):
        return [key]
    homes = [name for name, table in beneath.table.items() if isinstance(table, dict) and key in table]
    remedy = f"Did you mean '{homes[0]}.{key}'?" if homes else suggest(key, parameters)
    raise InputError(f"{label}: {key}: there is no such parameter. {remedy}")


def _parameters(table: Table) -> Table:
    return table["parameters"] if isinstance(table.get("parameters"), dict) else {}


def _merge_cases(lower: Table, upper: Table) -> Table:
    """Merge key by key, except that one kind of domain, fineness, condition or data replaces another."""
    old, new = lower.get("domain"), upper.get("domain")
    if isinstance(old, dict) and isinstance(new, dict):
        other_shape = "shape" in new and str(new["shape"]).lower() != str(old.get("shape")).lower()
        if other_shape or ("file" in new and "file" not in old):
            old = {}
        if new.keys() & {"cells", "resolution"}:
            old = {key: value for key, value in old.items() if key not in ("cells", "resolution")}
        lower = lower | {"domain": {key: value for key, value in old.items() if key not in new}}
    old, new = lower.get("boundaries"), upper.get("boundaries")
    if isinstance(old, dict) and isinstance(new, dict):
        lower = lower | {"boundaries": {name: _kept_conditions(table, new.get(name)) for name, table in old.items()}}
    if "parameters" in lower:
        lower = lower | {"parameters": _kept_sources(lower["parameters"], upper.get("parameters"))}
    old, new = lower.get("patches"), upper.get("patches")
    if isinstance(old, dict) and isinstance(new, dict):
        lower = lower | {"patches": {name: _kept_sources(table, new.get(name)) for name, table in old.items()}}
    return _merge(lower, upper)


def _kept_sources(old: Any, new: Any) -> Any:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return old

    def kinds(source: Any) -> set[str]:
        return source.keys() & SOURCE_KINDS if isinstance(source, dict) else set()

    return {name: source if kinds(new.get(name)) <= kinds(source) else {} for name, source in old.items()}


def _kept_conditions(old: Any, new: Any) -> Any:
    """A fixed value and a flux replace each other."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return old

    def fixed(condition: Any) -> bool:
        return isinstance(condition, dict) and "value" in condition

    return {name: condition for name, condition in old.items() if fixed(condition) == fixed(new.get(name, condition))}


def _merge(lower: Any, upper: Any) -> Any:
    if not (isinstance(lower, dict) and isinstance(upper, dict)):
        return upper
    return lower | {key: _merge(lower.get(key), value) for key, value in upper.items()}


def _look_up(table: Any, key: Key) -> Any:
    for part in key:
        try:
            table = table[part]
        except (LookupError, TypeError):
            return _MISSING
    return table


def _plain(value: Any) -> Any:
    """A Python caller's value as TOML would give it."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    return str(value) if isinstance(value, Path) else value
