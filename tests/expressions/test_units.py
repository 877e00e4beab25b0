import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem_oed import InputError
from fem_oed.expressions import parse_quantity, parse_unit, require_dimension

SCALES = {
    "mm": 1e-3,
    "cm": 1e-2,
    "in": 0.0254,
    "min": 60,
    "h": 3600,
    "d": 86400,
    "%": 0.01,
    "hPa": 100,
    "g/m^2": 1e-3,
}
numbers = st.floats(-1e12, 1e12, allow_subnormal=False)


@given(numbers, st.sampled_from(sorted(SCALES)))
def test_a_quantity_is_its_number_times_its_unit(number, unit):
    assert parse_quantity(f"{number!r} {unit}") == pytest.approx(number * SCALES[unit], rel=1e-12)


@given(st.floats(-200, 1000))
def test_celsius_and_fahrenheit_agree(celsius):
    assert parse_quantity(f"{celsius!r} degC") == pytest.approx(celsius + 273.15, rel=1e-12)
    assert parse_quantity(f"{1.8 * celsius + 32!r} degF") == pytest.approx(
        celsius + 273.15, rel=1e-12
    )


@given(st.integers(-99_999, 99_999), st.sampled_from([*sorted(SCALES), "degC", "degF"]))
def test_a_quantity_is_shown_as_it_was_written(hundredths, unit):
    assert str(parse_quantity(f"{hundredths / 100:g} {unit}")) == f"{hundredths / 100:g} {unit}"


@pytest.mark.parametrize(
    ("text", "kelvin"), [("0.1 degC", 0.1), ("0.9 degF", 0.5), ("50 mK", 0.05)]
)
def test_a_spread_in_degrees_is_a_difference(text, kelvin):
    assert parse_quantity(text).as_difference() == pytest.approx(kelvin)


@pytest.mark.parametrize(
    ("si", "scale", "spellings"),
    [
        (
            "W/m/K",
            1,
            [
                "W/mK",
                "W/(mK)",
                "W / mK",
                "W/m K",
                "W/(m·K)",
                "W/m·K",
                "W/(m.K)",
                "W m-1 K-1",
                "W/m/degC",
                "W/m°C",
            ],
        ),
        ("W/m/K", 1e-3, ["mW/mK", "mW/(m K)"]),
        ("W/m/K^2", 1, ["W/mK2", "W/mK^2", "W/(m K²)"]),
        (
            "W/m^2/K",
            1,
            [
                "W/m2K",
                "W/m²K",
                "W/(m2K)",
                "W/(m²·K)",
                "W/m^2 K",
                "W/m**2/K",
                "W m⁻² K⁻¹",
                "W·m⁻²·K⁻¹",
            ],
        ),
        ("J/m^3/K", 1e3, ["kJ/m3K", "kJ/m³/K", "kJ/(m^3*K)"]),
        ("J/kg/K", 1, ["J/kgK", "J/kg K"]),
        ("kg/m^2/s", 1e-3 / 3600, ["g/m2h", "g/m^2 h", "g/m^2/h"]),
        ("kg/m^2/s^0.5", 1, ["kg/m2/s^0.5", "kg/(m^2 s^0.5)"]),
        ("1/K", 1, ["1/K", "1/degC", "K^-1"]),
        ("1/K", 1e3, ["1/mK"]),
        ("1", 0.01, ["%", "%RH", "% r.h."]),
    ],
)
def test_units_may_be_spelt_as_data_sheets_spell_them(si, scale, spellings):
    for spelling in spellings:
        value = parse_quantity(f"2 {spelling}")
        assert (value, value.unit.dimension) == (
            pytest.approx(2 * scale),
            parse_unit(si).dimension,
        ), spelling


@pytest.mark.parametrize(
    "text", ["-5 °C", "−5 °C", "-5\N{NO-BREAK SPACE}ºC", " -5 deg C ", "-5 ℃", "23 °F"]
)
def test_a_temperature_may_be_pasted_from_a_document(text):
    assert parse_quantity(text) == pytest.approx(268.15)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("10cm", 'did you mean "10 cm"'),
        ("0,5 m", "decimal point"),
        ("20 C", 'write "20 degC"'),
        ("3 smoots", 'unknown unit "smoots"'),
        ("1 m^9^9^9", "unknown unit"),
        ("20 degC + 5*sin(t)", "numbers are SI"),
        ("1e999 m", "not a finite number"),
        (float("nan"), "not a finite number"),
        (10**400, "not a finite number"),
        (True, "expected a number"),
        ([1], "expected a number"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_not_a_quantity_is_refused_with_its_cause(given, cause):
    with pytest.raises(InputError, match=cause):
        parse_quantity(given)


def test_a_bare_number_fits_any_dimension_and_a_unit_only_its_own():
    require_dimension(parse_quantity(3).unit, "m")
    with pytest.raises(InputError, match='needs a unit like m, but is in "h"'):
        require_dimension(parse_quantity("3 h").unit, "m")


@given(
    st.lists(st.sampled_from([*"mKWsh/*^()-.·²% 0129", "kg", "degC", "dB", "**"]), max_size=8).map(
        "".join
    )
    | st.text()
)
def test_any_text_gives_a_quantity_or_an_input_error(unit):
    try:
        value = parse_quantity(f"2 {unit}")
    except InputError:
        return
    assert value.unit.scale > 0
