"""An upper bound on what one experiment can add to a criterion, if it has shared offsets.

Marginalising the offsets is a minimisation. For any regression B of the parameters' sensitivities
on the offsets', and T = [I, -Bᵀ], the marginal matrix of F is at most T F Tᵀ. That is linear in F,
so under a supporting hyperplane each candidate has a height of its own, and the highest few bound
every subset. Any B gives a bound. The Frank-Wolfe method on the relaxed choice finds a good one.
"""

import numpy as np

from fem_oed.stats import SupportingHyperplane

_ITERATIONS = 50  # The gap to the relaxation's optimum falls about as one over this.


def greatest_height(
    plane: SupportingHyperplane, candidates: np.ndarray, always_observed: np.ndarray, count: int
) -> float:
    """Return a height that no experiment's marginal matrix exceeds, whatever its spacing.

    Args:
        plane: Its gradient is about the parameters, without the offsets.
        candidates: Their matrices, about the parameters and then the offsets. The shape is
            (setting, candidate, sample, n, n).
        always_observed: The offsets' priors plus the matrices of the installed sensors, with shape
            (setting, sample, n, n).
        count: How many candidates an experiment observes.
    """
    size = plane.gradient.shape[-1]
    settings = np.arange(len(candidates))[:, None]
    relaxed = always_observed + count * candidates.mean(axis=1)
    bounds = np.full(len(candidates), np.inf)
    for iteration in range(_ITERATIONS):
        regression = np.linalg.pinv(relaxed[..., size:, size:]) @ relaxed[..., size:, :size]
        identity = np.broadcast_to(np.eye(size), (*regression.shape[:2], size, size))
        transposed = np.concatenate([identity, -regression], axis=-2)  # Tᵀ
        gradient = transposed @ plane.gradient @ transposed.swapaxes(-1, -2)

        # The axes are e: setting; c: candidate; s: sample; i, j: parameter or offset.
        heights = np.einsum("ecsij,esij->ec", candidates, gradient)
        highest = np.argpartition(-heights, count - 1, axis=1)[:, :count]
        vertex = always_observed + candidates[settings, highest].sum(axis=1)
        bounds = np.minimum(bounds, np.einsum("esij,esij->e", vertex, gradient))
        relaxed = relaxed + 2 / (iteration + 3) * (vertex - relaxed)
    return float(bounds.max())
