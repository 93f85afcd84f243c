"""The one reader of users' tables, as spreadsheets and R save them."""

import csv
import io
import math
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fempattern.case.dates import moment
from fempattern.runtime.archives import ArchiveError, open_archive
from fempattern.runtime.arrays import Floats
from fempattern.runtime.errors import suggest
from fempattern.runtime.text import decode, wide_encoding
from fempattern.symbolic.tokens import canonical

MAX_BYTES, MAX_ROWS, MAX_CELLS = 2 * 10**8, 2_000_000, 20_000_000
_SAMPLE = 200
"""Rows, among which the header must be."""
_SEPARATORS = "\t;|, "
_CODE_PAGES = ("cp1252", "mac_roman", "cp1250", "cp1251", "cp1253", "cp850", "cp932", "gb18030", "cp949", "cp950")
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", ".", "-"}
_NUMBER = re.compile(r"[-+]?(?=[.,]?\d)[\d.,]+([eE][-+]?\d+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([.,]\d*)?") for mark in ".,"}
_SPACED = re.compile(r"(?<=\d)[ '\u00a0\u202f\u2009\u2019](?=\d{3}(?!\d))")
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}([-/.]\d{1,4})?([T ].*)?")

_UNIT = re.compile(r"[(\[].*[)\]]|\w{1,3}/\w{1,4}|%|°C?")
"""Such a cell shows that a row beneath the names holds their units."""

type Cell = str | float | datetime


class TableError(ValueError):
    """What is wrong with a table, and the remedy."""


class Row(NamedTuple):
    line: int
    cells: list[Cell]


@dataclass(frozen=True, eq=False)
class UserTable:
    names: list[str]
    """A column with no name, such as R's row names, has an empty one."""
    rows: list[Row]
    separator: str | None

    def find(self, wanted: str) -> int:
        """The column of that name, or else the one that differs only in letter case."""
        for fold in (str, str.casefold):
            found = [k for k, name in enumerate(self.names) if fold(name) == fold(canonical(wanted).strip())]
            if len(found) > 1:
                raise TableError(f"{len(found)} columns are called '{wanted}'. Rename all but one.")
            if found:
                return found[0]
        raise TableError(f"the table has no column '{wanted}'. {suggest(wanted, filter(None, self.names))}")

    def numbers(self, column: int) -> Floats:
        """NaN where one is missing."""
        mark = self._decimal_mark(column)
        return np.array([self._number(row, column, mark) for row in self.rows], dtype=np.float64)

    def moments(self, column: int) -> list[float | datetime | None]:
        """All numbers, or all dates. None where one is missing."""
        if not any(_is_date(row.cells[column]) for row in self.rows):
            return [None if value != value else value for value in self.numbers(column).tolist()]
        return [self._date(row, column) for row in self.rows]

    def _number(self, row: Row, column: int, mark: str) -> float:
        if isinstance(cell := row.cells[column], float):
            return cell
        if (text := _digits(cell)).lower() in _MISSING:
            return np.nan
        grouping = "," if mark == "." else "."
        is_sound = _NUMBER.fullmatch(text) and (grouping not in text or _GROUPED[grouping].fullmatch(text))
        with suppress(ValueError):
            if is_sound and math.isfinite(value := float(text.replace(grouping, "").replace(",", "."))):
                return value
        beside = f", beside numbers whose decimal mark is '{mark}'" * bool(_NUMBER.fullmatch(text) and grouping in text)
        raise self._fault(row, column, f"{beside}. Write a number there, or NA.")

    def _date(self, row: Row, column: int) -> datetime | None:
        if isinstance(cell := row.cells[column], datetime):
            return cell
        if (text := str(cell)).lower() in _MISSING:
            return None
        with suppress(ValueError):
            if _is_date(text):
                return moment(text)
        order = ", in which the day and the month could be in either order" * bool(re.match(r"\d\d?\D\d\d?\D\d", text))
        raise self._fault(row, column, f"{order}. Write every date there like 2020-03-31, or 2020-03-31 14:00.")

    def _fault(self, row: Row, column: int, rest: str) -> TableError:
        return TableError(f"line {row.line} has '{str(row.cells[column])[:40]}' under '{self.names[column]}'{rest}")

    def _decimal_mark(self, column: int) -> str:
        """The one that the column's own numbers show, or else those of the others."""
        shown = Counter(_mark_in(row.cells[column]) for row in self.rows)
        if shown["."] or shown[","]:
            return max(".,", key=shown.__getitem__)
        if not shown["?"]:
            return "."
        row = next(row for row in self.rows if _mark_in(row.cells[column]) == "?")
        if len(self._marks) == 1:
            return next(iter(self._marks))
        if (comma := "," in str(row.cells[column])) and self.separator != ";":
            problem = ", whose comma may be a decimal mark or part off thousands. Save numbers ungrouped, with a point."
            raise self._fault(row, column, problem)
        return "," if comma else "."

    @cached_property
    def _marks(self) -> set[str]:
        return {".", ","} & {_mark_in(cell) for row in self.rows[: 50 * _SAMPLE] for cell in row.cells}


