"""A one-dimensional wall of layers, and its meshes.

All meshes are of one reference wall. Where a thickness is an expression, the weak form stretches
that layer for each case. So a *coordinate* in the mesh and a *depth* in a case's wall may differ.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from fem_oed.errors import InputError, unknown
from fem_oed.expressions import Expression, Quantity
from fem_oed.problem.geometry.mesh import Section
from fem_oed.study import Layer

SHEET_THICKNESS = 1e-7
"""The thickness in metres, in the mesh, of a layer that stands for a sheet. It adds no depth."""

_SAME_DEPTH = 1e-9  # of the wall's thickness: a smaller difference is round-off


class Wall:
    """Layers from the left face, at x = 0, to the right face. All lengths are in metres.

    Attributes:
        thicknesses: Each layer's thickness, as a Quantity or as an Expression.
        is_sheet: Whether each layer stands for a sheet, with shape (layer,).
        varies: Whether any thickness depends on a parameter or a variable.
        regions: The name of each layer's region. It is that of its material, unless the wall varies
            and an earlier layer has taken that name.
        material_of: The name of each region's material.
        faces: The coordinates of the layers' faces in the reference wall, with shape (layer + 1,).
        thickness: The thickness of the reference wall, without its sheets.
    """

    def __init__(
        self,
        layers: Sequence[Layer],
        sheets: Collection[str],
        possible_values: Mapping[str, Sequence[float]],
    ) -> None:
        """Make the reference wall, in which each layer is as thick as it can be.

        Args:
            layers: The layers, with those that stand for sheets.
            sheets: The names of the materials that stand for sheets.
            possible_values: The values that each parameter and variable may take.
        """
        materials = [layer.material for layer in layers]
        self.thicknesses = [layer.thickness for layer in layers]
        self.is_sheet = np.array([material in sheets for material in materials])
        self.varies = any(isinstance(thickness, Expression) for thickness in self.thicknesses)
        # A layer that is stretched has a weak form of its own, so it cannot share a region.
        self.regions = _distinct_names(materials) if self.varies else materials
        self.material_of = dict(zip(self.regions, materials, strict=True))

        largest = [_largest(thickness, possible_values) for thickness in self.thicknesses]
        self.faces = np.cumsum([0.0, *largest])
        self.thickness = float(self.faces[-1])
        if self.is_sheet.any():
            self.thickness = float(np.diff(self.faces)[~self.is_sheet].sum())

    def section(self, edges: np.ndarray) -> Section:
        """Return the mesh with vertices at `edges`, which rise and include the layers' faces."""
        cell_count = len(edges) - 1
        cells = np.arange(cell_count)[:, None] + [0, 1]
        midpoints = (edges[:-1] + edges[1:]) / 2
        layer_of_cell = np.searchsorted(self.faces, midpoints) - 1
        region_of_cell = np.array(self.regions)[layer_of_cell]
        regions = {name: np.flatnonzero(region_of_cell == name) for name in self.material_of}
        boundaries = {"left": np.array([[0, 0]]), "right": np.array([[cell_count - 1, 1]])}
        return Section("interval", edges[:, None], cells, regions, boundaries)

    def depths(self, names: Sequence[str], cases: np.ndarray) -> np.ndarray:
        """Return the depths of the layers' faces in each case, with shape (case, layer + 1).

        Args:
            names: The names of the first columns of `cases`.
            cases: The cases, with shape (case, name).
        """
        values = dict(zip(names, cases.T, strict=False))
        increments = np.zeros((len(cases), len(self.faces)))
        for layer in np.flatnonzero(~self.is_sheet):
            thickness = self.thicknesses[layer]
            if isinstance(thickness, Expression):
                thickness = thickness.evaluate(values)
            increments[:, 1 + layer] = thickness
        return np.cumsum(increments, axis=1)

    def coordinates(
        self, faces: np.ndarray, depths: np.ndarray, layers: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Map depths in each case's wall to coordinates in the mesh.

        A depth on an interface is in the left layer. One on a face of the wall is outside any sheet
        that lies there.

        Args:
            faces: The depths of the layers' faces, as `depths` returns them.
            depths: The depths to map, with shape (case, point).
            layers: The layer whose map to use for each depth, even if the depth is outside it. By
                default it is the layer that holds the depth.

        Returns:
            The coordinates and the layers, each with shape (case, point).
        """
        if layers is not None:
            return self._map_linearly(faces, depths, layers), layers

        tolerance = _SAME_DEPTH * self.thickness
        solid_layers = np.flatnonzero(~self.is_sheet)
        interfaces = faces[:, None, solid_layers[1:]]
        interfaces_passed = (depths[..., None] > interfaces + tolerance).sum(axis=-1)
        layers = solid_layers[interfaces_passed]
        coordinates = self._map_linearly(faces, depths, layers)
        for end in (0, -1):
            is_on_face = np.abs(depths - faces[:, [end]]) <= tolerance
            coordinates[is_on_face] = self.faces[end]
        return coordinates, layers

    def _map_linearly(
        self, faces: np.ndarray, depths: np.ndarray, layers: np.ndarray
    ) -> np.ndarray:
        left = np.take_along_axis(faces, layers, axis=1)
        right = np.take_along_axis(faces, layers + 1, axis=1)
        share_of_layer = (depths - left) / (right - left)
        return np.asarray(self.faces[layers] + share_of_layer * np.diff(self.faces)[layers])


def _distinct_names(materials: Sequence[str]) -> list[str]:
    """Return the layers' materials, with the layer's number added to a name that is repeated."""
    return [
        f"{name} (layer {i})" if name in materials[:i] else name for i, name in enumerate(materials)
    ]


def _largest(
    thickness: Quantity | Expression, possible_values: Mapping[str, Sequence[float]]
) -> float:
    """Return a thickness's largest value at the corners of the box that its names span."""
    if not isinstance(thickness, Expression):
        return float(thickness)
    names = sorted(thickness.names)
    for name in names:
        if name not in possible_values:
            cause = unknown("parameter or variable", name, possible_values)
            raise InputError(f"model.layers: a thickness has an {cause}")
    ranges = [[min(possible_values[name]), max(possible_values[name])] for name in names]
    corners = dict(zip(names, np.meshgrid(*ranges, sparse=True), strict=True))
    largest = float(np.max(thickness.evaluate(corners)))
    if not 0 < largest < np.inf:
        raise InputError(f"model.layers: a thickness must be positive, but one is {largest:g}")
    return largest
