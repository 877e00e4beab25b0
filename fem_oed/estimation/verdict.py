"""The goodness of fit: whether the residuals are what the stated noise would give."""

import numpy as np

from fem_oed.estimation.minimum import Minimum
from fem_oed.estimation.objective import Objective
from fem_oed.estimation.outliers import describe_outliers
from fem_oed.estimation.results import Verdict
from fem_oed.estimation.score_tests import likely_causes
from fem_oed.stats import is_overdispersed, is_systematic


def verdict_on(minimum: Minimum, outliers: Objective, *, drop_outliers: bool) -> Verdict:
    """Test each sensor's residuals for their size and for a pattern.

    Args:
        minimum: The fit without the outliers, which would otherwise hide any other misfit.
        outliers: The objective of just the outliers. It may have no readings.
        drop_outliers: Whether the reported estimates leave the outliers out too.
    """
    objective = minimum.objective
    residuals = minimum.linearisation.residuals[: objective.n_readings]
    n_series = len(objective.series)
    noisy = []
    systematic = []
    for series in objective.series:
        if is_overdispersed(residuals[series.rows], n_series=n_series):
            noisy.append(series.name)
        if is_systematic(residuals[series.rows], n_series=n_series):
            systematic.append(series.name)

    if systematic:
        kind = "systematic"
    elif noisy:
        kind = "noisy"
    else:
        kind = "consistent"

    has_outliers = outliers.n_readings > 0
    without_outliers = {}
    if has_outliers and not drop_outliers:
        without_outliers = objective.parameter_values(minimum.point)
    return Verdict(
        kind=kind,
        chi_square=float(np.sum(residuals**2)),
        readings=objective.n_readings,
        noisy=tuple(noisy),
        systematic=tuple(systematic),
        causes=likely_causes(minimum) if systematic else (),
        outliers=describe_outliers(outliers, minimum),
        outliers_left_out=has_outliers and drop_outliers,
        without_outliers=without_outliers,
    )
