"""What instruments write: a time in parts, a row per sensor, signs apart, and workbooks."""

import io
import re
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from conftest import run, shared, study
from heated_slab import SLAB
from hypothesis import given, settings
from hypothesis import strategies as st

import fem_oed
from fem_oed.errors import InputError
from fem_oed.io import read_table
from fem_oed.problem import bind

HOUR, DAY = 3600, 86400


def read(text, **options):
    return read_table("log", content=text if isinstance(text, bytes) else text.encode(), **options)


def series(table, title):
    is_read = ~np.isnan(table.columns[title])
    return table.t[is_read].tolist(), table.columns[title][is_read].tolist()


def only_when_new(cells):
    pairs = zip(cells, ["", *cells], strict=False)
    return ["" if cell == before else cell for cell, before in pairs]


# Each column is a title and a format for strftime, or a function of the time.
DATES = [
    [("Date", "%Y-%m-%d")],
    [("Datum", "%d.%m.%Y")],
    [("date", "%Y%m%d")],
    [("Year", "%Y"), ("Month", "%-m"), ("Day", "%-d")],
    [("Tag", "%d"), ("Monat", "%m"), ("Jahr", "%Y")],
    [("Év", "%Y"), ("Hónap", "%-m"), ("Nap", "%-d")],
    [("Year", "%Y"), ("DOY", "%-j")],
    [("#YY", "%y"), ("MM", "%m"), ("DD", "%d")],
]
CLOCKS = [
    [("Time", "%H:%M:%S")],
    [("Time", "%-I:%M:%S %p")],
    [("Time", "%I:%M:%S"), ("half", "%p")],
    [("Aika", "%-H.%M.%S")],
    [("Heure", "%Hh%Mm%Ss")],
    [("hhmmss", lambda t: str(int(f"{t:%H%M%S}")))],
    [("Hour", "%-H"), ("Minute", "%-M"), ("Second", "%-S")],
    [("hh", "%H"), ("mm", "%M"), ("ss", "%S")],
]
WHOLE = [
    [("timestamp", "%Y%m%d%H%M%S")],
    [("time", "%Y-%m-%dT%H:%M:%SZ")],
    [("time", "%Y-%m-%d %H:%M:%S JST")],
    [("time", "%Y%m%d:%H%M%S")],
    [("Aika", "%-d.%-m.%Y %-H.%M.%S")],
]
VALUES = [
    "{:.2f}".format,
    "{:+.2f}".format,
    lambda v: f"{'+' if v >= 0 else '-'}  {abs(v):.2f}",
    lambda v: f"{v:.2f} g",
]


