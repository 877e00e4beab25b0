"""A layered wall, and its meshes.

The meshes are of one reference wall. Where a thickness is an expression, the weak form stretches that layer for each
case, so a mesh's coordinate and a case's *depth* may differ.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from fem_oed.errors import InputError, unknown
from fem_oed.expressions import Expression
from fem_oed.problem.geometry.mesh import Section
from fem_oed.study import Layer

SHEET_THICKNESS = 1e-7
"""Of each layer that stands for a part of a sheet, in the mesh. It has no depth."""
_SAME_DEPTH = 1e-9  # of the wall


class Wall:
    """Layers from x = 0. Each is in a *region*, which is named after its material."""

    def __init__(
        self,
        layers: Sequence[Layer],
        sheets: Collection[str],
        reference: Mapping[str, Sequence[float]],
    ) -> None:
        """`sheets` are the materials that stand for them. `reference` has the values that each name may take."""
        self.thicknesses: list[Any] = [layer.thickness for layer in layers]
        self.is_sheet = np.array([layer.material in sheets for layer in layers])
        self.varies = any(isinstance(thickness, Expression) for thickness in self.thicknesses)
        self.regions = [layer.material for layer in layers]
        if self.varies:  # each layer then has a weak form of its own
            self.regions = [
                f"{name} (layer {i})" if name in self.regions[:i] else name
                for i, name in enumerate(self.regions)
            ]
        self.material_of = {
            region: layer.material for region, layer in zip(self.regions, layers, strict=True)
        }
        self.faces = np.cumsum(
            [0.0, *(_largest(thickness, reference) for thickness in self.thicknesses)]
        )
        self.thickness = (
            float(np.diff(self.faces)[~self.is_sheet].sum())
            if self.is_sheet.any()
            else self.faces[-1]
        )

    def section(self, edges: np.ndarray) -> Section:
        """The mesh whose cells end at `edges`, which include the layers' faces."""
        count = len(edges) - 1
        region = np.array(self.regions)[
            np.searchsorted(self.faces, (edges[:-1] + edges[1:]) / 2) - 1
        ]
        regions = {name: np.flatnonzero(region == name) for name in dict.fromkeys(self.regions)}
        boundaries = {"left": np.array([[0, 0]]), "right": np.array([[count - 1, 1]])}
        return Section(
            "interval", edges[:, None], np.arange(count)[:, None] + [0, 1], regions, boundaries
        )

    def depths(self, names: Sequence[str], cases: np.ndarray) -> np.ndarray:
        """Of the layers' faces: (case, face)."""
        values = dict(zip(names, cases.T, strict=False))
        sizes = np.zeros((len(cases), len(self.faces)))
        for layer in np.flatnonzero(~self.is_sheet):
            size = self.thicknesses[layer]
            sizes[:, 1 + layer] = size.evaluate(values) if isinstance(size, Expression) else size
        return np.cumsum(sizes, axis=1)

    def coordinates(
        self, faces: np.ndarray, depths: np.ndarray, layers: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where some depths, (case, point), lie in the mesh, and in which layers; unless those are given.

        A depth on an interface is in the left layer, and one on a face is outside any sheet there.
        """
        slack, solid = _SAME_DEPTH * self.thickness, np.flatnonzero(~self.is_sheet)
        is_on_face = (
            [np.abs(depths - faces[:, [end]]) <= slack for end in (0, -1)] if layers is None else []
        )
        if layers is None:
            layers = solid[(depths[..., None] > faces[:, None, solid[1:]] + slack).sum(axis=-1)]
        left, right = (np.take_along_axis(faces, layers + side, axis=1) for side in (0, 1))
        places = self.faces[layers] + (depths - left) / (right - left) * np.diff(self.faces)[layers]
        for is_there, face in zip(is_on_face, self.faces[[0, -1]], strict=False):
            places[is_there] = face
        return places, layers


def _largest(thickness: Any, reference: Mapping[str, Sequence[float]]) -> float:
    if not isinstance(thickness, Expression):
        return float(thickness)
    for name in sorted(thickness.names - reference.keys()):
        raise InputError(
            f"model.layers: a thickness has an {unknown('parameter or variable', name, reference)}"
        )
    ends = np.meshgrid(
        *([min(reference[name]), max(reference[name])] for name in thickness.names), sparse=True
    )
    largest = float(np.max(thickness.evaluate(dict(zip(thickness.names, ends, strict=True)))))
    if not 0 < largest < np.inf:
        raise InputError(f"model.layers: a thickness must be positive, but one is {largest:g}")
    return largest
