"""Separators, headers, numbers and gaps."""

import contextlib
import csv
import io
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pytest
from conftest import run
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fem_oed.errors import InputError
from fem_oed.io import RemarkKind, read_table, reader

NAN = np.nan
quick = settings(max_examples=100, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("reading") / "log.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "t,a,b\n0,1.5,-2\n60,2.5,1250.25\n",
        "t;a;b\r\n0;1,5;-2\r\n\r\n;;\r\n60;2,5;1.250,25\r\n",
        "sep=;\nt;a;b\n0;1,5;−2\n60;2,5;1 250,25",
        't, a, b,\n0, "1.5", -2,\n60, 2.5, "1,250.25",\n',
        '"t","a","b"\r"0","1,5","-2"\r"60","2,5","1250,25"\r',
        "# t a b\n  0   1,5  -2\n 60   2,5  1250,25\n",
        "t|a|b\n0|1.5 K|-2\n60|2.5 K|1.25025D3\n",
        (
            "Rig 4\nOperator\tAda\nChannels\t2\t2\n\n"
            "Time\ta\tb\nmin\tK\tK\n\tAvg\tAvg\n0\t1.5\t-2\n1\t2.5\t1250.25\n"
        ),
        "1,2\nt,a,b\n0,1.5,-2\nt,a,b\n60,2.5,1250.25\n",
        "Time,a,b\nhh:mm:ss,arb,lux\n10:00:00,1.5,-2\n10:01:00,2.5,1250.25\n",
        "event,time,a,b\nLogged,2024-01-01 10:00,1.5,-2\n,2024-01-01 10:01,2.5,1250.25\n",
        "b,note,a,time_min\n-2,on,1.5,0\n1250.25,off,2.5,1\n",
        "t,a,b\n60,2.5,1250.25\n0,1.5,-2\n",
    ],
)
def test_the_same_readings_come_from_any_spelling(read, text):
    table = read(text)
    assert table.t.tolist() == [0, 60]
    assert {title: values.tolist() for title, values in table.columns.items()} == {
        "a": [1.5, 2.5],
        "b": [-2, 1250.25],
    }
    assert not table.warnings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_only_an_assumed_code_page_is_warned_of(read, encoding):
    table = read("t,Außen (°C)\n0,1\n1,2\n".encode(encoding))
    assert table.units == {"Außen (°C)": "°C"}
    assert len(table.warnings) == (1 if encoding == "cp1252" else 0)
    assert all("cp1252" in warning for warning in table.warnings)


def test_each_remark_has_the_kind_of_its_subject(read):
    table = read("time;a\n13.02.24 23:50;1,5\n14.02.24 00:00;ERR\n14.02.24 00:10;2\nMean;2\n")
    texts = {remark.kind: remark.text for remark in table.remarks}
    assert set(texts) == set(RemarkKind)
    assert texts[RemarkKind.DATE_ORDER].startswith("dates are day, month, year")
    assert table.file_warnings == (texts[RemarkKind.WARNING],)
    assert texts[RemarkKind.WARNING] not in table.notes


def test_a_file_without_titles_has_numbered_columns(read):
    table = read("2 20.5\n3 21.5\n", time=["1"], time_unit=3600)
    assert table.t.tolist() == [0, 3600]
    assert table.first_time == 7200
    assert table.columns["column 2"].tolist() == [20.5, 21.5]


def test_channel_numbers_can_be_titles(read):
    assert list(read("Site,cellar\nt,101,102\n0,1,2\n1,3,4\n").columns) == ["101", "102"]


def test_sentinels_are_gaps_and_counted(read):
    cells = ["1", "NAN", "-9999", "-9.9E+37", "", "#N/A", "85", "2", "3", "4", "5", "6"]
    table = read("t,a\n" + "".join(f"{i},{cell}\n" for i, cell in enumerate(cells)), missing=[85])
    assert_array_equal(table.columns["a"], [1, *[NAN] * 6, 2, 3, 4, 5, 6])
    assert '"a": 6 of 12 values missing' in table.notes
    assert not table.warnings


