"""Where probes lie in the mesh of a wall that has thin layers or layers of varying thickness.

All cases share one mesh, on which each layer has a reference thickness. A probe stays at its true
depth, so its place in that mesh differs from case to case. If a thickness is a parameter, the place
depends on that parameter too, and the chain rule adds a term to the sensitivity:

    d(reading)/dp = ∂(reading)/∂p + ∂(reading)/∂X · dX/dp,   where X is the mesh's coordinate.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fem_oed.problem import PdeProblem, Probe

_DIFFERENCE_STEP = 1e-6  # of a parameter's scale


class PlacedProbes:
    """The probes that a stage must read, so that `restore` can give what was asked for.

    On a user's mesh or a plain wall, they are just the probes that were asked for.

    Args:
        problem: It has the wall.
        probes: The probes that were asked for.
        cases: The batch, with shape (case, name).
        moves: Displacements of the probes in metres, with shape (case, probe, axis), or None.
        tangents: The parameters to differentiate by.

    Attributes:
        probes: Those asked for, followed by one for the slope at each point if a thickness varies.
        moves: Their displacements in the mesh's coordinate, or None.
    """

    def __init__(
        self,
        problem: PdeProblem,
        probes: Sequence[Probe],
        cases: np.ndarray,
        moves: np.ndarray | None,
        tangents: Sequence[str],
    ) -> None:
        self.probes = tuple(probes)
        self.moves = moves
        self._asked = len(probes)
        self._at_points = [i for i, probe in enumerate(probes) if probe.point is not None]
        self._drifts: np.ndarray | None = None  # dX/dp, with shape (case, point, tangent)
        wall = problem.wall
        if not wall or not self._at_points:
            return
        if not wall.varies and not wall.is_sheet.any():
            return

        nominal_depths = np.array([probes[i].point for i in self._at_points])[:, 0]
        depths = np.tile(nominal_depths, (len(cases), 1))
        if moves is not None:
            depths = depths + moves[:, self._at_points, 0]
        faces = wall.depths(problem.names, cases)
        places, layers = wall.coordinates(faces, depths)
        self.moves = np.zeros((len(cases), len(probes), 1))
        self.moves[:, self._at_points, 0] = places - nominal_depths
        if not wall.varies:
            return

        true_thicknesses = np.take_along_axis(np.diff(faces), layers, axis=1)
        self._stretches = true_thicknesses / np.diff(wall.faces)[layers]  # dx/dX
        self._drifts = np.zeros((*depths.shape, len(tangents)))
        for i, parameter in enumerate(tangents):
            self._drifts[..., i] = _drift(problem, cases, depths, layers, parameter)
        self.probes += tuple(replace(probes[i], slope=0) for i in self._at_points)
        self.moves = np.concatenate([self.moves, self.moves[:, self._at_points]], axis=1)

    def restore(self, values: np.ndarray) -> np.ndarray:
        """Turn the values of `probes` into those asked for. Both are (step, case, probe, block)."""
        if self._drifts is None:
            return values
        asked = values[:, :, : self._asked].copy()
        slopes = values[:, :, self._asked :, :1]
        asked[:, :, self._at_points, 1:] += slopes * self._drifts
        # A probe that was itself asked for a slope has read it by X, and is to give it by x.
        reads_slope = np.array([self.probes[i].slope is not None for i in self._at_points])
        asked[:, :, self._at_points] /= np.where(reads_slope, self._stretches, 1.0)[..., None]
        return asked


def _drift(
    problem: PdeProblem, cases: np.ndarray, depths: np.ndarray, layers: np.ndarray, parameter: str
) -> np.ndarray:
    """Return dX/dp of some fixed depths (case, point) in known layers, by a central difference."""
    wall = problem.wall
    assert wall is not None
    step = _DIFFERENCE_STEP * problem.study.parameters[parameter].scale

    def places_after(change: float) -> np.ndarray:
        changed = cases.astype(float)
        changed[:, problem.names.index(parameter)] += change
        return wall.coordinates(wall.depths(problem.names, changed), depths, layers)[0]

    return (places_after(step) - places_after(-step)) / (2 * step)
