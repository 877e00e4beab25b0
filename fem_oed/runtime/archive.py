"""Turn records into bytes and back, without pickle: reading a checkpoint must never run code.

A record is made of this package's dataclasses and enumerations, and of dictionaries, tuples, lists,
arrays, numbers, text and None. Its arrays become the members of an .npz file. One more member holds
the outline: the rest of the record as JSON, in which each value is a list that starts with a tag.
"""

import dataclasses
import io
import json
import sys
from collections.abc import Mapping
from enum import Enum, EnumType
from typing import Any

import numpy as np

_OUTLINE = "outline"


def pack(record: object) -> bytes:
    """Return the bytes of a record."""
    members: dict[str, Any] = {}
    outline = json.dumps(_outline(record, members))
    members[_OUTLINE] = np.frombuffer(outline.encode(), dtype=np.uint8)
    file = io.BytesIO()
    np.savez(file, **members)
    return file.getvalue()


def unpack(content: bytes) -> Any:
    """Return the record that `pack` made these bytes from.

    Raises:
        ValueError: If they name a class that is no dataclass or enumeration of this package.
    """
    members = np.load(io.BytesIO(content), allow_pickle=False)
    return _restore(json.loads(members[_OUTLINE].tobytes()), members)


def _outline(value: Any, arrays: dict[str, Any]) -> list[Any]:
    """Return the outline of a value, and add the arrays that it holds to `arrays`."""
    if isinstance(value, np.ndarray):
        name = f"array{len(arrays)}"
        arrays[name] = value
        return ["array", name]
    if isinstance(value, Enum):
        return ["enum", type(value).__module__, type(value).__name__, value.value]
    if dataclasses.is_dataclass(value):
        fields = _outline(_public_fields(value), arrays)
        return ["class", type(value).__module__, type(value).__name__, fields]
    if isinstance(value, Mapping):
        return ["dict", [[key, _outline(entry, arrays)] for key, entry in value.items()]]
    if isinstance(value, tuple):
        return ["tuple", [_outline(entry, arrays) for entry in value]]
    if isinstance(value, list):
        return ["list", [_outline(entry, arrays) for entry in value]]
    if isinstance(value, np.generic):
        return ["plain", value.item()]
    return ["plain", value]


def _restore(outline: list[Any], arrays: Mapping[str, np.ndarray]) -> Any:
    """Return the value that an outline describes."""
    match outline:
        case ["array", name]:
            return arrays[name]
        case ["enum", module, name, value]:
            return _record_class(module, name)(value)
        case ["class", module, name, fields]:
            return _record_class(module, name)(**_restore(fields, arrays))
        case ["dict", items]:
            return {key: _restore(entry, arrays) for key, entry in items}
        case ["tuple", entries]:
            return tuple(_restore(entry, arrays) for entry in entries)
        case ["list", entries]:
            return [_restore(entry, arrays) for entry in entries]
        case ["plain", value]:
            return value
    raise ValueError("the archive's outline is malformed")


def _record_class(module: str, name: str) -> Any:
    """Return a class that a record may hold. No module is imported to find it."""
    found: Any = getattr(sys.modules.get(module), name, None)
    is_record = dataclasses.is_dataclass(found) or isinstance(found, EnumType)
    if not (is_record and found.__module__.startswith("fem_oed.")):
        raise ValueError(f"{module}.{name} is no record of this package")
    return found


def _public_fields(record: Any) -> dict[str, Any]:
    """Return a dataclass's fields by name, without the private ones, which hold caches."""
    names = [field.name for field in dataclasses.fields(record)]
    return {name: getattr(record, name) for name in names if not name.startswith("_")}
