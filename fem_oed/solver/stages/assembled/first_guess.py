"""The guess from which Newton's method starts a step on a mesh.

BDF predicts by a polynomial through as many as six steps. That is close for a smooth field. But a
surface follows every kink of a weather record, and the polynomial magnifies such roughness up to 63
times, so that Newton's method may even diverge. A straight line through the last two steps is then
the better guess. Each unknown takes whichever of the two has lately come closer.

The error of a step is still estimated from BDF's own prediction.
"""

import numpy as np

_MEMORY = 0.7  # the weight of a miss falls by this factor at each step


class FirstGuess:
    """Chooses between two extrapolations. Their arrays have shape (node, field, block).

    Args:
        shape: That of one block, which is (node, field).
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        # By how much more the polynomial than the line has missed the state, in a fading sum.
        self._excess_miss = np.zeros(shape)

    def choose(self, polynomial: np.ndarray, line: np.ndarray) -> np.ndarray:
        """Return the guess. A field's tangents go with its state."""
        is_rough = self._excess_miss > 0
        return np.where(is_rough[..., None], line, polynomial)

    def learn(self, polynomial: np.ndarray, line: np.ndarray, solution: np.ndarray) -> None:
        """Note how close each extrapolation has come to a step's solution."""
        state = solution[..., 0]
        self._excess_miss *= _MEMORY
        self._excess_miss += np.abs(polynomial[..., 0] - state) - np.abs(line[..., 0] - state)