@pytest.mark.parametrize(
    ("text", "values", "warning"),
    [
        ("t,a\n0,1\n1,oops\n2,3\n3,4\n", [1, NAN, 3, 4], '"oops" on line 3'),
        ("t,a\n0,1\n1,ERR\n2,3\n", [1, NAN, 3], '"ERR" on line 3'),
        ("t,a\n0,-9999\n1,-9999\n2,3\n", [NAN, NAN, 3], "dead channel"),
        ("t,a\n0,1\n1,2\n2,3\nMean,2\n", [1, 2, 3], "left out line 5"),
        ("t,a\nabout 0,1\n1,2\n2,3\n", [2, 3], "left out line 2"),
        ("t,a\n0,1\n1,2\n0,1\n1,2\n2,3\n", [1, 2, 3], "merged 2 lines from line 4"),
        ("t,b,a\n0,1,1\n1,2\n2,3,3\n", [1, NAN, 3], "too few cells on line 3"),
        ("t;a;b\n0;1.200;0,5\n1;950;0,6\n", [1200, 950], "read as thousands"),
        ("T,a\n0,1\n5,2\n", [1, 2], "read as the time in seconds"),
    ],
)
def test_what_is_left_out_or_inferred_is_warned_of(read, text, values, warning):
    table = read(text)
    assert_array_equal(table.columns["a"], values)
    assert any(warning in line for line in table.warnings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "log.csv: is empty"),
        ("t,a\n", "no table of readings"),
        ("t\ta\n0\t1,250\n1\t1,375\n", r'line 2: "1,250".*decimal = ",".*--decimal'),
        ("t;a\n0;950\n1;1.200\n", "line 3.*ambiguous"),
        ("t;a\n0;1.5\n1;2,5\n", "line 3.*another decimal mark"),
        ("t,a\n0,1,5\n1,2,5\n", "line 2: has 3 cells where 2"),
        ("t a b\n0 1 2\n1 3\n2 4 5\n", "line 3: has 2 cells"),
        ('t,a\n0,"1\n1,2\n2,3\n', "line 2: a quotation mark"),
        ("t,a\n0,1 K\n1,2 °C\n", "line 3.*another unit"),
        ("t,a,b\n0,1,2\n1,1,2\nt,b,a\n2,2,1\n3,2,1\n4,2,1\n5,2,1\n", "line 4: other titles"),
        ("t,a\n0,1\n1,2\n1,3\n", "line 4: has the time of line 3"),
        ("t,a\n0,1\n2,2\n1,3\n3,4\n", "line 4: the time goes back"),
        ("Time,a\n0,1\n1,2\n", "no known unit.*--time-unit"),
        ("time (1/100 s),a\n0,1\n1,2\n", "no known unit"),
        ("T_s,T_min\n0,1\n1,2\n", "which column holds the time.*--time"),
    ],
)
def test_a_refusal_names_the_place_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(("decimal", "value"), [(",", 1.25), (".", 1250)])
def test_the_decimal_setting_resolves_an_ambiguous_mark(read, decimal, value):
    assert read("t\ta\n0\t1,250\n1\t1,375\n", decimal=decimal).columns["a"][0] == value


def test_a_file_over_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(reader, "MAX_MEGABYTES", 1)
    with pytest.raises(InputError, match="limit of 1 MB"):
        read("0,1\n" * 300_000)


def test_titles_match_loosely_but_never_ambiguously(read):
    table = read("t,T ext (°C),'=sum,p[0],p[1],x,x\n0,1,2,3,4,5,6\n1,1,2,3,4,5,6\n")
    found = [table.title(name) for name in (" t  EXT", "=sum", "P[1]", 7)]
    assert found == ["T ext (°C)", "'=sum", "p[1]", "x (column 7)"]
    with pytest.raises(InputError, match="matches both"):
        table.title("x")


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def test_a_workbook_gives_its_only_sheet_of_readings_or_asks(read):
    rows = [
        ["Date", "Time", "a"],
        [datetime(2024, 3, 4), time(23, 30), 1.125],
        [datetime(2024, 3, 5), time(0, 15), 2],
    ]
    table = read(workbook(about=[["Cellar wall"]], log=rows))
    assert (table.t.tolist(), table.columns["a"].tolist()) == ([0, 2700], [1.125, 2])
    both = workbook(
        first=rows, second=[["time", "a"], [timedelta(hours=23), 1], [timedelta(hours=49), 2]]
    )
    with pytest.raises(InputError, match="--sheet"):
        read(both)
    assert read(both, sheet="Second").t.tolist() == [0, 26 * 3600]


