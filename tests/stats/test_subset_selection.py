"""Subset selection, against brute force."""

import itertools
from dataclasses import dataclass
from unittest import mock

import numpy as np
import pytest
import slab
from hypothesis import given, settings
from hypothesis import strategies as st

from fem_oed.stats import Criterion, Selection, Spacing, select_subset, subset_selection

N_CANDIDATES = 10
N_INTEREST = 3


def dense_value(fisher, kind, best_log_values):
    """Return the criterion, not its logarithm, by way of the covariance of each sample."""
    variances = np.linalg.eigvalsh(np.linalg.inv(fisher)[:, :N_INTEREST, :N_INTEREST])
    typical_variance = {
        "D": variances.prod(axis=1) ** (1 / N_INTEREST),
        "A": variances.mean(axis=1),
        "E": variances[:, -1],
    }
    values = 1 / typical_variance[kind]
    if best_log_values is None:
        return values.prod() ** (1 / len(values))
    return (values / np.exp(best_log_values)).min()


@dataclass
class Problem:
    """The arguments of `select_subset`, and the value of every subset that keeps the spacing."""

    arguments: dict
    values: dict
    is_on_a_line: bool


def random_problem(seed, kind, n_nuisances, n_samples, is_maximin, distance, count, layout):
    random = np.random.default_rng(seed)
    size = N_INTEREST + n_nuisances
    scales = 10 ** random.uniform(-1, 1, size)
    rows = random.normal(size=(N_CANDIDATES, n_samples, random.integers(1, 4), size)) * scales
    candidates = rows.swapaxes(-1, -2) @ rows
    base = np.diag(scales**2) * 10 ** random.uniform(-4, 0)
    best = random.normal(size=n_samples) if is_maximin else None
    points = random.uniform(size=(N_CANDIDATES, 2))
    if layout != "plane":
        points[:, 1] = 1 - points[:, 0] / 2
    if layout == "line, and one without a position":
        points[3] = np.nan

    values = {}
    for subset in itertools.combinations(range(N_CANDIDATES), count):
        pairs = itertools.combinations(points[list(subset)], 2)
        if not any(np.linalg.norm(a - b) < distance for a, b in pairs):
            values[subset] = dense_value(base + candidates[list(subset)].sum(axis=0), kind, best)
    arguments = {
        "candidates": candidates,
        "count": count,
        "criterion": Criterion(kind, N_INTEREST, best_log_values=best),
        "base": base,
        "spacing": Spacing(points, distance),
    }
    return Problem(arguments, values, is_on_a_line=layout != "plane")


PROBLEMS = st.builds(
    random_problem,
    seed=st.integers(0, 10**6),
    kind=st.sampled_from("DAE"),
    n_nuisances=st.integers(0, 2),
    n_samples=st.integers(1, 3),
    is_maximin=st.booleans(),
    distance=st.sampled_from([0, 0.2, 0.4]),
    count=st.integers(1, 4),
    layout=st.sampled_from(["plane", "line", "line, and one without a position"]),
)


@given(PROBLEMS)
def test_a_small_selection_equals_brute_force(problem):
    found = select_subset(**problem.arguments)
    if problem.values:
        best = max(problem.values, key=problem.values.get)
        assert found == Selection(list(best), efficiency_bound=1.0)
    else:
        assert found is None


@settings(max_examples=100)
@given(PROBLEMS)
def test_the_bound_never_exceeds_the_true_efficiency(problem):
    with mock.patch.object(subset_selection, "_MAX_ENUMERATED", 0):
        found = select_subset(**problem.arguments)
    if found is None:
        assert not problem.values or not problem.is_on_a_line
    else:
        efficiency = problem.values[tuple(found.indices)] / max(problem.values.values())
        assert 0 < found.efficiency_bound <= efficiency * (1 + 1e-6)


@pytest.mark.parametrize("distance", [0, 0.005])
@pytest.mark.parametrize("kind", "DAE")
def test_five_of_two_thousand_are_certified_at_95_percent(kind, distance):
    scales = np.array(list(slab.VALUES.values()))
    depths = np.linspace(0, 0.099, 2000)
    candidates = slab.information(depths) * np.outer(scales, scales)
    found = select_subset(
        candidates, 5, Criterion(kind), spacing=Spacing(depths[:, None], distance)
    )
    assert len(set(found.indices)) == 5
    assert 0.95 <= found.efficiency_bound <= 1


@pytest.mark.parametrize("kind", "DAE")
def test_a_spacing_that_leaves_just_enough_room_is_met(kind):
    depths = np.linspace(0, 0.08, 81)
    spacing = Spacing(depths[:, None], 0.02)
    found = select_subset(slab.information(depths), 5, Criterion(kind), spacing=spacing)
    assert found.indices == [0, 20, 40, 60, 80]


@pytest.mark.parametrize(
    ("change", "at_fault"),
    [
        ({"count": 0}, "from 1 to 3"),
        ({"count": 4}, "from 1 to 3"),
        ({"candidates": np.ones((3, 2))}, "candidates"),
        ({"candidates": np.full((3, 2, 2), np.nan)}, "finite"),
        ({"base": np.ones(2)}, "base"),
        ({"base": np.ones((5, 2, 2))}, "base"),
        ({"spacing": Spacing(np.ones((2, 1)), 1.0)}, "spacing"),
        ({"criterion": Criterion("D", 0)}, "no parameter"),
        ({"criterion": Criterion("D", best_log_values=np.zeros(2))}, "best_log_values"),
    ],
)
def test_bad_arguments_are_refused(change, at_fault):
    arguments = {"candidates": np.ones((3, 2, 2)), "count": 2, "criterion": Criterion("D")}
    with pytest.raises(ValueError, match=at_fault):
        select_subset(**arguments | change)


def test_a_spacing_refuses_bad_arguments():
    with pytest.raises(ValueError, match="points"):
        Spacing(np.ones(3), 1.0)
    with pytest.raises(ValueError, match="minimum_distance"):
        Spacing(np.ones((3, 1)), -1.0)
