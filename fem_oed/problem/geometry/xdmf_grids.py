"""Read the grids of an XDMF file: their points, their elements, and the tags of those.

The libraries' readers do not serve. That of DOLFINx must be told each grid's name, takes no mixed
cells, and raises from C++ or aborts on a damaged file. That of meshio takes only one grid, while
DOLFINx writes one for each set of tags. So ElementTree reads the XML here, and h5py the arrays.
"""

import re
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from fem_oed.errors import InputError
from fem_oed.problem.geometry.elements import Elements


class _Topology(NamedTuple):
    kind: str  # meshio's name
    dim: int
    vertex_count: int
    code: int  # what stands for it in a mixed topology


_TOPOLOGIES = {  # by XDMF's name
    "polyvertex": _Topology("vertex", 0, 1, 1),
    "polyline": _Topology("line", 1, 2, 2),
    "triangle": _Topology("triangle", 2, 3, 4),
    "quadrilateral": _Topology("quad", 2, 4, 5),
    "tetrahedron": _Topology("tetra", 3, 4, 6),
    "pyramid": _Topology("pyramid", 3, 5, 7),
    "wedge": _Topology("wedge", 3, 6, 8),
    "hexahedron": _Topology("hexahedron", 3, 8, 9),
}
_FIRST_ORDER_ONLY = "only unstructured cells of first order are supported"
_INCLUDE = "{*}include"  # DOLFINx and meshio spell its namespace differently
_XPOINTER = re.compile(r"xpointer\(/Xdmf(/.*Geometry)\)")


class Block(NamedTuple):
    """The elements of one type in a grid.

    Attributes:
        dim: Their dimension.
        elements: Their type and their vertices.
        tags: By the name of each attribute that holds whole numbers, one for each element.
    """

    dim: int
    elements: Elements
    tags: dict[str, np.ndarray]


class Grid(NamedTuple):
    """A mesh, or some of its cells or facets.

    Attributes:
        name: Its name in the file.
        points: The coordinates, with shape (point, 3), or None if the file does not hold them.
        blocks: Its elements.
    """

    name: str
    points: np.ndarray | None
    blocks: list[Block]


def read_grids(path: Path) -> list[Grid]:
    """Return a file's grids. Series in time, which hold results and not tags, are passed over.

    Raises:
        InputError: If the file, or an HDF5 file that it names, is missing or damaged.
    """
    root = _parse(path)
    grids = [
        _read_grid(root, grid, path.parent)
        for grid in root.iterfind("Domain/Grid")
        if grid.find("Topology") is not None
    ]
    if not any(grid.blocks for grid in grids):
        raise InputError("holds no mesh; in DOLFINx, write one with write_mesh")
    return grids


def hdf5_files(path: Path) -> list[Path]:
    """Return the HDF5 files in which an XDMF file keeps its grids' arrays."""
    items = _parse(path).iterfind("Domain/Grid/*/DataItem[@Format='HDF']")
    return sorted({_hdf5_address(item, path.parent)[0] for item in items})


def _parse(path: Path) -> ElementTree.Element:
    try:
        root = ElementTree.parse(path).getroot()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    except (ElementTree.ParseError, LookupError, ValueError) as error:  # or an unknown encoding
        raise InputError(f"cannot be read: it is cut short, or is not XML ({error})") from None
    if root.tag != "Xdmf":
        raise InputError("cannot be read: it is not an XDMF file")
    return root


def _read_grid(root: ElementTree.Element, grid: ElementTree.Element, folder: Path) -> Grid:
    name = grid.get("Name", "")
    geometry = _geometry_of(root, grid)
    points = None if geometry is None else _read_points(geometry, folder)
    [topology, *_] = grid.findall("Topology")
    parts = _read_topology(topology, folder)
    element_count = sum(len(positions) for _, positions, _ in parts)

    tags = {}
    for attribute in grid.iterfind("Attribute[@Center='Cell']"):
        if attribute.get("AttributeType", attribute.get("Type", "Scalar")) != "Scalar":
            continue
        values = _read_array(attribute, folder).ravel()
        if len(values) != element_count:
            raise InputError(
                f'the grid "{name}" has {element_count} elements, but {len(values)} values of '
                f'"{attribute.get("Name")}"'
            )
        if _are_whole(values):
            tags[attribute.get("Name", name)] = values.astype(int)

    blocks = []
    for shape, positions, vertices in parts:
        own_tags = {key: values[positions] for key, values in tags.items()}
        blocks.append(Block(shape.dim, Elements(shape.kind, vertices), own_tags))
    return Grid(name, points, blocks)


def _geometry_of(
    root: ElementTree.Element, grid: ElementTree.Element
) -> ElementTree.Element | None:
    """Return a grid's own points, or those that it includes from another grid of the file."""
    for include in grid.iterfind(_INCLUDE):
        if pointer := _XPOINTER.fullmatch(include.get("xpointer", "")):
            try:
                return root.find(f".{pointer[1]}")
            except (SyntaxError, KeyError, TypeError):  # ElementTree knows only part of XPath
                raise InputError(f"cannot be read: {pointer[0]} cannot be followed") from None
    return grid.find("Geometry")