def test_full_width_digits_in_a_workbook_are_numbers(read):
    table = read(workbook(log=[["t", "温度１"], [0, "－０．５"], [60, 1.5], [120, 2.5]]))
    assert table.columns["温度１"].tolist() == [-0.5, 1.5, 2.5]
    assert not table.warnings


def epw(*stamps):
    head = (
        "LOCATION,Town,,,,0,45,5,1.0,200\n"
        + "COMMENTS,none\n" * 6
        + "DATA PERIODS,1,1,Data,Sunday,1/31,2/1\n"
    )
    return head + "".join(
        f"{stamp},60,?9,{dry},1.0,80,100000" + ",0" * 25 + "\n" for stamp, dry in stamps
    )


def test_epw_months_from_different_years_run_on(read):
    table = read(epw(("2009,1,31,23", 3.5), ("2009,1,31,24", 99.9), ("2004,2,1,1", 2.5)))
    assert (table.t.tolist(), table.start) == ([0, 3600, 7200], None)
    assert_array_equal(table.columns["dry_bulb_temperature"], [3.5, NAN, 2.5])


def test_epw_of_a_real_year_keeps_its_dates(read):
    table = read(epw(("2009,1,31,24", 3.5), ("2009,2,1,1", 2.5)))
    assert table.start.isoformat() == "2009-02-01T00:00:00+01:00"


def test_a_year_of_ten_minute_rows_is_read(read):
    start = datetime(2023, 1, 1)
    rows = (f"{start + timedelta(minutes=10 * i):%d/%m/%Y %H:%M};{i},5\n" for i in range(52_560))
    table = read("time;a\n" + "".join(rows))
    assert_array_equal(table.t, 600 * np.arange(52_560))
    assert_array_equal(table.columns["a"], np.arange(52_560) + 0.5)


@quick
@given(
    values=st.lists(st.tuples(*[st.floats(-900, 1e6)] * 2), min_size=2, max_size=12),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    preamble=st.sampled_from(
        [[], [["Cellar, north wall"]], [["Serial", "1234"], ["Start", "2024-01-01 10:00"], []]]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_dialect_gives_back_what_was_written(
    read, values, separator, decimal, quoting, preamble, encoding
):
    rows = [
        [30 * i, *(f"{value:.8e}".replace(".", decimal) for value in row)]
        for i, row in enumerate(values)
    ]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting)
    writer.writerows([*preamble, ["Time (s)", "inside", "outside"], *rows])
    table = read(text.getvalue().encode(encoding))
    assert_array_equal(table.t, 30 * np.arange(len(values)))
    assert_allclose(
        np.transpose([table.columns["inside"], table.columns["outside"]]),
        values,
        rtol=1e-8,
        atol=1e-300,
    )


CELLS = [
    "",
    "t",
    "time",
    "a",
    "s",
    "1",
    "2.5",
    "1,5",
    "1e999",
    "NaN",
    "10:00",
    "1/2/24",
    "2024-01-01 10:00Z",
    '"',
    "#",
]


@settings(quick, max_examples=400)
@given(st.lists(st.lists(st.sampled_from(CELLS), max_size=4), max_size=6), st.sampled_from(",; \t"))
def test_any_jumble_is_read_or_refused(read, rows, separator):
    with contextlib.suppress(InputError):
        assert np.all(np.diff(read("\n".join(map(separator.join, rows))).t) > 0)


@pytest.mark.parametrize(
    ("times", "options", "key"),
    [
        (("0", "60"), {"sheet": "Log"}, "sheet"),
        (("0", "60"), {"timezone": "Europe/Paris"}, "timezone"),
        (("10:00:00", "10:01:00"), {"date_order": "dmy"}, "date_order"),
        (("10:00:00", "10:01:00"), {"time_unit": 60.0}, "the unit of time"),
    ],
)
def test_a_setting_that_has_no_effect_gets_a_warning(read, times, options, key):
    text = "t,a\n{},1\n{},2\n".format(*times)
    assert not read(text).warnings
    (warning,) = read(text, **options).warnings
    assert warning.startswith(f"{key} has no effect")


def test_the_command_writes_utf8_in_an_ascii_locale(tmp_path):
    (tmp_path / "log.csv").write_text("t,Wand außen\n0,1\n60,2\n", encoding="utf-8")
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert "t,Wand außen" in run("read", "log.csv", cwd=tmp_path, **locale).stdout
