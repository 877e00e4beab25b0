"""Files as real loggers wrote them. The expected values are from their first and last rows."""

from pathlib import Path

import pytest

from fem_oed.io import read_table

DATA = Path(__file__).parents[3] / "shared" / "data"


@pytest.mark.skipif(
    not DATA.is_dir(), reason="other people's logger files are not in ../shared/data"
)
@pytest.mark.parametrize(
    ("pattern", "rows", "span", "start", "column", "first", "warnings"),
    [
        ("campbell_*", 3, 7200, "2021-06-18 21:00:00", "AirT_C(42)", 26.29, []),
        ("hobo_am_pm*", 49, 259200, "2019-11-05 14:00:00+01:00", "Temp", 21.855, []),
        ("hobo_comma*", 298, 267300, "2021-04-08 23:00:00+02:00", "RH", 43.792, []),
        ("hobo_semicolon*", 103, 181001, "2023-10-09 05:00:00", "Temp", 7.87, []),
        (
            "benchlink_*",
            22,
            62.983,
            "2023-03-06 12:03:09.378000",
            "103",
            19.592,
            ["date_order", "dead channel"],
        ),
        ("labview_*", 10, 9 * 3.90625e-5, "None", "Response", 1.204792, []),
        ("*.epw", 8760, 8759 * 3600, "None", "relative_humidity", 85, []),
        ("DataOWall.csv", 864, 863 * 300, "2014-10-05 16:30:00", "T_int", 16.92, []),
        ("Black-Insulation*", 1201, 1200, "None", "Temperature_x_11-44mm", 290.3, []),
        ("woodfibre_*", 336, 1206000, "None", "Mass", 134.83, []),
    ],
)
def test_a_real_file_needs_no_settings(pattern, rows, span, start, column, first, warnings):
    (path,) = DATA.glob(f"[lm]*s*/{pattern}")
    table = read_table(path)
    assert (len(table.t), table.t[-1], str(table.start)) == (rows, pytest.approx(span), start)
    assert table.columns[table.title(column)][0] == first
    assert all(word in line for word, line in zip(warnings, table.warnings, strict=True))
