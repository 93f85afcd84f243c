"""Tables as spreadsheets and R save them."""

import zipfile
from datetime import date, datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from fempattern.case.dates import Calendar
from fempattern.case.user_tables import TableError, read_table

DAYS, RAIN = [0, 1.5, 3, 1200], [2.25, np.nan, 0, 1234.5]
SAVED = {
    "clean": "day,mm\n0,2.25\n1.5,NA\n3,0\n1200,1234.5\n",
    "write.csv": '"","day","mm"\n"1",0,2.25\n"2",1.5,NA\n"3",3,0\n"4",1200,1234.5\n',
    "write.csv2": '"";"day";"mm"\n"1";0;2,25\n"2";1,5;NA\n"3";3;0\n"4";1200;1234,5\n',
    "write.table": '"day" "mm"\n"1" 0 2.25\n"2" 1.5 NA\n"3" 3 0\n"4" 1200 1234.5\n',
    "aligned": "  day      mm\n    0    2.25\n  1.5     NaN\n    3       0\n 1200  1234.5\n",
    "titled": "Station 12, Saint-Benoît;;\n;;\nday;mm;\n0;2,25;\n1,5;;\n\n3;0;\n1.200;1.234,5;\n;;\n",
    "quoted commas": 'day,mm\n0,"2,25"\n"1,5",#N/A\n3,0\n1200,"1 234,5"\n',
    "grouped": 'day,mm\n0,2.25\n1.5,\n3,0\n"1,200","1,234.5"\n',
    "tabs": "day\tmm\tnote\n0\t2,25\twet; cold, grey\n1,5\t\t\n3\t0\n1200\t1234,5\tx\n",
    "excel's hint": "sep=;\nDay;MM\n0;2.25\n1.5;NA\n3;0\n1200;1.2345E+03\n",
    "units": "# gauge 7\nday,mm\nd,mm/d\n0,2.25\n1.5,NA\n3,0\n1200,1234.5",
    "units with a gap": "day,mm\n-,mm\n0,2.25\n1.5,--\n3,0\n1200,1234.5",
    "savetxt": "# gauge 7\n# day mm\n0 2.25\n1.5 nan\n# moved\n3 0\n1200 1234.5\n",
    "notes around": "Station,Hut\nLatitude,45.2\n\nday,mm\n0,2.25\n1.5,NA\n3,0\n1200,1234.5\n\nSource: the warden\n",
    "some rows of R": '"day"\t"mm"\n"4"\t0\t2.25\n"9"\t1.5\t\n"10"\t3\t0\n"12"\t1200\t1234.5\n',
    "a note on two lines": 'day,mm,note\n0,2.25,"wet,\ncold"\n1.5,NA\n3,0\n1200,1234.5\n',
}


