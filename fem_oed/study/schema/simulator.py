"""The rules for a study whose model is the user's own function, `[model] simulator`.

Such a study has no wall. Whatever describes a wall, or a place in one, is refused, since it would
have no effect on the readings.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from fem_oed.errors import InputError

_MODEL_KEYS = (
    "physics",
    "layers",
    "geometry",
    "inner_radius",
    "blocks",
    "max_unknowns",
    "mesh",
    "mesh_unit",
    "mesh_tags",
    "initial",
    "latent_heat",
    "degree",
    "spatial_error",
    "solver",
    "petsc",
)
_TABLES = ("materials", "boundaries")
_SENSOR_KEYS = ("at", "along", "region", "on", "material", "position_error")


def parse_simulator(value: Any) -> Callable[..., Any] | str | None:
    """Accept a function, or a text of the form "file.py:function". The file is not opened."""
    if value is None or callable(value):
        return value
    if isinstance(value, str) and re.fullmatch(r".+\.py:[^\W\d]\w*", value):
        return value
    raise InputError(f'expected "file.py:function", or in Python a function, got {value!r:.60}')


def names_a_simulator(tables: Mapping[str, Any]) -> bool:
    """Tell whether a study's tables, as written, have a `[model] simulator`."""
    model = tables.get("model")
    return isinstance(model, Mapping) and model.get("simulator") is not None


def refuse_wall_keys(tables: Mapping[str, Any]) -> None:
    """Refuse the first key in a simulator's study, as written, that only a wall could use."""
    for key in _MODEL_KEYS:
        if tables["model"].get(key) is not None:
            raise _refusal(f"model.{key}", "which takes the place of the physics and the geometry")
    for key in _TABLES:
        if tables.get(key):
            raise _refusal(key, "which is given only the parameters and the variables")
    for i, sensor in _entries(tables, "sensors"):
        _refuse_wall_keys_of_sensor(f"sensors[{i}]", sensor)
    for i, design in _entries(tables, "designs"):
        if design.get("spacing") is not None:
            raise _refusal(f"designs[{i}].spacing", "whose sensors have no place")


def fill_in_wall_keys(tables: dict[str, Any]) -> None:
    """Give, in place, a neutral value to each key that the schema requires only for a wall."""
    tables["model"] |= {"physics": None, "initial": "steady"}
    tables["materials"] = {}
    for _, sensor in _entries(tables, "sensors"):
        sensor["field"] = sensor.get("name")


def _refuse_wall_keys_of_sensor(place: str, sensor: Mapping[str, Any]) -> None:
    for key in _SENSOR_KEYS:
        if sensor.get(key) is not None:
            raise _refusal(f"{place}.{key}", "whose sensors have no place")
    if sensor.get("cumulative"):
        raise _refusal(f"{place}.cumulative", "whose readings are used as it returns them")
    if "name" in sensor and sensor.get("field") not in (None, sensor["name"]):
        raise _refusal(f"{place}.field", "which returns the readings under the sensor's name")


def _entries(tables: Mapping[str, Any], key: str) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield the numbered tables of a list. Anything malformed is left for the schema to refuse."""
    entries = tables.get(key)
    if not isinstance(entries, list):
        return
    for i, entry in enumerate(entries):
        if isinstance(entry, dict):
            yield i, entry


def _refusal(key: str, cause: str) -> InputError:
    return InputError(f'{key}: does not go with a "simulator", {cause}; remove it')