MILLISECONDS = ("ms", lambda t: str(t.microsecond // 1000))


def spell_time(form, time):
    return form(time) if callable(form) else f"{time:{form}}"


@st.composite
def logs(draw):
    """Draw a logger's file, with its times and each sensor's readings in hundredths."""
    step = draw(st.sampled_from([0.2, 1, 10, 600, HOUR, 3 * HOUR, 7 * HOUR]))
    start = draw(st.datetimes(datetime(2001, 1, 1), datetime(2029, 1, 1))).replace(microsecond=0)
    strides = draw(st.lists(st.sampled_from([1, 1, 1, 1, 2, 9]), min_size=5, max_size=25))
    step_counts = np.cumsum([0, *strides]).tolist()
    times = [start + timedelta(seconds=round(step * count, 3)) for count in step_counts]

    date = draw(st.sampled_from(DATES))
    date_and_clock = date + draw(st.sampled_from(CLOCKS))
    parts = draw(st.sampled_from([date_and_clock, draw(st.sampled_from(WHOLE))]))
    if step < 1:
        parts = [*parts, MILLISECONDS]

    sensors = draw(st.sampled_from([["a"], ["a"], ["in", "out", "mid"]]))
    readings = st.lists(st.integers(-9000, 9000), min_size=len(times), max_size=len(times))
    values = {name: draw(readings) for name in sensors}
    rows = [(i, name) for i in range(len(times)) for name in sensors]
    if draw(st.booleans()):
        rows.sort(key=lambda row: row[1])  # one sensor after the other

    columns = [[title, *(spell_time(form, times[i]) for i, _ in rows)] for title, form in parts]
    is_long = len(sensors) > 1
    has_date_column = len(date) == 1 and parts[0] == date[0]
    if not is_long and has_date_column and draw(st.booleans()):
        columns[0] = only_when_new(columns[0][:-1]) + columns[0][-1:]
    if not is_long and draw(st.booleans()):
        row_numbers = map(str, range(1, 1 + len(rows)))
        columns.insert(0, [draw(st.sampled_from(["t", "No."])), *row_numbers])
    if is_long:
        columns.append([draw(st.sampled_from(["sensor", "mikä"])), *(name for _, name in rows)])
    spell = draw(st.sampled_from(VALUES))
    columns.append(["a", *(spell(values[name][i] / 100) for i, name in rows)])

    separator = draw(st.sampled_from(",;\t"))
    preamble = draw(st.sampled_from(["", "Cellar\n\n"]))
    lines = map(separator.join, zip(*columns, strict=True))
    return preamble + "\n".join(lines), times, values


@settings(max_examples=400)
@given(logs())
def test_any_combination_of_forms_is_read_back_exactly_or_refused_with_its_cause(log):
    text, times, values = log
    try:
        table = read(text)
    except InputError as error:
        assert "date_order" in str(error)
        table = read(text, date_order="dmy")
    for name, hundredths in values.items():
        t, found = series(table, name)
        assert t == pytest.approx([(time - times[0]).total_seconds() for time in times], abs=1e-5)
        assert found == [value / 100 for value in hundredths]
    assert (
        table.start is None or table.date_ambiguity or table.start.replace(tzinfo=None) == times[0]
    )


@pytest.mark.parametrize(
    ("text", "t"),
    [
        (
            "t year month day hour a\n1 2023 1 1 22 5\n2 2023 1 1 23 6\n3 2023 1 2 0 7",
            [0, HOUR, 2 * HOUR],
        ),
        ("Päivä,Aika,a\n28,21:00,5\n1,00:00,6\n3,00:00,7", [0, 3 * HOUR, 51 * HOUR]),
        (
            "Year,Day_RTM,Hour_Minute_RTM,a\n2023,365,2330,5\n2023,365,2400,6\n2024,1,30,7",
            [0, 1800, HOUR],
        ),
        ("timestamp,a\n2024021323,5\n2024021400,6\n2024021401,7", [0, HOUR, 2 * HOUR]),
        (
            "ID;MESS_DATUM;a\n44;202402132350;5\n44;202402140000;6\n44;202402140010;7",
            [0, 600, 1200],
        ),
        (
            "time,a\n1707858000000000000,5\n1707858000500000000,6\n1707858001000000000,7",
            [0, 0.5, 1],
        ),
        ("Date;Heure;a\n13/02/2024;23h50;5\n14/02/2024;0h00;6\n14/02/2024;0h10;7", [0, 600, 1200]),
        ("Date;Klo;a\n13.2.2024;9.40;5\n13.2.2024;9.50;6\n13.2.2024;10.00;7", [0, 600, 1200]),
        ("Date,Hour,a\n2024-02-13,9.5,5\n2024-02-13,9.75,6\n2024-02-13,10,7", [0, 900, 1800]),
        ("Date,Time (s),a\n2024-02-13,86000,5\n2024-02-14,200,6\n2024-02-14,800,7", [0, 600, 1200]),
        (
            "time,a\n2023-10-29 02:30 CEST,5\n2023-10-29 02:00 CET,6\n2023-10-29 02:30 CET,7",
            [0, 1800, HOUR],
        ),
        ("time,a\n2024-02-13 23:00,5\n23:30,6\n2024-02-15 00:00,7", [0, 1800, 25 * HOUR]),
        ("time,a\n2024-02-13\n23:00,5\n23:30,6\n2024-02-15\n00:00,7", [0, 1800, 25 * HOUR]),
        (
            "Date,Time,a\n01/31/1996,23:00,5\n01/31/1996,24:00,6\n02/01/1989,01:00,7",
            [0, HOUR, 2 * HOUR],
        ),
        ("month,day,hour,a\n2,28,23,5\n2,28,24,6\n3,1,1,7", [0, HOUR, 2 * HOUR]),
        (
            "# made up\n\nTEMPER C\n\n0 00:00:00 5\n0\t18:00:00\t6\n2 00:00:00 7\n",
            [0, 18 * HOUR, 2 * DAY],
        ),
        # Columns that only look like parts of the time.
        ("Hour,min,max,a\n1,3,9,5\n2,4,8,6\n3,2,9,7", [0, HOUR, 2 * HOUR]),
        ("Date,HR,a\n2024-02-13,20,5\n2024-02-14,22,6\n2024-02-15,21,7", [0, DAY, 2 * DAY]),
        ("Day,Hour,a\n0,0,5\n0,12,6\n1,24,7", [0, 12 * HOUR, DAY]),
        ("Date,Time (s),a\n2024-02-13,0,5\n2024-02-13,600,6\n2024-02-14,1200,7", [0, 600, 1200]),
    ],
)
def test_a_time_is_assembled_from_its_parts(text, t):
    assert series(read(text), "TEMPER" if "TEMPER" in text else "a") == (t, [5, 6, 7])


def test_two_times_that_disagree_are_named_and_two_that_agree_are_not():
    rows = "2024-02-13 21:00,0,5\n2024-02-13 21:10,10,6\n2024-02-13 21:20,{},7"
    assert not read("Stamp,Time (min),a\n" + rows.format(20)).warnings
    (warning,) = read("Stamp,Time (min),a\n" + rows.format(80)).warnings
    assert '"Stamp" and "Time (min)"' in warning and "line 4" in warning


def advised(message):
    """The flags that a message advises, as settings."""
    flags = re.findall(r'--(time-format|time-step|sensor-column) "([^"]*)"', message)
    return {name.replace("-", "_"): value for name, value in flags}


@pytest.mark.parametrize(
    ("text", "key", "value"),
    [
        (
            "when,a\n2024年2月13日 21時,5\n2024年2月13日 22時,6\n2024年2月13日 23時,7",
            "time_format",
            "%Y年%m月%d日 %H時",
        ),
        ("Time,a\n2402132300,5\n2402140000,6\n2402140100,7", "time_format", "%y%m%d%H%M"),
        ("x,y,a\n44,2300,5\n45,0,6\n45,100,7", "time_format", "%j %H%M"),
        ("b,a\n1,5\n1,6\n1,7", "time_step", HOUR),
        ("Date,a\n2024-02-13,5\n2024-02-13,6\n2024-02-13,7", "time_step", HOUR),
    ],
)
def test_no_file_is_a_dead_end(text, key, value):
    with pytest.raises(InputError) as refusal:
        read(text)
    assert key in advised(str(refusal.value))
    assert series(read(text, **{key: value}), "a") == ([0, HOUR, 2 * HOUR], [5, 6, 7])


def test_an_untitled_count_of_days_is_warned_of_and_the_advice_leads_to_the_right_times():
    text = "n,clock,a\n" + "".join(
        f"{day},{hour}:00:00,5\n" for day in (1, 2, 4) for hour in (0, 8, 16)
    )
    assert '{ column = "n", unit = "d" }' in read(text).warnings[0]
    for unit in (DAY, [None, DAY]):
        assert read(text, time=["clock", "n"], time_unit=unit).t[-1] == 3 * DAY + 16 * HOUR


def test_a_reading_whose_time_is_not_understood_is_no_preamble():
    odd = "".join(f"13.2.2024 kl {hour};5\n" for hour in range(3))
    usual = "".join(f"13.2.2024 {hour}:00;{hour}\n" for hour in range(10, 14))
    table = read("time;a\n" + odd + usual)
    assert list(table.columns) == ["a"]
    assert "left out 3 lines from line 2" in table.warnings[0]


LONG = "".join(
    f"2024-02-13 21:{i}0:{s},{name},{v + i}\n"
    for i in range(4)
    for s, name, v in (("03", "in", 20), (41, "out", 5))
)


@pytest.mark.parametrize("title", ["entity_id", "qui"])
def test_sensors_that_take_turns_become_columns_that_a_study_can_use(title, tmp_path):
    file = tmp_path / "log.csv"
    file.write_text(f"time,{title},state\n{LONG}")
    assert series(read_table(file), "out") == ([38, 638, 1238, 1838], [5, 6, 7, 8])
    assert list(read_table(file, sensor_column=["none"]).columns) == ["state"]
    data = [{"file": file, "columns": {"air": {"column": "out", "unit": "degC"}}}]
    problem = bind(study(SLAB, duration=None, data=data).change("boundaries.right.T", "air"))
    assert problem.duration == 1800 and problem.records.source("air", 600)[1] == 5
    assert not [warning for warning in problem.warnings if "missing" in warning]


def test_notes_that_hold_for_all_sensors_stand_once_and_the_rest_not_at_all():
    notes = read(f"time,sensor,state\n{LONG}").notes
    assert notes.count('the time is in "time"') == 1
    starts = [note for note in notes if "first row" in note]
    assert starts == ["the first row is at 2024-02-13 21:00:03"]


@pytest.mark.parametrize("slip", ["OUT", "out.", "o ut", "ｏｕｔ"])
def test_a_sensor_that_is_spelt_in_two_ways_is_warned_of(slip):
    table = read("time,sensor,state\n" + LONG.replace("out", slip, 1))
    assert series(table, "out")[1] == [6, 7, 8]
    (warning,) = table.column_warnings["out"]
    assert f'another sensor than "{slip}"' in warning
    assert not table.column_warnings["in"]


def test_a_state_that_comes_and_goes_is_no_sensor():
    states = 3 * (3 * ["on,40"] + 3 * ["off,0"])
    rows = "".join(f"{i},{state},{i}\n" for i, state in enumerate(states))
    table = read("t,heater,power,a\n" + rows)
    assert list(table.columns) == ["power", "a"] and not table.warnings


def test_two_columns_can_name_a_sensor_and_each_has_its_own_unit():
    rows = [
        f"{60 * i},{room},{kind},{i},{unit}"
        for i in range(3)
        for room in "AB"
        for kind, unit in (("T", "°C"), ("RH", "%"))
    ]
    table = read("\n".join(["t,device,quantity,value,unit", *rows]))
    assert dict(table.units) == {"A T": "°C", "A RH": "%", "B T": "°C", "B RH": "%"}
    assert not table.warnings


@pytest.mark.parametrize(
    "rows",
    [
        [" N + 0.05 g", " N - 0.01 g", " N - 0.03 g"],
        [" 0.05", " - 0.01", " -  0.03"],
        ["\t   0.05 g", "\t-  0.01 g", "\t-  0.03 g"],
        [",+,0.05", ",-,0.01", ",-,0.03"],
        [";0.05;+", ";0.01;-", ";0.03;-"],
        [",,0.05", ",-,0.01", ",-,0.03"],
    ],
)
def test_a_sign_apart_from_its_digits_is_kept(rows):
    table = read("\n".join(f"2024-02-13T21:0{i}:00{row}" for i, row in enumerate(rows)))
    assert [values.tolist() for values in table.columns.values()] == [[0.05, -0.01, -0.03]]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("t,x,a\n0,-,290\n9000,-,291\n36000,-,292", "holds only dashes"),
        ("t,a,u\n0,290,g\n9000,291,g\n36000,292,kg", "changes from g to kg on line 4"),
    ],
)
def test_a_study_is_warned_of_what_stands_beside_its_column(text, warning, tmp_path):
    file = tmp_path / "log.csv"
    file.write_text(text)
    driven = study(SLAB, data=[{"file": file, "columns": {"air": "a"}}]).change(
        "boundaries.right.T", "air"
    )
    assert any(warning in each for each in fem_oed.simulate(driven).warnings)


