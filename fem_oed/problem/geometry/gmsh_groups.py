"""The physical groups of a Gmsh file, as Gmsh itself reads them back.

meshio keeps only the first of an entity's groups, leaves on it the sign of the entity's orientation, and loses one of
two groups that have the same name.
"""

import re
import struct
from collections.abc import Callable

from fem_oed.errors import InputError

type Key = tuple[int, int]
"""A dimension, and a tag."""

_UNSUPPORTED = {
    b"$PartitionedEntities": "it is partitioned; save it whole, since fem-oed partitions a mesh by itself",
    b"$ParametricNodes": "it has parametric nodes; save it with Mesh.SaveParametric = 0",
}
PARAMETRIC = _UNSUPPORTED[b"$ParametricNodes"]


def _section(content: bytes, name: bytes) -> bytes | None:
    start = re.search(rb"(?m)^\$" + name + rb"[ \t]*\r?\n", content)
    return content[start.end() : content.index(b"$End" + name, start.end())] if start else None


def require_supported(content: bytes) -> None:
    """Refuse what meshio would misread."""
    for mark, why in _UNSUPPORTED.items():
        if b"\n" + mark in content:
            raise InputError(f"cannot be read: {why}")


def group_names(content: bytes) -> dict[Key, str]:
    """Of those that have one."""
    lines = re.findall(
        rb'(?m)^\s*(\d)\s+(-?\d+)\s+"(.*)"', _section(content, b"PhysicalNames") or b""
    )
    return {(int(dim), abs(int(tag))): name.decode() for dim, tag, name in lines if name}


def groups_of_entities(content: bytes) -> dict[Key, set[int]] | None:
    """The tags of each entity's groups. None for format 2.2, where each element carries its own."""
    version, is_binary, size = (_section(content, b"MeshFormat") or b"").split()[:3]
    if (entities := _section(content, b"Entities")) is None:
        return None
    take, groups = (
        _binary_reader(entities, int(size)) if int(is_binary) else _text_reader(entities),
        {},
    )
    for dim, count in enumerate(take("N", 4)):
        for _ in range(count):
            (tag,) = take("i", 1)
            take("d", 6 if dim or float(version) < 4.1 else 3)  # its box, or its position
            groups[dim, tag] = {abs(group) for group in take("i", *take("N", 1))}
            if dim:
                take("i", *take("N", 1))  # what bounds it
    return groups


type _Take = Callable[[str, int], tuple[int, ...]]
"""The next so many numbers of a type: "i", "d" for what is skipped, or "N" for a count."""


def _text_reader(section: bytes) -> _Take:
    words = iter(section.split())

    def take(code: str, count: int) -> tuple[int, ...]:
        taken = [next(words) for _ in range(count)]
        return () if code == "d" else tuple(map(int, taken))

    return take


def _binary_reader(section: bytes, size: int) -> _Take:
    position = 0

    def take(code: str, count: int) -> tuple[int, ...]:
        nonlocal position
        layout = struct.Struct(f"={count}{code.replace('N', 'Q' if size == 8 else 'I')}")
        position += layout.size
        return layout.unpack_from(section, position - layout.size)

    return take