def read_table(path: Path, wanted: Sequence[str] = (), sheet: str | None = None) -> UserTable:
    """The names that are `wanted` help to find the header, the sheet and the encoding. It raises `TableError`."""
    try:
        if (size := path.stat().st_size) > MAX_BYTES:
            raise TableError(
                f"it has {size / 1e6:,.0f} MB, and the limit is {MAX_BYTES // 10**6}. Keep what is needed."
            )
        data = path.read_bytes()
        if data.startswith(b"\xd0\xcf\x11\xe0") or b"opendocument.spreadsheet" in data[:100]:
            raise TableError("this kind of workbook is not read. Save it as .xlsx or .csv, with no password.")
        if data.startswith(b"PK\3\4"):
            return _workbook(path, data, wanted, sheet)
        if sheet is not None:
            raise TableError("it is no workbook. Remove 'sheet'.")
        return _delimited(_text(data, path, wanted), wanted)
    except OSError as error:
        raise TableError(f"it cannot be read ({error.strerror}). Check its permissions.") from None
    except csv.Error as error:
        raise TableError(f"it cannot be split into cells ({error}). Look for a quote that is never closed.") from None


def _text(data: bytes, path: Path, wanted: Sequence[str]) -> str:
    """Of the older code pages, the first in which the names appear."""
    if not wide_encoding(data):
        if b"\0" in data:
            raise TableError("it is not a text file. Save it as .csv or .xlsx.")
        try:
            data.decode()
        except UnicodeDecodeError:
            starts = {page: canonical(data[:100_000].decode(page, "replace")).casefold() for page in _CODE_PAGES}
            fitting = (page for page, text in starts.items() if all(name.casefold() in text for name in wanted))
            data = data.decode(next(fitting, _CODE_PAGES[0]), "replace").encode()
    try:
        return decode(data, path)
    except UnicodeDecodeError:
        raise TableError("it is not a text file, or is cut short. Save it as .csv or .xlsx.") from None


def _delimited(text: str, wanted: Sequence[str]) -> UserTable:
    def rows(separator: str) -> Iterator[Row]:
        lines = (line.strip(" ") for line in io.StringIO(text))
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")
        return _filled(Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader)

    headers = {separator: _header(list(islice(rows(separator), _SAMPLE)), wanted) for separator in _SEPARATORS}
    separator = max(headers, key=lambda separator: headers[separator][0])
    return _table(rows(separator), headers[separator][1], separator)


def _workbook(path: Path, data: bytes, wanted: Sequence[str], sheet: str | None) -> UserTable:
    import openpyxl  # slow to import

    def rows(name: str) -> Iterator[Row]:
        book[name].reset_dimensions()  # some writers declare none, and some all that a sheet could hold
        found = islice(book[name].iter_rows(values_only=True), MAX_ROWS)
        return _filled(Row(line, list(map(_cell, cells))) for line, cells in enumerate(found, start=1))

    try:
        with open_archive(path, 5 * MAX_BYTES), warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            names = [each.title for each in book.worksheets]
            if sheet is not None and sheet not in names:
                raise TableError(f"it has no sheet '{sheet}'. {suggest(sheet, names)}")
            headers = {
                name: _header(list(islice(rows(name), _SAMPLE)), wanted) for name in names if sheet in (None, name)
            }
            best = [name for name, (fit, _) in headers.items() if fit[:2] == max(f for f, _ in headers.values())[:2]]
            if len(best) > 1 and headers[best[0]][1] is not None:
                raise TableError(f"any of its sheets {', '.join(best)} could be meant. Name one as 'sheet'.")
            return _table(rows(best[0]), headers[best[0]][1], None)
    except (TableError, ArchiveError) as error:
        raise TableError(str(error)) from None
    except Exception as error:
        raise TableError(f"it is corrupt, or no .xlsx workbook ({error}). Save it again, or as .csv.") from None


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float):
        return float(value)
    return moment(value) if isinstance(value, date) else "" if value is None else str(value).strip()


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    """Without blank rows, comments, and the empty cells that end a row."""
    for row in rows:
        while row.cells and row.cells[-1] == "":
            row.cells.pop()
        if row.cells and not (isinstance(first := row.cells[0], str) and re.match(r"#(?!N/A)", first)):
            yield row


