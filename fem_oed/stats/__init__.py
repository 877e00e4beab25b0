"""The statistics of experiment design and least-squares estimation, on NumPy and SciPy alone.

Everything here works on arrays, so it serves any model that can give its sensitivities: the
derivatives of its readings by its parameters. The names in `__all__` are public. Bad arguments
raise ValueError.

This chooses the two best times at which to observe a decay a exp(-k t), near a = k = 1:

    >>> import numpy as np
    >>> from fem_oed import stats
    >>> times = np.linspace(0, 4, 41)
    >>> sensitivities = np.column_stack([np.exp(-times), -times * np.exp(-times)])
    >>> noise = stats.White(std=0.01)
    >>> each = np.array([stats.fisher_matrix(sensitivities[[i]], times[[i]], noise)
    ...                  for i in range(len(times))])
    >>> selection = stats.select_subset(each, 2, stats.Criterion("D"))
    >>> times[selection.indices].tolist(), selection.efficiency_bound
    ([0.0, 1.0], 1.0)

Start with noise.py and fisher.py, on which the rest builds.

    noise.py                white and AR(1) noise: whitening, sampling and the likelihood
    fisher.py               Fisher matrices, nuisance parameters, and the sandwich information
    identifiability.py      rank, confounded parameters and estimable functions

For design:

    criteria.py             the D, A and E criteria, over samples of the parameters
    subset_selection.py     the best subset of candidates, with a bound on its efficiency
    spacing.py              the constraint that they keep a distance
    exact_design.py         several experiments selected together, with replication

For estimation:

    linearisation.py        residuals with their Jacobian, and the Gauss-Newton step
    levenberg_marquardt.py  bounded least squares for many fits at once
    residual_tests.py       tests of the residuals' size and pattern, and outliers
    reml.py                 the noise that the residuals show, by restricted maximum likelihood
    covariance.py           the nominal and the sandwich covariance of an estimate
"""

from fem_oed.stats.covariance import (
    OverweightedSeries,
    ParameterCovariance,
    ResidualNoise,
    find_overweighted_series,
    nominal_covariance,
    sandwich_covariance,
)
from fem_oed.stats.criteria import Criterion, SupportingHyperplane
from fem_oed.stats.exact_design import DesignPoint, ExactDesign, select_experiments
from fem_oed.stats.fisher import (
    SandwichInformation,
    fisher_matrix,
    marginalise,
    restrict,
    sandwich_information,
)
from fem_oed.stats.identifiability import (
    RANK_THRESHOLD,
    confounded_groups,
    identifiable_subset,
    is_estimable,
    is_rank_uncertain,
    numerical_rank,
    resolve_rank,
    scaled_eigenvalues,
)
from fem_oed.stats.levenberg_marquardt import (
    LeastSquaresOptions,
    LeastSquaresResult,
    Termination,
    least_squares,
)
from fem_oed.stats.linearisation import Linearisation, gauss_newton_step
from fem_oed.stats.noise import AR1, Noise, White, WhitePlusAR1, noise_model
from fem_oed.stats.residual_tests import (
    autocorrelation,
    find_outliers,
    is_consistent_with_noise,
    is_overdispersed,
    is_systematic,
)
from fem_oed.stats.spacing import Spacing
from fem_oed.stats.subset_selection import Selection, select_subset

__all__ = [
    "AR1",
    "RANK_THRESHOLD",
    "Criterion",
    "DesignPoint",
    "ExactDesign",
    "LeastSquaresOptions",
    "LeastSquaresResult",
    "Linearisation",
    "Noise",
    "OverweightedSeries",
    "ParameterCovariance",
    "ResidualNoise",
    "SandwichInformation",
    "Selection",
    "Spacing",
    "SupportingHyperplane",
    "Termination",
    "White",
    "WhitePlusAR1",
    "autocorrelation",
    "confounded_groups",
    "find_outliers",
    "find_overweighted_series",
    "fisher_matrix",
    "gauss_newton_step",
    "identifiable_subset",
    "is_consistent_with_noise",
    "is_estimable",
    "is_overdispersed",
    "is_rank_uncertain",
    "is_systematic",
    "least_squares",
    "marginalise",
    "noise_model",
    "nominal_covariance",
    "numerical_rank",
    "resolve_rank",
    "restrict",
    "sandwich_covariance",
    "sandwich_information",
    "scaled_eigenvalues",
    "select_experiments",
    "select_subset",
]
