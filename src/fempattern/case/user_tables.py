"""The one reader of users' tables, as spreadsheets and R save them."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import cached_property
from itertools import chain, groupby, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fempattern.case import table_cells
from fempattern.case.dates import moment
from fempattern.case.table_cells import MISSING, Cell, is_date, is_value, mark_in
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
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]$)")
"""A spreadsheet's errors, such as #DIV/0!, are none."""
_UNIT = re.compile(r"[(\[].*[)\]]|\w{1,3}/\w{1,4}|%|°C?|-")
"""Such a cell shows that a row beneath the names holds their units."""


class TableError(ValueError):
    """What is wrong with a table, and the remedy."""


class Row(NamedTuple):
    line: int
    cells: list[Cell]
    is_quoted: bool = False
    """Its first cell is and some other is not, as R writes names and numbers."""


@dataclass(frozen=True, eq=False)
class UserTable:
    names: list[str]
    """A column with no name, such as R's row names, has an empty one."""
    rows: list[Row]
    separator: str | None
    decimal: str | None = None
    """The mark, if the user has given it."""

    def find(self, wanted: str) -> int:
        """The column of that name, or else the one that differs only in letter case."""
        for fold in (str, str.casefold):
            found = [k for k, name in enumerate(self.names) if fold(name) == fold(_name(wanted))]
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
        if not self.has_dates(column):
            return [None if value != value else value for value in self.numbers(column).tolist()]
        day_first = table_cells.day_is_first(row.cells[column] for row in self.rows)
        return [self._date(row, column, day_first) for row in self.rows]

    def has_dates(self, column: int) -> bool:
        cells = [cell for row in self.rows if str(cell := row.cells[column]).lower() not in MISSING]
        return any(map(is_date, cells)) or (bool(cells) and all(map(table_cells.is_packed_date, cells)))

    def _number(self, row: Row, column: int, mark: str) -> float:
        if (value := table_cells.number(cell := row.cells[column], mark)) is not None:
            return value
        beside = f", beside numbers whose decimal mark is '{mark}'" * (mark_in(cell) not in (None, mark))
        raise self._fault(row, column, f"{beside}. Write a number there, or NA.")

    def _date(self, row: Row, column: int, day_first: bool | None) -> datetime | None:
        when = table_cells.date(cell := row.cells[column], day_first)
        if when or str(cell).lower() in MISSING:
            return when
        is_open = day_first is None and re.match(r"\d\d?\D\d\d?\D\d\d", str(cell))
        order = ", in which the day and the month could be in either order" * bool(is_open)
        raise self._fault(row, column, f"{order}. Write every date there like 2020-03-31, or 2020-03-31 14:00.")

    def _fault(self, row: Row, column: int, rest: str) -> TableError:
        return TableError(f"line {row.line} has '{str(row.cells[column])[:40]}' under '{self.names[column]}'{rest}")

    def _decimal_mark(self, column: int) -> str:
        """The one that the column's own numbers show, or else those of the others."""
        if self.decimal:
            return self.decimal
        shown = Counter(mark_in(row.cells[column]) for row in self.rows)
        if shown["."] or shown[","]:
            return max(".,", key=shown.__getitem__)
        if not shown["?"]:
            return "."
        row = next(row for row in self.rows if mark_in(row.cells[column]) == "?")
        if len(self._marks) == 1:
            return next(iter(self._marks))
        # Semicolons are what part the cells where the comma is the decimal mark.
        if (mark := "," if "," in str(row.cells[column]) else ".") != ("," if self.separator == ";" else "."):
            problem = f", whose {'comma' if mark == ',' else 'point'} may be a decimal mark or part off thousands."
            raise self._fault(row, column, f'{problem} Say which: decimal = "." or decimal = ",".')
        return mark

    @cached_property
    def _marks(self) -> set[str]:
        return {".", ","} & {mark_in(cell) for row in self.rows[: 50 * _SAMPLE] for cell in row.cells}


