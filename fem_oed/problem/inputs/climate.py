"""Boundary keys that stand for others: `weather`, `water`, and `rain` in a rain gauge's units."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from fem_oed.errors import InputError, at
from fem_oed.expressions import (
    BARE,
    Expression,
    Quantity,
    Unit,
    formula,
    parse_expression,
    parse_unit,
    require_dimension,
    require_plausible,
    substitute,
)
from fem_oed.physics import WATER_DENSITY, Physics
from fem_oed.study import Readings, Study, Weather, WeatherData

_ABSORPTANCE, _EMISSIVITY = 0.6, 0.9
_WALL_EXPOSURE = (
    0.3  # of the driving rain in the open: ISO 15927-3's wall factor for a low building
)
_STEEP = 60.0  # degrees of tilt: from here on a face is a wall, and not a roof
_CONVECTION = "4 + 4*wind"  # W/m²/K, as in ISO 6946
_VAPOUR_TRANSFER = "7e-9*h"  # s/m, by Lewis's analogy
_FASTEST_GAUGE = 1e-3  # m/s for a unit: what is in a slower unit than mm/s is rain, and not wind

type _Keys = dict[str, Expression]


def spelt_out(study: Study, physics: Physics, warnings: list[str]) -> Study:
    """The study with those keys replaced by what they mean. Its `source` stays as written."""
    known = boundary_keys(physics)
    boundaries, data = {}, list(study.data)
    for face, given in study.boundaries.items():
        keys = dict(given)
        with at(f"boundaries.{face}"):
            if "rain" in keys and "rain" in known:
                keys["rain"] = _as_mass_flux(study, keys["rain"])
            if "water" in keys and "water" in known:
                keys = _under_water(study, face, keys)
            if weather := study.weather.get(face):
                keys = _in_weather(face, weather, keys, physics, warnings) | keys
                used = sorted(
                    {
                        name
                        for law in keys.values()
                        for name in law.names
                        if name.startswith(f"{face}: ")
                    }
                )
                data.append(_record(study, face, weather, used))
        boundaries[face] = MappingProxyType(keys)
    return study.model_copy(
        update={"boundaries": MappingProxyType(boundaries), "data": tuple(data)}
    )


def boundary_keys(physics: Physics) -> list[str]:
    """Return every key that a boundary may have under a physics."""
    keys = []
    for field in physics.fields:
        surface = physics.surface(field)
        keys += [*surface.fixed, surface.flux, surface.transfer, *surface.air, *surface.more]
    return keys


def _unit_of(study: Study, node: Expression) -> Unit:
    if node.name in study.parameters:
        return study.parameters[node.name].value.unit
    if node.name in study.columns:
        return study.columns[node.name].unit or BARE
    return study.variables[node.name][0].unit if node.name in study.variables else node.number.unit


def _as_mass_flux(study: Study, rain: Expression) -> Expression:
    """A depth of water for each hour, wherever it stands in the expression, becomes kg/m²/s."""

    def converted(node: Expression) -> Expression | None:
        unit = _unit_of(study, node)
        is_gauge = unit.dimension == parse_unit("m/s").dimension and unit.scale < _FASTEST_GAUGE
        if unit.dimension == parse_unit("m").dimension and node is rain:
            raise InputError(
                f'rain: is a depth in "{unit.text}", and needs a rate; for hourly sums, write "mm/h"'
            )
        if is_gauge and node.op == "number":
            shown = Unit(
                unit.text, unit.scale * WATER_DENSITY, 0.0, parse_unit("kg/m^2/s").dimension
            )
            return Expression("number", number=Quantity(node.number * WATER_DENSITY, shown))
        return formula(f"{WATER_DENSITY}*depth", depth=node) if is_gauge else None

    return substitute(rain, converted)


def _under_water(study: Study, face: str, keys: _Keys) -> _Keys:
    if others := [*sorted(keys.keys() - {"water"}), *["weather"] * (face in study.weather)]:
        raise InputError(
            f'"water" sets both the temperature and the moisture, so leave out "{others[0]}"'
        )
    with at("water"):
        require_dimension(_unit_of(study, keys["water"]), "K")
        if keys["water"].op == "number":
            require_plausible(keys["water"].number, "T")
    return {"T": keys["water"], "RH": parse_expression(1.0)}


def _in_weather(
    face: str, weather: Weather, given: _Keys, physics: Physics, warnings: list[str]
) -> _Keys:
    """The keys that the weather sets, where the given ones leave room for them."""

    def signal(name: str) -> Expression:
        return Expression("name", name=f"{face}: {name}")

    if "T" not in physics.fields:
        raise InputError("weather: needs a physics with a temperature, T")
    h = given.get("h") or formula(_CONVECTION, wind=signal("wind"))
    keys: _Keys = {}
    if "T" not in given:
        sun = formula(
            "share*sun",
            share=weather.absorptance or parse_expression(_ABSORPTANCE),
            sun=signal("sun"),
        )
        keys |= {"T_air": signal("air temperature"), "h": h, "heat_flux": sun}
        keys |= {
            "emissivity": weather.emissivity or parse_expression(_EMISSIVITY),
            "T_radiant": signal("sky"),
        }
    known = boundary_keys(physics)
    if "beta" not in known or given.keys() & {"RH", "Pv"}:
        return keys
    keys |= {"beta": formula(_VAPOUR_TRANSFER, h=h)}
    if "Pv_air" not in given:
        keys |= {"T_air": signal("air temperature"), "RH_air": signal("humidity")}
    exposure = weather.rain_exposure or parse_expression(
        _WALL_EXPOSURE if weather.tilt >= _STEEP else 1.0
    )
    if exposure.op == "number" and not exposure.number:
        return keys
    if "rain" not in known:
        warnings.append(
            f"boundaries.{face}.weather: this physics has no rain, so that is left out."
        )
        return keys
    return keys | {"rain": formula("share*rain", share=exposure, rain=signal("rain"))}


def _record(study: Study, face: str, weather: Weather, signals: list[str]) -> WeatherData:
    columns: Mapping[str, Readings] = {
        name: Readings(column=name.removeprefix(f"{face}: ")) for name in signals
    }
    record: dict[str, Any] = {
        "file": weather.file,
        "columns": columns,
        "start": weather.start,
        "max_gap": weather.max_gap,
    }
    return WeatherData.model_construct(
        **record, repeat=bool(study.duration), face=face, weather=weather
    )