def test_a_workbooks_clock_may_pass_24_hours():
    book = openpyxl.Workbook()
    book.active.append(["Time", "a"])
    for i in range(4):
        book.active.append([i * 0.5, i])
        book.active.cell(i + 2, 1).number_format = "h:mm"
    content = io.BytesIO()
    book.save(content)
    assert read(content.getvalue()).t.tolist() == [0, DAY / 2, DAY, 1.5 * DAY]


def open_document_row(*cells):
    tags = [f"<table:table-cell office:value-type={cell}</table:table-cell>" for cell in cells]
    return f"<table:table-row>{''.join(tags)}</table:table-row>"


def test_an_open_document_is_read():
    rows = open_document_row('"string"><text:p>time</text:p>', '"string"><text:p>a</text:p>')
    for i in range(3):
        rows += open_document_row(
            f'"date" office:date-value="2024-02-13T2{i}:00:00">', f'"float" office:value="{i}.5">'
        )
    table = f'<table:table table:name="Log">{rows}</table:table>'
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        file.writestr("content.xml", f"<office:document-content>{table}</office:document-content>")
    assert series(read(content.getvalue()), "a") == ([0, HOUR, 2 * HOUR], [0.5, 1.5, 2.5])


def test_an_old_excel_file_is_read_and_a_broken_one_refused():
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    sheet = book.add_sheet("Log")
    style = xlwt.easyxf(num_format_str="YYYY-MM-DD hh:mm")
    for column, title in enumerate(["time", "a"]):
        sheet.write(0, column, title)
    for i in range(3):
        sheet.write(i + 1, 0, datetime(2024, 2, 13, 23) + timedelta(hours=i), style)
        sheet.write(i + 1, 1, i + 0.5)
    content = io.BytesIO()
    book.save(content)
    assert series(read(content.getvalue()), "a") == ([0, HOUR, 2 * HOUR], [0.5, 1.5, 2.5])
    with pytest.raises(InputError, match="not a readable workbook"):
        read(content.getvalue()[:700])


