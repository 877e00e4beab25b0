"""Change a study's tables as they were written: nested dictionaries and lists, not yet checked."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from fem_oed.errors import InputError, unknown
from fem_oed.expressions import LOWEST_BARE_TEMPERATURE, Quantity, parse_quantity
from fem_oed.study.schema.root import StudyTables
from fem_oed.study.schema.values import require_alike
from fem_oed.study.schema.variables import ProgrammeVariable

_PART_OF_KEY = re.compile(r'"([^"]*)"|([^.\[\]]+)')  # in quotes, or up to a dot or a bracket


def copy_tables(value: Any) -> Any:
    """Copy the containers only, so that a physics, a mesh or a simulator stays the same object."""
    if isinstance(value, Mapping):
        return {key: copy_tables(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [copy_tables(entry) for entry in value]
    return value


def change_key(source: dict[str, Any], key: str, value: Any) -> None:
    """Set, in place, the value of a key such as "model.layers[0].thickness". None removes it."""
    parts = [quoted or plain for quoted, plain in _PART_OF_KEY.findall(key)]
    *path, last = parts or [""]
    container: Any = source
    for part in path:
        container = _descend(source, container, part)
    index = _index_in(container, last)
    container[index] = value
    if value is None:
        del container[index]


def _descend(source: dict[str, Any], container: Any, part: str) -> Any:
    """Return an entry of one of the source's tables or lists, ready to have its own keys set."""
    index = _index_in(container, part)
    if isinstance(container, dict) and part not in container:
        is_omitted_table = container is source and part in StudyTables.model_fields
        if not is_omitted_table:
            raise unknown("key", part, container)
        container[part] = {}
    if container is source.get("parameters", ()) and not isinstance(container[index], dict):
        container[index] = {"value": container[index]}
    return container[index]


def _index_in(container: Any, part: str) -> Any:
    """Return a table's key, or the index of the list's entry that has this name or number."""
    if isinstance(container, dict):
        return part
    if not isinstance(container, list):
        raise InputError(f'"{part}" is sought in a plain value, {container!r:.40}')
    names = [entry.get("name", "") if isinstance(entry, dict) else "" for entry in container]
    if part in names:
        return names.index(part)
    if part.isdecimal() and int(part) < len(container):
        return int(part)
    raise unknown("entry", part, [name or str(i) for i, name in enumerate(names)])


def set_value(source: dict[str, Any], study: StudyTables, name: str, given: Any) -> None:
    """Fix a variable or replace a parameter's value, in place, in the source of `study`."""
    if name in study.variables:
        _fix_variable(source["variables"], name, study.variables[name], given)
    elif name in study.parameters:
        _replace_parameter(source["parameters"], name, study.parameters[name].value, given)
    else:
        raise unknown("variable or parameter", name, [*study.variables, *study.parameters])


def _fix_variable(table: dict[str, Any], name: str, old: tuple[Quantity, ...], given: Any) -> None:
    if isinstance(old, ProgrammeVariable):
        levels = given if np.ndim(given) else [given]
        table[name]["values"] = [_replacement(old[0], level) for level in levels]
    else:
        table[name] = [_replacement(old[0], given)]


def _replace_parameter(table: dict[str, Any], name: str, old: Quantity, given: Any) -> None:
    if isinstance(table[name], dict):
        table[name]["value"] = _replacement(old, given)
    else:
        table[name] = _replacement(old, given)


def _replacement(old: Quantity, given: Any) -> Any:
    """Check a value that replaces another. A bare number is SI, but is shown in the old unit."""
    value = parse_quantity(given)
    require_alike(old, value)
    if value.unit.text:
        return given
    if old.unit.offset and value < LOWEST_BARE_TEMPERATURE:
        raise InputError(f'a bare {value} is {value} K; did you mean "{value} {old.unit.text}"?')
    return Quantity(value, old.unit)
