"""Dataclasses and tables, to and from JSON and CSV. In JSON, infinity is null and a complex number a pair."""

import csv
import io
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, TypeAliasType, get_args, get_origin, get_type_hints

from fempattern.results.folder import readable, require_format

BULK = {"bulk": True}
"""Marks a table, which goes to CSV and not to JSON."""


def plain(value: Any) -> Any:
    """As JSON holds it."""
    if is_dataclass(value):
        return {part.name: plain(getattr(value, part.name)) for part in fields(value) if not part.metadata.get("bulk")}
    if isinstance(value, dict):
        return {key: plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [plain(inner) for inner in value]
    if isinstance(value, complex):
        return plain([value.real, value.imag])
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(record: object) -> str:
    return json.dumps(plain(record), indent=2, allow_nan=False) + "\n"


def to_csv(heading: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """A cell that a spreadsheet would take for a formula is marked as text."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in (heading, *rows):
        cells = (f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell for cell in row)
        writer.writerow(cells)
    return text.getvalue()


def from_plain(kind: Any, value: Any) -> Any:
    """The reverse of `plain`. Another release may have stored more fields or fewer. `BULK` ones are None."""
    kind = kind.__value__ if isinstance(kind, TypeAliasType) else kind
    origin, parts = get_origin(kind), get_args(kind)
    if origin is UnionType and len(parts) == 2 and parts[1] is NoneType:
        return None if value is None else from_plain(parts[0], value)
    if isinstance(kind, type) and is_dataclass(kind):
        hints = get_type_hints(kind)
        bulk = {part.name: None for part in fields(kind) if part.metadata.get("bulk")}
        return kind(**bulk, **{name: from_plain(hints[name], inner) for name, inner in value.items() if name in hints})
    if origin in (list, tuple):
        return origin(from_plain(parts[0], inner) for inner in value)
    if origin is dict:
        return {key: from_plain(parts[1], inner) for key, inner in value.items()}
    if kind is complex:
        return complex(*(from_plain(float, part) for part in value))
    return math.inf if kind is float and value is None else value


def read_record[T](kind: type[T], path: Path) -> T:
    with readable(path):
        stored = {"versions": {}} | json.loads(path.read_bytes())
        require_format(path, stored["format"])
        return from_plain(kind, stored)


@contextmanager
def read_csv(path: Path) -> Iterator[tuple[list[str], list[list[str]]]]:
    """Its heading and its rows. Whatever the block cannot make sense of is damage."""
    with readable(path), path.open(encoding="utf-8-sig", newline="") as file:
        names, *rows = csv.reader(file)
        yield names, rows
