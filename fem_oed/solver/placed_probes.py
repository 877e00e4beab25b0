"""Probes stay at their depths, while sheets and varying thicknesses shift the mesh beneath them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fem_oed.problem import PdeProblem, Probe

_NUDGE = 1e-6  # of a parameter's scale


class PlacedProbes:
    """The `probes` and `moves` for a stage. `restore` turns what it reads into what was asked for."""

    def __init__(
        self,
        problem: PdeProblem,
        probes: Sequence[Probe],
        cases: np.ndarray,
        moves: np.ndarray | None,
        tangents: Sequence[str],
    ) -> None:
        self.probes, self.moves, self._asked = tuple(probes), moves, len(probes)
        self._points = [i for i, probe in enumerate(probes) if probe.point is not None]
        self._drifts: np.ndarray | None = None
        """(case, point, tangent): how fast each probe moves through the mesh as a parameter rises."""
        if (
            not (wall := problem.wall)
            or not self._points
            or not (wall.varies or wall.is_sheet.any())
        ):
            return
        meant = np.array([probes[i].point for i in self._points])[:, 0]
        depths = meant + (np.zeros((len(cases), 1)) if moves is None else moves[:, self._points, 0])
        faces = wall.depths(problem.names, cases)
        places, layers = wall.coordinates(faces, depths)
        self.moves = np.zeros((len(cases), len(probes), 1))
        self.moves[:, self._points, 0] = places - meant
        if not wall.varies:
            return
        self._stretches = (
            np.take_along_axis(np.diff(faces), layers, axis=1) / np.diff(wall.faces)[layers]
        )
        self._drifts = np.zeros((*depths.shape, len(tangents)))
        for i, name in enumerate(tangents):
            nudge = (
                _NUDGE * problem.study.parameters[name].scale * (np.array(problem.names) == name)
            )
            up, down = (
                wall.coordinates(wall.depths(problem.names, cases + step), depths, layers)[0]
                for step in (nudge, -nudge)
            )
            self._drifts[..., i] = (up - down) / (2 * nudge.sum())
        self.probes += tuple(replace(probes[i], slope=0) for i in self._points)
        self.moves = np.concatenate([self.moves, self.moves[:, self._points]], axis=1)

    def restore(self, values: np.ndarray) -> np.ndarray:
        """Of (step, case, probe, block)."""
        if self._drifts is None:
            return values
        values, slopes = values[:, :, : self._asked].copy(), values[:, :, self._asked :, :1]
        is_slope = np.array([self.probes[i].slope is not None for i in self._points])
        values[:, :, self._points, 1:] += slopes * self._drifts
        values[:, :, self._points] /= np.where(is_slope, self._stretches, 1.0)[..., None]
        return values
