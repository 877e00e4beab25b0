"""A layered wall, and its meshes."""

from collections.abc import Sequence

import numpy as np

from fem_oed.problem.section import Section
from fem_oed.study.schema import Layer


class Wall:
    """Layers from x = 0."""

    def __init__(self, layers: Sequence[Layer]) -> None:
        self._materials = np.array([layer.material for layer in layers])
        self.faces = np.cumsum([0.0, *(layer.thickness for layer in layers)])

    def section(self, edges: np.ndarray) -> Section:
        """The mesh whose cells end at `edges`, which include the layers' faces."""
        count = len(edges) - 1
        material = self._materials[np.searchsorted(self.faces, (edges[:-1] + edges[1:]) / 2) - 1]
        regions = {str(name): np.flatnonzero(material == name) for name in dict.fromkeys(self._materials)}
        boundaries = {"left": np.array([[0, 0]]), "right": np.array([[count - 1, 1]])}
        return Section("interval", edges[:, None], np.arange(count)[:, None] + [0, 1], regions, boundaries)
