"""Timestamps, the order of day and month, and clock changes."""

from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fem_oed.errors import InputError
from fem_oed.io import read_table


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("times") / "log.csv"

    def read(*stamps, title="time", **options):
        path.write_text(
            f"{title};a\n" + "".join(f"{stamp};{i}\n" for i, stamp in enumerate(stamps))
        )
        return read_table(path, **options)

    return read


@pytest.mark.parametrize(
    ("title", "first", "second"),
    [
        ("time", "2024-03-04T23:30:00", "2024-03-05T00:15:00"),
        ("time", "04.03.2024 23:30", "05.03.2024 00:15"),
        ("time", "3/4/24 11:30:00 PM", "3/5/24 12:15:00 AM"),
        ("time", "24.03.04 23:30:00:000", "24.03.05 00:15:00:000"),
        ("time", "04-Mar-24 23:30", "05-Mar-24 00:15"),
        ("time", "March 4, 2024 11:30 p.m.", "March 5, 2024 12:15 a.m."),
        ("time", "20240304T233000", "20240305T001500"),
        ("time", "2024-03-04 23:30", "2024-03-04 24:00"),
        ("day;clock", "04/03/2024;23:30", "05/03/2024;00:15"),
        ("day;clock;half", "2024-03-04;11:30;PM", "2024-03-05;12:15;AM"),
        ("Year;Month;Day;Hour;Minute", "2024;3;4;23;30", "2024;3;5;0;15"),
    ],
)
def test_timestamps_are_read_in_any_usual_form(read, title, first, second):
    table = read(first, second, title=title)
    assert table.start == datetime(2024, 3, 4, 23, 30)
    assert table.t.tolist() == [0, 1800 if "24:00" in second else 2700]
    assert list(table.columns) == ["a"]


def test_times_without_a_date_pass_midnight(read):
    assert read("23:59:00", "23:59:30,5", "00:00:10").t.tolist() == [0, 30.5, 70]


def test_a_title_can_say_that_times_are_minutes_and_seconds(read):
    assert read("0:30", "1:15", title="Time (min:s)").t.tolist() == [0, 45]


def test_a_column_of_hours_completes_the_date(read):
    assert read("2024-03-04;23", "2024-03-05;1", title="Date;Hour").t.tolist() == [0, 7200]


def test_unix_time_is_utc(read):
    assert read(1700000000, 1700000060, title="timestamp").start == datetime(
        2023, 11, 14, 22, 13, 20, tzinfo=UTC
    )


def test_a_step_in_the_preamble_stands_in_for_a_time_column(tmp_path):
    path = tmp_path / "log.lvm"
    path.write_text("Delta_X\t0,5\t0,5\nX_Value\ta\tb\n\t1,5\t2\n\t2,5\t3\n\t3,5\t4\n")
    assert read_table(path).t.tolist() == [0, 0.5, 1]


def test_dates_that_could_be_days_or_months_apart_need_the_order(read):
    stamps = "01/01/2023", "02/01/2023", "03/01/2023"
    with pytest.raises(InputError, match=r"line 2.*date_order.*--date-order"):
        read(*stamps)
    assert (read(*stamps, date_order="dmy").t / 86400).tolist() == [0, 1, 2]
    assert (read(*stamps, date_order="mdy").t / 86400).tolist() == [0, 31, 59]


def test_one_ambiguous_day_is_read_with_a_warning(read):
    table = read("6/03/2023 12:00:00:5", "6/03/2023 12:00:01:250")
    assert table.t.tolist() == [0, 1.245]
    assert "--date-order" in table.warnings[0]


def test_an_impossible_date_is_refused_at_its_line(read):
    with pytest.raises(InputError, match='line 3: "30/02/2023" is not a date'):
        read("28/02/2023", "30/02/2023")


AUTUMN = [f"2023-10-29 {clock}" for clock in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")]
SPRING = [f"2023-03-26 {clock}" for clock in ("01:00", "01:30", "03:00", "03:30")]


def test_a_repeated_hour_needs_the_zone(read):
    with pytest.raises(InputError, match=r"line 5.*summer time.*--timezone"):
        read(*AUTUMN)
    assert (read(*AUTUMN, timezone="Europe/Paris").t / 1800).tolist() == [0, 1, 2, 3, 4, 5]


def test_a_skipped_hour_is_warned_of_without_the_zone(read):
    assert "--timezone" in read(*SPRING).warnings[0]
    assert (read(*SPRING, timezone="Europe/Paris").t / 1800).tolist() == [0, 1, 2, 3]


def test_a_time_that_the_zone_skipped_is_refused(read):
    with pytest.raises(InputError, match=r"line 3.*fixed offset"):
        read("2023-03-26 01:30", "2023-03-26 02:30", timezone="Europe/Paris")


def test_offsets_in_cells_and_titles_are_applied(read):
    assert read("2023-10-29T02:30+02:00", "2023-10-29T02:00+01:00").t.tolist() == [0, 1800]
    table = read("2023-01-01 00:00", "2023-01-01 01:00", title="Date Time, GMT-05:00")
    assert table.start == datetime(2023, 1, 1, 5, tzinfo=UTC)


def test_the_first_row_without_a_usable_zone_is_the_one_named(read):
    zones = ("CET", "IST", "CST", "")
    with pytest.raises(InputError, match='line 3: the zone "IST" is ambiguous'):
        read(*(f"2024-02-13 0{hour}:00 {zone}" for hour, zone in enumerate(zones)))


def test_a_column_that_is_named_twice_as_the_time_is_refused(read):
    with pytest.raises(InputError, match=r'"x" is named more than once.*--time'):
        read(0, 60, title="x", time=["x", 1], time_unit=1.0)


def test_a_unit_that_carries_a_date_out_of_the_calendar_is_refused(read):
    rows = "2024-02-13;1707858000", "2024-02-13;1707858060"
    with pytest.raises(InputError, match=r"line 2: .*beyond the calendar.*unit"):
        read(*rows, title="date;x", time=["date", "x"], time_unit=86400.0)


def test_leap_days_in_successive_typical_years_are_refused(read):
    with pytest.raises(InputError, match="29 February"):
        read("2;29", "3;1", "2;29", "3;1", title="month;day")


def test_a_column_that_mixes_dates_and_clocks_is_refused_beside_another_clock(read):
    rows = "2024-03-04;23:30", "10:00;23:30", "10:00;23:30", "2024-03-05;00:15"
    with pytest.raises(InputError, match="line 2: has readings and a date, but no time of day"):
        read(*rows, title="day;clock")


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    start=st.datetimes(datetime(2001, 1, 1), datetime(2030, 1, 1)),
    minutes=st.sampled_from([1, 10, 90, 360, 1440, 10080]),
    rows=st.integers(2, 40),
    form=st.sampled_from(
        ["%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p", "%y.%m.%d %H:%M", "%d-%m-%y %H:%M"]
    ),
)
def test_dates_are_read_rightly_or_the_order_is_asked_for(read, start, minutes, rows, form):
    try:
        table = read(*(f"{start + timedelta(minutes=minutes * i):{form}}" for i in range(rows)))
    except InputError as error:
        assert "date_order" in str(error)
        assert minutes >= 1440
    else:
        assert table.t.tolist() == [60 * minutes * i for i in range(rows)]
        assert table.date_ambiguity or table.start == start.replace(second=0, microsecond=0)
