"""Exact designs, against brute force and a classical optimum."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fem_oed.stats import Criterion, Spacing, exact_design, select_experiments


@settings(max_examples=40)
@given(
    seed=st.integers(0, 999),
    kind=st.sampled_from("DAE"),
    n_experiments=st.integers(2, 3),
    n_samples=st.integers(1, 2),
    distance=st.sampled_from([0, 1.5]),
    is_enumerated=st.booleans(),
)
def test_designs_equal_brute_force_or_keep_their_bound(
    seed, kind, n_experiments, n_samples, distance, is_enumerated
):
    random = np.random.default_rng(seed)
    rows = random.normal(size=(5, 5, n_samples, 2, 4)) * random.lognormal(size=(5, 1, 1, 1, 4))
    matrices = rows.swapaxes(-1, -2) @ rows
    candidates = matrices[:, :4]
    always_observed = 0.1 * matrices[:, 4]
    base = 1e-3 * np.eye(4)
    criterion = Criterion(kind, 3)
    with pytest.MonkeyPatch.context() as patch:
        if not is_enumerated:
            patch.setattr(exact_design, "_MAX_LISTED", 0)
            patch.setattr(exact_design, "_MAX_ENUMERATED", 0)
        design = select_experiments(
            candidates,
            n_experiments,
            criterion,
            subset_size=2,
            always_observed=always_observed,
            base=base,
            spacing=Spacing(np.arange(4.0)[:, None], distance),
        )

    allowed = {}
    for setting, (i, j) in itertools.product(range(5), itertools.combinations(range(4), 2)):
        if j - i >= distance:
            observed = candidates[setting, i] + candidates[setting, j]
            allowed[setting, (i, j)] = always_observed[setting] + observed
    all_designs = list(itertools.combinations_with_replacement(allowed.values(), n_experiments))
    best = criterion(base + np.sum(all_designs, axis=1)).max()
    found = criterion(base + sum(allowed[point.setting, point.subset] for point in design.points))
    assert len(design.points) == n_experiments
    assert 0 < design.efficiency_bound <= np.exp(found - best) + 1e-9
    assert design.efficiency_bound == 1 or not is_enumerated


def test_a_parabola_is_best_measured_equally_often_at_both_ends_and_the_middle():
    x = np.linspace(-1, 1, 21)
    regressors = np.vander(x, 3)
    candidates = (regressors[:, :, None] * regressors[:, None, :])[:, None]
    design = select_experiments(candidates, 6, Criterion("D"))
    assert sorted(x[point.setting] for point in design.points) == [-1, -1, 0, 0, 1, 1]
    assert design.efficiency_bound == 1


@pytest.mark.parametrize(
    ("change", "at_fault"),
    [
        ({"n_experiments": 0}, "n_experiments"),
        ({"subset_size": 3}, "from 1 to 2"),
        ({"always_observed": np.ones((4, 2, 2))}, "always_observed"),
        ({"subset_size": 2, "spacing": Spacing(np.zeros((2, 1)), 1.0)}, "no room"),
    ],
)
def test_bad_arguments_are_refused(change, at_fault):
    arguments = {"candidates": np.ones((3, 2, 2, 2)), "n_experiments": 2}
    with pytest.raises(ValueError, match=at_fault):
        select_experiments(criterion=Criterion("D"), **arguments | change)