def _header(rows: list[Row], wanted: Sequence[str]) -> tuple[tuple[bool, bool, bool], int | None]:
    """How well it fits, and its place: the row with the wanted names, or else the last of words above the data."""
    names = {canonical(name).strip().casefold() for name in wanted}
    is_data = [any(map(_is_value, row.cells)) and len(row.cells) > 1 for row in rows]
    named = (k for k, row in enumerate(rows) if names and names <= {_name(cell).casefold() for cell in row.cells})
    above = (k for k, row in enumerate(rows[:-1]) if len(row.cells) > 1 and not is_data[k] and is_data[k + 1])
    place = next((k for k in named if len(rows[k].cells) > 1), None)
    if (found := next(above, None) if place is None else place) is None:
        return (False, False, False), None
    if place is None and found and not is_data[found - 1] and len(rows[found - 1].cells) == len(rows[found].cells):
        found -= any(_UNIT.fullmatch(str(cell)) for cell in rows[found].cells)
    widest = max((len(row.cells) for row in rows[found + 1 :]), default=0)
    return (True, place is not None, 0 <= widest - len(rows[found].cells) <= 1), found


def _table(rows: Iterator[Row], header: int | None, separator: str | None) -> UserTable:
    if header is None:
        raise TableError("it has no header with numbers beneath. Give it two columns or more, with a name above each.")
    heading, *first = islice(rows, header, header + _SAMPLE)
    names = list(map(_name, heading.cells))
    if len(first) > 1 and not any(_is_value(cell) or str(cell).lower() in _MISSING - {""} for cell in first[0].cells):
        first = first[1:]  # a row of units
    # R's write.table gives its row names no heading.
    if first and all(len(row.cells) == len(names) + 1 for row in first):
        if separator == "," and [row.cells[0] for row in first] != [str(k + 1) for k in range(len(first))]:
            first = first[:1]
        else:
            names.insert(0, "")
    body: list[Row] = []
    for row in chain(first, rows):
        if len(row.cells) > len(names):
            remedy = "Name every column" + ", and write decimals with a point" * (separator == ",")
            raise TableError(f"line {row.line} has {len(row.cells)} cells under {len(names)} names. {remedy}.")
        if len(body) >= min(MAX_ROWS, MAX_CELLS // len(names)):
            raise TableError(f"it has over {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Keep what is needed.")
        row.cells.extend([""] * (len(names) - len(row.cells)))
        body.append(row)
    return UserTable(names, body, separator)


def _name(cell: Cell) -> str:
    return f"{cell:g}" if isinstance(cell, float) else canonical(str(cell)).strip()


def _digits(cell: Cell) -> str:
    return _SPACED.sub("", str(cell)).replace("\u2212", "-")


def _is_value(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(_NUMBER.fullmatch(_digits(cell))) or _is_date(cell)


def _is_date(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, datetime)
    return bool(_DATE.fullmatch(cell) and not re.fullmatch(r"\d*\.\d*", cell) and not _GROUPED["."].fullmatch(cell))


def _mark_in(cell: Cell) -> str | None:
    """The decimal mark that a number shows, or "?" for one like 1,234."""
    if not isinstance(cell, str) or not _NUMBER.fullmatch(text := _digits(cell)) or _is_date(cell):
        return None
    if not (marks := re.findall("[.,]", text)):
        return None
    if len(marks) == 1:
        return "?" if _GROUPED[marks[0]].fullmatch(text) else marks[0]
    return marks[-1] if marks[-1] != marks[0] else "." if marks[0] == "," else ","