def _read_points(geometry: ElementTree.Element, folder: Path) -> np.ndarray:
    layout = geometry.get("GeometryType", geometry.get("Type", "XYZ"))
    if layout not in ("X", "XY", "XYZ"):
        raise InputError(f'has a geometry of type "{layout}"; supported are "XY" and "XYZ"')
    coordinates = _read_array(geometry, folder)
    if not coordinates.size or coordinates.size % len(layout) or not np.isfinite(coordinates).all():
        raise InputError("cannot be read: some coordinates are missing, or are not finite")
    if coordinates.dtype == np.float32:
        # By way of the shortest decimals, so that a face at 0.7 is not at 0.69999999.
        coordinates = coordinates.astype(str)
    points = coordinates.astype(float).reshape(-1, len(layout))
    return np.pad(points, ((0, 0), (0, 3 - len(layout))))


def _read_topology(
    topology: ElementTree.Element, folder: Path
) -> list[tuple[_Topology, np.ndarray, np.ndarray]]:
    """Return each type of element, with its elements' positions in the grid and their vertices."""
    name = topology.get("TopologyType", topology.get("Type", ""))
    if name.lower() not in (*_TOPOLOGIES, "mixed"):
        raise InputError(f'has cells of type "{name}"; {_FIRST_ORDER_ONLY}')
    numbers = _read_array(topology, folder)
    if not _are_whole(numbers):
        raise InputError("cannot be read: the indices of some vertices are not whole numbers")
    if not numbers.size:
        return []
    if name.lower() == "mixed":
        return _separate_types(numbers.astype(int).ravel())
    shape = _TOPOLOGIES[name.lower()]
    if numbers.size % shape.vertex_count or numbers.shape[1:] not in ((), (shape.vertex_count,)):
        raise InputError(f'has "{name}" cells without {shape.vertex_count} vertices each')
    vertices = numbers.astype(int).reshape(-1, shape.vertex_count)
    return [(shape, np.arange(len(vertices)), vertices)]


def _separate_types(numbers: np.ndarray) -> list[tuple[_Topology, np.ndarray, np.ndarray]]:
    """Read a mixed topology, in which each element is its type's code and then its vertices."""
    by_code = {shape.code: shape for shape in _TOPOLOGIES.values()}
    codes = []
    starts = []
    cursor = 0
    while cursor < len(numbers):
        shape = by_code.get(numbers[cursor])
        if shape is None:
            raise InputError(f"has cells of XDMF's type {numbers[cursor]}; {_FIRST_ORDER_ONLY}")
        has_count = shape.dim < 2  # points and lines also state how many vertices they have
        codes.append(shape.code)
        starts.append(cursor + (2 if has_count else 1))
        cursor = starts[-1] + shape.vertex_count
    if cursor > len(numbers):
        raise InputError("cannot be read: its list of cells is cut short")

    parts = []
    for code in sorted(set(codes)):
        positions = np.flatnonzero(np.equal(codes, code))
        indices = np.array(starts)[positions, None] + np.arange(by_code[code].vertex_count)
        parts.append((by_code[code], positions, numbers[indices]))
    return parts


def _are_whole(values: np.ndarray) -> bool:
    """Tell whether numbers are integers by their values, since text does not state its type."""
    return bool(np.isfinite(values).all() and (values == np.round(values)).all())


def _read_array(parent: ElementTree.Element, folder: Path) -> np.ndarray:
    """Return the numbers of a topology, a geometry or an attribute."""
    item = parent.find("DataItem")
    if item is None or len(item) or "Reference" in item.attrib:
        raise InputError(f"cannot be read: its {parent.tag} is not one plain DataItem")
    storage = item.get("Format", "XML")
    if storage not in ("XML", "HDF"):
        raise InputError(f'keeps its numbers as "{storage}"; write it with HDF5 or as ASCII')
    try:
        shape = [int(length) for length in item.get("Dimensions", "").split()]
        if storage == "HDF":
            values = _read_dataset(*_hdf5_address(item, folder))
        else:
            values = np.array((item.text or "").split(), dtype=float)
    except InputError:
        raise
    except ValueError:
        raise InputError(f"cannot be read: its {parent.tag} has text that is no number") from None
    if min(shape, default=-1) < 0 or values.size != np.prod(shape):
        raise InputError(
            f"cannot be read: its {parent.tag} has {values.size} numbers, and states the shape "
            f"{shape}; write the mesh again"
        )
    return values.reshape(shape)


def _hdf5_address(item: ElementTree.Element, folder: Path) -> tuple[Path, str]:
    """Return the file and the dataset that an item names as "file.h5:/path"."""
    file, _, dataset = (item.text or "").strip().rpartition(":")
    return folder / file, dataset


def _read_dataset(path: Path, dataset: str) -> np.ndarray:
    import h5py  # slow to load, and most studies do without it

    if not path.is_file():
        raise InputError(f'keeps its numbers in "{path.name}", which must be beside it and is not')
    try:
        # Locks fail on some clusters' file systems, and all ranks only read.
        with h5py.File(path, "r", locking=False) as file:
            values = np.asarray(file[dataset])
    except Exception:  # h5py turns HDF5's errors into many of Python's
        raise InputError(
            f'cannot read "{dataset}" from "{path.name}", which is damaged, is still being '
            "written, or belongs to another mesh"
        ) from None
    if values.dtype.kind not in "biuf":
        raise InputError(f'"{dataset}" in "{path.name}" does not hold numbers')
    return values
