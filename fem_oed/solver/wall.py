"""Meshes of a layered wall: a first guess, and better ones from a solve's error indicator."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fem_oed.solver.section import Section
from fem_oed.study.schema import Layer

DEGREE = 4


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

    def graded(self, depths: np.ndarray, quiet: Sequence[bool]) -> Section:
        """Cells that grow away from each layer's faces, from a size set by its penetration depth.

        `quiet` tells whether nothing happens at the wall's left face, and at its right.
        """
        x, last = [self.faces[:1]], len(depths) - 1
        for i, (low, high, depth) in enumerate(zip(self.faces, self.faces[1:], depths, strict=False)):
            # The size wanted at a distance d from a face is first + d, so log(1 + d / first) cells reach that far.
            first = np.clip(depth, 1e-5 * (high - low), high - low)
            share = 1.0 if quiet[1] and i == last else 0.0 if quiet[0] and i == 0 else 0.5
            up, down = np.log1p(np.array([share, 1 - share]) * (high - low) / first)
            along = np.linspace(0, up + down, max(2, round(up + down + 0.5)) + 1)[1:]
            x.append(np.where(along < up, low + first * np.expm1(along), high - first * np.expm1(up + down - along)))
            x[-1][-1] = high
        return self.section(np.concatenate(x))

    def refined(self, section: Section, indicator: np.ndarray, target: float) -> Section:
        """Share out cells so that each one's indicator falls to about `target`.

        Every cell that matters shrinks, even if it already meets the target: comparing two solves measures
        the error only where the second is clearly the better one.
        """
        edges = section.points[:, 0]
        target = max(min(target, indicator.max() / 8), 1e-14)
        least = np.where(indicator > 1e-4 * target, 1.3, 1.0)
        pieces = np.clip((indicator / target) ** (1 / DEGREE), least, 4)
        count = np.concatenate([[0], np.cumsum(pieces)])
        ends = np.interp(self.faces, edges, count)
        marks = [np.linspace(a, b, int(np.ceil(b - a - 1e-9)) + 1)[1:] for a, b in pairwise(ends)]
        return self.section(np.interp(np.concatenate([[0], *marks]), count, edges))