@pytest.mark.parametrize(
    ("name", "rows", "last"),
    [
        ("data/loggers/HB4_Teq_e.ccd", 120, 119 * HOUR),
        ("data/loggers/Jokioinen_2011_RCP85-2080.wac", 8760, 8759 * HOUR),
        ("faults/files/row-counter-t/a.prn", 30, 29 * HOUR),
        ("faults/files/day-column-ignored/a.csv", 16, 248400),
        ("faults/files/long-format/c.csv", 16, 4238),
        ("faults/files/packed-dates/a.csv", 12, 11 * HOUR),
        ("faults/files/clock-spellings/a.csv", 24, 23 * HOUR),
        ("faults/files/split-time-columns/b.csv", 12, 2.2),
        ("faults/files/typical-year-csv/a.csv", 12, 11 * HOUR),
        ("faults/files/delphin-ccd/a.ccd", 8, 151200),
        ("faults/files/xlsx-past-24h/a.xlsx", 20, 136800),
    ],
)
def test_the_reference_files_need_no_setting(name, rows, last):
    table = read_table(shared(name))
    assert (len(table.t), table.t[-1]) == (rows, last)


def test_the_settings_are_flags_and_keys_too(tmp_path):
    (tmp_path / "log.csv").write_text("x;who;v\n44/23;p;290\n44/23;q;1\n45/01;p;292\n45/01;q;2\n")
    done = run("read", "log.csv", "--time-format", "%j/%H", "--sensor-column", "who", cwd=tmp_path)
    assert done.stdout == "t,p,q\n0,290,1\n7200,292,2\n"
    data = {
        "file": tmp_path / "log.csv",
        "time_step": "5 h",
        "sensor_column": "who",
        "columns": {"air": "p"},
    }
    driven = study(SLAB, duration=None, data=[data]).change("boundaries.right.T", "air")
    assert bind(driven).duration == 5 * HOUR


@pytest.mark.parametrize(
    ("title", "encoding", "is_read"),
    [
        ("Wärmedämmung, 20 °C, W/m²K", "cp1252", True),
        ("Béton cellulaire à l’intérieur", "cp1252", True),
        ("Лате Сигиба", "cp1251", False),
        ("Τοίχος", "cp1253", False),
        ("Wełna", "cp1250", False),
        ("Čidlo ve stěně", "cp1250", False),
        ("Dış duvar", "cp1254", False),
        ("断熱材", "shift_jis", False),
    ],
)
def test_a_study_in_a_code_page_is_read_rightly_or_refused(title, encoding, is_read, tmp_path):
    file = tmp_path / "study.toml"
    file.write_bytes(f"# {title}\n{SLAB}".encode(encoding))
    assert not fem_oed.load(file).warnings
    file.write_bytes(f'title = "{title}"\n{SLAB}'.encode(encoding))
    if is_read:
        loaded = fem_oed.load(file)
        assert loaded.title == title
        assert "cp1252" in bind(loaded).warnings[0]
    else:
        with pytest.raises(InputError, match=r"line 1.*save it as UTF-8"):
            fem_oed.load(file)
