"""Find the outliers among the readings, and the minimum without them."""

from dataclasses import dataclass

import numpy as np

from fem_oed.estimation.minimum import Minimum
from fem_oed.estimation.multistart import descend_from_guess
from fem_oed.estimation.objective import Objective
from fem_oed.estimation.results import Outlier
from fem_oed.estimation.search import SearchResult, find_minimum
from fem_oed.stats import Linearisation, find_outliers

# Leaving outliers out may reveal others, or clear some. Each round repeats the whole search.
_MAX_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class CleanedFit:
    """A search on the readings that are not outliers.

    Attributes:
        is_outlier: For each reading of the full objective, whether it was left out.
        search: What was found for the others.
    """

    is_outlier: np.ndarray
    search: SearchResult


def fit_without_outliers(full: SearchResult, *, only_spikes: bool, wide: bool) -> CleanedFit:
    """Flag outliers and search without them, in turn, until the same ones are flagged again.

    Args:
        full: The search on all the readings. It is the answer too, if there are no outliers.
        only_spikes: As for `stats.find_outliers`.
        wide: Whether each search may try further starts.
    """
    cleaned = no_outliers(full)
    for _ in range(_MAX_ROUNDS):
        linearisation = _linearise_all_readings(full, cleaned)
        if linearisation is None:
            break
        standardised = full.objective.standardised(linearisation)
        is_outlier = find_outliers(standardised, full.objective.rows, only_spikes=only_spikes)
        if np.array_equal(is_outlier, cleaned.is_outlier):
            break
        objective = full.objective.keeping(~is_outlier)
        ends = descend_from_guess(objective, wide=wide)
        cleaned = CleanedFit(is_outlier, find_minimum(objective, ends, wide=wide))
    return cleaned


def no_outliers(full: SearchResult) -> CleanedFit:
    """Return a search on all the readings, as one that left nothing out."""
    return CleanedFit(np.zeros(full.objective.n_readings, dtype=bool), full)


def _linearise_all_readings(full: SearchResult, cleaned: CleanedFit) -> Linearisation | None:
    """Linearise the full objective where the cleaned search ended, or return None if that fails."""
    if cleaned.search is full:
        return full.best.linearisation  # Outliers may be why it did not converge.
    minimum = cleaned.search.minimum
    if minimum is None:
        return None
    (found,) = full.objective.linearise(minimum.evaluation_for(full.objective))
    return found if isinstance(found, Linearisation) else None


def describe_outliers(outliers: Objective, minimum: Minimum) -> tuple[Outlier, ...]:
    """Return each outlier with the model's value, and its place in its file."""
    expected = outliers.predict(minimum.evaluation_for(outliers))[0, :, 0]
    described = []
    for series in outliers.series:
        rows = series.rows
        table = np.column_stack([series.times, outliers.measured[rows], expected[rows]])
        for t, measured, model in table.tolist():
            file, line = series.problem.records.source(series.probe.name, t)
            described.append(Outlier(series.name, t, measured, model, file, line))
    return tuple(described)
