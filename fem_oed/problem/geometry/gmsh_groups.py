"""Read the physical groups of a Gmsh file, as Gmsh itself reads them back.

meshio cannot be used for this. It keeps only the first of an entity's groups, leaves on it the sign
of the entity's orientation, and loses one of two groups that have the same name.
"""

import re
import struct
from dataclasses import dataclass
from typing import Self

from fem_oed.errors import InputError

type _Key = tuple[int, int]
"""A dimension and a tag, which together identify a group or an entity."""

PARAMETRIC_NODES = "it has parametric nodes; save it with Mesh.SaveParametric = 0"
_UNSUPPORTED_BLOCKS = {
    b"$PartitionedEntities": (
        "it is partitioned; save it whole, since fem-oed partitions a mesh by itself"
    ),
    b"$ParametricNodes": PARAMETRIC_NODES,
}
_NAME_LINE = re.compile(rb'(?m)^\s*(\d)\s+(-?\d+)\s+"(.*)"')  # dimension, tag, name
_NO_GROUP = 0  # the tag of an element that is in none, in format 2.2


def require_supported(content: bytes) -> None:
    """Refuse a file that meshio would misread."""
    for heading, cause in _UNSUPPORTED_BLOCKS.items():
        if b"\n" + heading in content:
            raise InputError(f"cannot be read: {cause}")


@dataclass(frozen=True)
class Groups:
    """The physical groups of a file.

    Attributes:
        names: The name of each group that has one.
        tags_of_entity: The tags of the groups that each geometrical entity is in. It is None for
            format 2.2, in which each element carries the tag of its group.
    """

    names: dict[_Key, str]
    tags_of_entity: dict[_Key, set[int]] | None

    @classmethod
    def parse(cls, content: bytes) -> Self:
        """Read the groups from the bytes of a whole file."""
        lines = _NAME_LINE.findall(_block(content, b"PhysicalNames") or b"")
        names = {(int(dim), abs(int(tag))): name.decode() for dim, tag, name in lines if name}
        return cls(names, _read_entities(content))

    def names_of(self, dim: int, mark: int) -> list[str]:
        """Return the groups of the elements with a mark. A group without a name goes by its tag."""
        if self.tags_of_entity is None:
            tags = {mark} - {_NO_GROUP}
        else:
            tags = self.tags_of_entity.get((dim, mark), set())
        return [self.names.get((dim, tag), str(tag)) for tag in sorted(tags)]


def _block(content: bytes, name: bytes) -> bytes | None:
    """Return what stands between $name and $Endname, or None if the file has no such block."""
    heading = re.search(rb"(?m)^\$" + name + rb"[ \t]*\r?\n", content)
    if not heading:
        return None
    return content[heading.end() : content.index(b"$End" + name, heading.end())]


def _read_entities(content: bytes) -> dict[_Key, set[int]] | None:
    """Return the tags of each entity's groups, or None if the file lists no entities."""
    version, is_binary, count_size = (_block(content, b"MeshFormat") or b"").split()[:3]
    block = _block(content, b"Entities")
    if block is None:
        return None
    reader = _BinaryReader(block, int(count_size)) if int(is_binary) else _TextReader(block)
    entities_by_dimension = [reader.count() for _ in range(4)]
    tags_of_entity = {}
    for dim, entities in enumerate(entities_by_dimension):
        has_bounding_box = dim > 0 or float(version) < 4.1  # otherwise it has a position
        for _ in range(entities):
            [entity] = reader.tags(1)
            reader.skip_coordinates(6 if has_bounding_box else 3)
            signed_tags = reader.tags(reader.count())
            tags_of_entity[dim, entity] = {abs(tag) for tag in signed_tags}
            if dim > 0:
                reader.tags(reader.count())  # the entities that bound it, which are not needed
    return tags_of_entity


class _TextReader:
    """Reads the numbers of a block in turn, from text."""

    def __init__(self, block: bytes) -> None:
        self._words = iter(block.split())

    def count(self) -> int:
        return int(next(self._words))

    def tags(self, count: int) -> list[int]:
        return [int(next(self._words)) for _ in range(count)]

    def skip_coordinates(self, count: int) -> None:
        for _ in range(count):
            next(self._words)


class _BinaryReader:
    """Reads the numbers of a block in turn, from bytes in which a count has `count_size` bytes."""

    def __init__(self, block: bytes, count_size: int) -> None:
        self._block = block
        self._count_format = "Q" if count_size == 8 else "I"
        self._position = 0

    def count(self) -> int:
        return self._unpack(self._count_format)[0]

    def tags(self, count: int) -> list[int]:
        return self._unpack(f"{count}i")

    def skip_coordinates(self, count: int) -> None:
        self._unpack(f"{count}d")

    def _unpack(self, layout: str) -> list[int]:
        numbers = struct.unpack_from(f"={layout}", self._block, self._position)
        self._position += struct.calcsize(f"={layout}")
        return list(numbers)
