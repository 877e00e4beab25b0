"""Expand the boundary keys that stand for others: `weather`, `water`, and `rain` as a depth."""

from types import MappingProxyType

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

type _Keys = dict[str, Expression]

_WEATHER_COLUMNS = ("air temperature", "humidity", "rain", "sky", "sun", "wind")

# The defaults for a face in the weather.
_ABSORPTANCE = 0.6
_EMISSIVITY = 0.9
_WALL_EXPOSURE = 0.3  # of the driving rain in the open: ISO 15927-3's factor for a low building
_ROOF_EXPOSURE = 1.0
_LEAST_WALL_TILT = 60.0  # degrees: a flatter face is a roof
_CONVECTION = "4 + 4*wind"  # W/m²/K, as in ISO 6946
_VAPOUR_TRANSFER = "7e-9*h"  # s/m, by Lewis's analogy

_FASTEST_GAUGE_UNIT = 1e-3  # m/s: a speed in a slower unit than mm/s is rain, and not wind


def boundary_keys(physics: Physics) -> list[str]:
    """Return every key that a boundary may have under a physics."""
    keys = []
    for field in physics.fields:
        surface = physics.surface(field)
        keys += [*surface.fixed, surface.flux, surface.transfer, *surface.air, *surface.more]
    return keys


def expand_boundaries(study: Study, physics: Physics, warnings: list[str]) -> Study:
    """Return the study with `weather`, `water` and a rain gauge's units replaced by their meaning.

    Each weather file becomes an entry of the study's data. The study's `source` stays as written.
    A warning is added to `warnings` for any rain that the physics cannot take.
    """
    known = boundary_keys(physics)
    boundaries = {}
    data = list(study.data)
    for face, given in study.boundaries.items():
        keys = dict(given)
        weather = study.weather.get(face)
        with at(f"boundaries.{face}"):
            if "rain" in keys and "rain" in known:
                keys["rain"] = _as_mass_flux(study, keys["rain"])
            if "water" in keys and "water" in known:
                keys = _under_water(study, face, keys)
            if weather:
                keys = _in_weather(face, weather, keys, physics, warnings) | keys
                data.append(_weather_data(study, face, weather, keys))
        boundaries[face] = MappingProxyType(keys)
    changes = {"boundaries": MappingProxyType(boundaries), "data": tuple(data)}
    return study.model_copy(update=changes)


def _stated_unit(study: Study, node: Expression) -> Unit:
    """Return the unit of a number or a bare name. That of any other node is `BARE`."""
    if node.name in study.parameters:
        return study.parameters[node.name].value.unit
    if node.name in study.columns:
        return study.columns[node.name].unit or BARE
    if node.name in study.variables:
        return study.variables[node.name][0].unit
    return node.number.unit


def _as_mass_flux(study: Study, rain: Expression) -> Expression:
    """Convert each rate in a rain gauge's unit, such as mm/h, in an expression to kg/m²/s."""
    whole_unit = _stated_unit(study, rain)
    if whole_unit.dimension == parse_unit("m").dimension:
        raise InputError(
            f'rain: is a depth in "{whole_unit.text}", and needs a rate; '
            'for hourly sums, write "mm/h"'
        )

    def convert(node: Expression) -> Expression | None:
        unit = _stated_unit(study, node)
        is_speed = unit.dimension == parse_unit("m/s").dimension
        if not is_speed or unit.scale >= _FASTEST_GAUGE_UNIT:
            return None
        if node.op != "number":
            return formula(f"{WATER_DENSITY}*depth", depth=node)
        # The unit keeps its text, so that reports show the number as it was written.
        mass_flux = parse_unit("kg/m^2/s").dimension
        shown_as = Unit(unit.text, unit.scale * WATER_DENSITY, 0.0, mass_flux)
        return Expression("number", number=Quantity(node.number * WATER_DENSITY, shown_as))

    return substitute(rain, convert)


def _under_water(study: Study, face: str, keys: _Keys) -> _Keys:
    """Return the keys of a face in water: it is saturated, and at the water's temperature."""
    others = sorted(keys.keys() - {"water"})
    if face in study.weather:
        others.append("weather")
    if others:
        raise InputError(
            f'"water" sets both the temperature and the moisture, so leave out "{others[0]}"'
        )
    temperature = keys["water"]
    with at("water"):
        require_dimension(_stated_unit(study, temperature), "K")
        if temperature.op == "number":
            require_plausible(temperature.number, "T")
    return {"T": temperature, "RH": parse_expression(1.0)}


def _weather_signal(face: str, column: str) -> Expression:
    """Return the name under which expressions use a column of a face's weather."""
    return Expression("name", name=f"{face}: {column}")


def _in_weather(
    face: str, weather: Weather, given: _Keys, physics: Physics, warnings: list[str]
) -> _Keys:
    """Return the keys that the weather sets, for the fields that the given keys do not fix."""
    if "T" not in physics.fields:
        raise InputError("weather: needs a physics with a temperature, T")
    known = boundary_keys(physics)
    h = given.get("h") or formula(_CONVECTION, wind=_weather_signal(face, "wind"))
    keys = {} if "T" in given else _heat_exchange(face, weather, h)

    is_moisture_fixed = "RH" in given or "Pv" in given
    if "beta" not in known or is_moisture_fixed:
        return keys
    keys["beta"] = formula(_VAPOUR_TRANSFER, h=h)
    if "Pv_air" not in given:
        keys["T_air"] = _weather_signal(face, "air temperature")
        keys["RH_air"] = _weather_signal(face, "humidity")

    usual_exposure = _WALL_EXPOSURE if weather.tilt >= _LEAST_WALL_TILT else _ROOF_EXPOSURE
    exposure = weather.rain_exposure or parse_expression(usual_exposure)
    is_sheltered = exposure.op == "number" and exposure.number == 0
    if is_sheltered:
        return keys
    if "rain" in known:
        keys["rain"] = formula("share*rain", share=exposure, rain=_weather_signal(face, "rain"))
    else:
        warnings.append(
            f"boundaries.{face}.weather: this physics has no rain, so that is left out."
        )
    return keys


def _heat_exchange(face: str, weather: Weather, h: Expression) -> _Keys:
    """Return the keys for convection, absorbed sunlight and long-wave radiation."""
    absorptance = weather.absorptance or parse_expression(_ABSORPTANCE)
    return {
        "T_air": _weather_signal(face, "air temperature"),
        "h": h,
        "heat_flux": formula("share*sun", share=absorptance, sun=_weather_signal(face, "sun")),
        "emissivity": weather.emissivity or parse_expression(_EMISSIVITY),
        "T_radiant": _weather_signal(face, "sky"),
    }


def _weather_data(study: Study, face: str, weather: Weather, keys: _Keys) -> WeatherData:
    """Return the entry of the study's data that reads the columns which a face's keys use."""
    used = {name for law in keys.values() for name in law.names}
    columns = {}
    for column in _WEATHER_COLUMNS:
        name = _weather_signal(face, column).name
        if name in used:
            columns[name] = Readings(column=column)
    return WeatherData.model_construct(
        file=weather.file,
        columns=columns,
        start=weather.start,
        max_gap=weather.max_gap,
        repeat=bool(study.duration),
        face=face,
        weather=weather,
    )