def read(tmp_path, data, wanted=("mm",), **options):
    (tmp_path / "rain.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_table(tmp_path / "rain.csv", wanted, **options)


@pytest.mark.parametrize("wanted", [("mm",), ()])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252", "mac_roman"])
@pytest.mark.parametrize("kind", SAVED)
def test_every_way_of_saving_gives_the_same_numbers(tmp_path, kind, encoding, wanted):
    table = read(tmp_path, SAVED[kind].replace("\n", "\r\n").encode(encoding), wanted)
    assert table.moments(table.find("day")) == DAYS
    assert table.numbers(table.find("mm")) == approx(RAIN, nan_ok=True)


@pytest.mark.parametrize(("name", "page"), [("осадки", "cp1251"), ("降水量", "cp932"), ("pluie été", "mac_roman")])
def test_the_wanted_name_tells_the_code_page(tmp_path, name, page):
    table = read(tmp_path, f"t;{name}\n0;1\n1;2\n".encode(page), [name])
    assert table.numbers(table.find(name)).tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("day,mm\n0,2,25\n1,0,5\n", "line 2 has 3 cells under 2 names.*decimals with a point"),
        ('day,mm\n0,"1,234"\n1,2\n', "line 2 has '1,234' under 'mm', whose comma may be"),
        ("day;mm\n0;1.5\n1;2.5\n2;2,5\n", "line 4 has '2,5' under 'mm', beside numbers whose decimal mark is '.'"),
        ("day,mm\n01/02/2020,1\n02/02/2020,2\n", "line 2 .* day and the month could be in either order"),
        ("day,mm\n2020-02-30,1\n", "line 2 has '2020-02-30'"),
        ("day,mm\n2020-02-03,1\n7,2\n", "line 3 has '7'"),
        ("day,mm\n0,1\n1,trace\n", "line 3 has 'trace' under 'mm'. Write a number there, or NA"),
        ("day,mm\n0,1\n1,2\nTotal,3\n", "line 4 has 'Total' under 'day'"),
        ("day;mm\n0;1.234\n1;987\n", "line 2 has '1.234' under 'mm', whose point may be.*decimal ="),
        ("mm,day\n1,0\n#DIV/0!,1\n3,2\n", "line 3 has '#DIV/0!' under 'mm'"),
        ("day\tmm\n0\t1\t7\n5\t2\t9\n", "line 2 has 3 cells under 2 names"),
        ('"day","mm"\n"0","1","7"\n"5","2","9"\n', "line 2 has 3 cells under 2 names"),
        ("day,mm\n1,2,5\n2,3,5\n", "line 2 has 3 cells under 2 names"),
        ('day,mm,note\n0,1,a\n1,2,"b\n2,3,c\n', "a quote on line 3 takes in the rows beneath"),
        ("day,mm\n13/01/2020,1\n01/14/2020,2\n", "line 3 has '01/14/2020'"),
        ("day,mm\n0,10\u00b2\n", "line 2 has '10\u00b2'"),
        ("day,mm,mm\n0,1,2\n", "2 columns are called 'mm'"),
        ("day,rain\n0,1\n", "no column 'mm'. Choose from: day, rain"),
        ("0,1\n1,2\n", "no header"),
        ("", "no header"),
        (b"\xd0\xcf\x11\xe0 old", "Save it as .xlsx"),
        (b"PK\3\4 cut short", "cut short"),
        (b"day,mm\n0,\0\0", "not a text file"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(tmp_path, text, words):
    with pytest.raises(TableError, match=words):
        table = read(tmp_path, text)
        table.moments(table.find("day"))
        table.numbers(table.find("mm"))


@pytest.mark.parametrize(("mark", "value"), [(".", 1.234), (",", 1234)])
def test_a_stated_decimal_mark_settles_it(tmp_path, mark, value):
    assert read(tmp_path, "day;mm\n0;1.234\n1;987\n", decimal=mark).numbers(1).tolist() == [value, 987]


@pytest.mark.parametrize(
    "dates",
    [
        "20200201;20200213",
        "2020-2-1;2020/2/13 0:00",
        "2020-02-01 00:00:00 UTC;2020-02-12 24:00",
        "2020-02;2020-02-13T02:00+02:00",
        "01/02/2020;13/02/2020",
        "2/1/2020 12:00:00 AM;2/13/2020",
        "01.02.2020;13.02.2020",
        "1-Feb-2020;February 13, 2020",
    ],
)
def test_dates_that_can_mean_only_one_thing(tmp_path, dates):
    table = read(tmp_path, "day;mm\n{};1\n{};2\n".format(*dates.split(";")))
    assert table.moments(0) == [datetime(2020, 2, 1), datetime(2020, 2, 13)]


def test_a_name_may_be_broken_over_lines(tmp_path):
    assert read(tmp_path, 'day,"Rain \n(mm)"\n0,\uff11\n', ["Rain (mm)"]).numbers(1).tolist() == [1]


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About", "this file"])
    sheet = book.create_sheet("gauge")
    for row in (
        ["Rain at the hut"],
        [],
        ["day", "mm"],
        [date(2020, 1, 1), 1.5],
        [date(2020, 1, 2), None],
        ["2020-01-04", "2"],
    ):
        sheet.append(row)
    book.save(tmp_path / "rain.xlsx")
    table = read_table(tmp_path / "rain.xlsx", ["mm"])
    assert table.moments(0) == [datetime(2020, 1, day) for day in (1, 2, 4)]
    assert table.numbers(1) == approx([1.5, np.nan, 2], nan_ok=True)
    assert [row.line for row in table.rows] == [4, 5, 6]
    book.copy_worksheet(sheet)
    book.save(tmp_path / "rain.xlsx")
    with pytest.raises(TableError, match="Name one as 'sheet'"):
        read_table(tmp_path / "rain.xlsx", ["mm"])
    assert len(read_table(tmp_path / "rain.xlsx", ["mm"], "gauge").rows) == 3


def test_a_workbook_cannot_unpack_without_bound(tmp_path):
    with zipfile.ZipFile(tmp_path / "rain.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2 * 10**8))
    with pytest.raises(TableError, match="unpacks to 200 MB"):
        read_table(tmp_path / "rain.xlsx")


@given(st.text(alphabet='dm019.,;"\t -\nNA/e#', max_size=60))
def test_any_text_gives_a_table_or_a_message(tmp_path_factory, text):
    try:
        table = read(tmp_path_factory.getbasetemp(), text, ["m"])
        columns = [table.moments(k) for k in range(len(table.names))]
    except TableError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert {len(column) for column in columns} == {len(table.rows)}


@given(st.sampled_from(["hour", "day", "month", "year"]), st.datetimes(datetime(1800, 1, 1), datetime(2200, 1, 1)))
def test_dates_come_back_from_their_times(unit, when):
    calendar = Calendar(unit, datetime(1999, 12, 31))
    assert abs(calendar.date_of(calendar.time_of(when)) - when).total_seconds() < 1e-3


def test_years_are_the_calendar_s():
    assert Calendar("year", None).time_of(datetime(2020, 7, 2)) == 2020.5
    assert Calendar("month", datetime(2020, 1, 1)).time_of(datetime(2021, 2, 15)) == 13.5
