"""Typed records as bytes, without pickle: opening a checkpoint must not run what someone has put in it.

A record is made of this package's dataclasses, dictionaries, tuples, lists, arrays, numbers and text.
Its arrays are the members of an .npz file, and one more member holds the rest as JSON.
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
    """The bytes of a record."""
    arrays: dict[str, Any] = {}

    def outline(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            name = f"array{len(arrays)}"
            arrays[name] = value
            return ["array", name]
        if isinstance(value, Enum):
            return ["enum", type(value).__module__, type(value).__name__, value.value]
        if dataclasses.is_dataclass(value):
            return [
                "class",
                type(value).__module__,
                type(value).__name__,
                outline(_fields_of(value)),
            ]
        if isinstance(value, Mapping):
            return ["dict", [[key, outline(entry)] for key, entry in value.items()]]
        if isinstance(value, tuple | list):
            return [
                "tuple" if isinstance(value, tuple) else "list",
                [outline(entry) for entry in value],
            ]
        return ["plain", value.item() if isinstance(value, np.generic) else value]

    text = json.dumps(outline(record))
    file = io.BytesIO()
    np.savez(file, **arrays, **{_OUTLINE: np.frombuffer(text.encode(), dtype=np.uint8)})  # type: ignore[arg-type]
    return file.getvalue()


def unpack(content: bytes) -> Any:
    """Undo `pack`."""
    arrays = np.load(io.BytesIO(content), allow_pickle=False)

    def restore(kind: str, *parts: Any) -> Any:
        if kind == "array":
            return arrays[parts[0]]
        if kind == "enum":
            return _record_class(*parts[:2])(parts[2])
        if kind == "class":
            return _record_class(*parts[:2])(**restore(*parts[2]))
        if kind == "dict":
            return {key: restore(*entry) for key, entry in parts[0]}
        if kind in ("tuple", "list"):
            entries = [restore(*entry) for entry in parts[0]]
            return tuple(entries) if kind == "tuple" else entries
        return parts[0]

    return restore(*json.loads(arrays[_OUTLINE].tobytes()))


def _record_class(module: str, name: str) -> Any:
    found: Any = getattr(sys.modules.get(module), name, None)
    is_record = dataclasses.is_dataclass(found) or isinstance(found, EnumType)
    if not (is_record and found.__module__.startswith("fem_oed.")):
        raise ValueError(f"{module}.{name} is no record of this package")
    return found


def _fields_of(record: Any) -> dict[str, Any]:
    """Without what it has cached."""
    return {
        each.name: getattr(record, each.name)
        for each in dataclasses.fields(record)
        if not each.name.startswith("_")
    }
