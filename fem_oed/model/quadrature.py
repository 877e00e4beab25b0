"""The integral over time, which stands for the sum over readings of a sensor without `every`."""

from dataclasses import dataclass

import numpy as np

_CELLS = 1000
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)  # on [-1, 1]
_MIDPOINT_WEIGHTS = np.array([0.0, 2.0, 0.0])  # on the same nodes


@dataclass(frozen=True)
class Quadrature:
    """The composite three-point Gauss-Legendre rule, on equal cells from zero to `duration`.

    Every window uses the same nodes, so one simulation serves them all.
    """

    duration: float

    @property
    def times(self) -> np.ndarray:
        """The nodes, in rising order."""
        cells = np.arange(_CELLS)[:, None]
        return ((cells + (1 + _NODES) / 2) * self.duration / _CELLS).ravel()

    def weights(self, start: float = 0.0, end: float = np.inf) -> np.ndarray:
        """Return the nodes' weights for a window. A cell that it cuts counts in proportion."""
        edges = np.linspace(0, self.duration, _CELLS + 1)
        lengths = np.diff(np.clip(edges, start, end))
        return np.outer(lengths / 2, _WEIGHTS).ravel()

    def midpoint_weights(self) -> np.ndarray:
        """Return the weights of the midpoint rule, whose difference bounds this rule's error."""
        return np.tile(_MIDPOINT_WEIGHTS, _CELLS) * self.duration / _CELLS / 2