def read_table(
    path: Path, wanted: Sequence[str] = (), sheet: str | None = None, decimal: str | None = None
) -> UserTable:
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
            return replace(_workbook(path, data, wanted, sheet), decimal=decimal)
        if sheet is not None:
            raise TableError("it is no workbook. Remove 'sheet'.")
        return replace(_delimited(_text(data, path, wanted), wanted), decimal=decimal)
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
    def rows(separator: str, checked: bool = False) -> Iterator[Row]:
        taken: list[str] = []

        def lines() -> Iterator[str]:
            for line in io.StringIO(text):
                taken.append(line.strip(" "))
                yield taken[-1]

        reader = csv.reader(lines(), delimiter=separator, skipinitialspace=separator != "\t")
        for cells in reader:
            line = reader.line_num - len(taken) + 1
            if checked and len(taken) > 1 and sum(_is_data(each.strip().split(separator)) for each in taken) > 1:
                raise TableError(f"a quote on line {line} takes in the rows beneath. Close it, or remove it.")
            is_quoted = taken[0].startswith('"') and taken[0].count('"') < 2 * len(cells)
            yield Row(line, [cell.strip() for cell in cells], is_quoted)
            taken.clear()

    headers = {each: _header(list(islice(_filled(rows(each)), _SAMPLE)), wanted) for each in _SEPARATORS}
    separator = max(headers, key=lambda separator: headers[separator][0])
    return _table(_filled(rows(separator, checked=True)), headers[separator][1], separator)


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
    """Without blank rows, comments, and the empty cells that end a row. NumPy writes its header as a comment."""
    comment: Row | None = None
    width = 0
    for row in rows:
        while row.cells and row.cells[-1] == "":
            row.cells.pop()
        if not row.cells:
            continue
        if isinstance(first := row.cells[0], str) and _COMMENT.match(first) and not row.is_quoted:
            comment = row
            continue
        if comment and width < 2 and _is_data(row.cells) and not _is_data(comment.cells):
            names = [str(comment.cells[0]).lstrip("# "), *comment.cells[1:]]
            names = names[1:] if not names[0] and len(names) > len(row.cells) else names
            yield from [Row(comment.line, names)] * (len(names) == len(row.cells))
        comment, width = None, max(width, len(row.cells))
        yield row


def _header(rows: list[Row], wanted: Sequence[str]) -> tuple[tuple[bool, bool, bool], int | None]:
    """How well it fits, and its place: the row with the wanted names, or else the last of words above the data."""
    names = {_name(name).casefold() for name in wanted}
    is_data = [_is_data(row.cells) for row in rows]
    named = (k for k, row in enumerate(rows) if names and names <= {_name(cell).casefold() for cell in row.cells})
    above = [k for k, row in enumerate(rows[:-1]) if _is_words(row.cells) and is_data[k + 1]]
    place = next((k for k in named if len(rows[k].cells) > 1), None)
    # Notes such as "Latitude, 45.2" look like data, but not like as much.
    longest = max(above, key=lambda k: len(list(next(groupby(is_data[k + 1 :]))[1])), default=None)
    if (found := longest if place is None else place) is None:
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
    if len(first) > 1 and not any(map(is_value, first[0].cells)):
        first = first[1:]  # a row of units
    if _has_row_names(first, len(names), separator):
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
    # Notes may follow, such as the source.
    while body and not (any(body[-1].cells[1:]) or any(map(is_value, body[-1].cells))):
        body.pop()
    return UserTable(names, body, separator)


def _has_row_names(rows: list[Row], width: int, separator: str | None) -> bool:
    """R's write.table gives them no heading. A last column with no name must not pass for them."""
    if max((len(row.cells) for row in rows), default=0) != width + 1:
        return False
    labels = [row.cells[0] for row in rows]
    is_counted = separator != "," and labels == [str(k + 1) for k in range(len(rows))]
    is_full = all(len(row.cells) > width for row in rows)
    are_names = len(set(labels)) == len(labels) and not any(map(is_value, labels))
    is_quoted = all(row.is_quoted for row in rows) and len(set(labels)) == len(labels)
    return is_quoted or (is_full and (is_counted or are_names))


def _is_data(cells: Sequence[Cell]) -> bool:
    return len(cells) > 1 and any(map(is_value, cells))


def _is_words(cells: Sequence[Cell]) -> bool:
    """Unlike a row of gaps."""
    return len(cells) > 1 and not _is_data(cells) and any(str(cell).lower() not in MISSING for cell in cells)


def _name(cell: Cell) -> str:
    return f"{cell:g}" if isinstance(cell, float) else " ".join(canonical(str(cell)).split())
