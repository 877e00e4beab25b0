"""The design criteria, against the covariance matrix and their defining properties."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem_oed.stats import Criterion, criteria

SEEDS = st.integers(0, 10**6)
KINDS = st.sampled_from("DAE")
N_INTEREST = st.sampled_from([1, 2, 4])


def random_designs(random, count):
    """Return matrices of shape (design, sample, parameter, parameter)."""
    rows = random.normal(size=(count, 3, 6, 4)) * 10 ** random.uniform(-1, 1, 4)
    return rows.swapaxes(-1, -2) @ rows


@given(SEEDS, KINDS, N_INTEREST)
def test_a_value_is_one_over_a_mean_of_the_principal_variances(seed, kind, n_interest):
    (fisher,) = random_designs(np.random.default_rng(seed), 1)
    variances = np.linalg.eigvalsh(np.linalg.inv(fisher)[:, :n_interest, :n_interest])
    typical = {
        "D": variances.prod(axis=1) ** (1 / n_interest),
        "A": variances.mean(axis=1),
        "E": variances.max(axis=1),
    }
    assert Criterion(kind, n_interest).log_values(fisher) == pytest.approx(-np.log(typical[kind]))


def test_samples_are_combined_by_their_mean_or_their_worst_efficiency():
    fisher = np.array([2 * np.eye(2), 8 * np.eye(2)])
    assert np.exp(Criterion("D")(fisher)) == pytest.approx(4)
    assert np.exp(Criterion("D")(fisher[0])) == pytest.approx(2)
    maximin = Criterion("D", best_log_values=np.log([4, 32]))
    assert np.exp(maximin(fisher)) == pytest.approx(1 / 4)


@given(SEEDS, KINDS, N_INTEREST, st.booleans())
def test_a_supporting_hyperplane_bounds_every_design(seed, kind, n_interest, is_maximin):
    random = np.random.default_rng(seed)
    best = random.normal(size=3) if is_maximin else None
    criterion = Criterion(kind, n_interest, best_log_values=best)
    designs = random_designs(random, 20)
    designs[10:] = designs[0] + 0.01 * designs[10:]  # the bound is tightest near the first
    plane = criterion.supporting_hyperplane(designs[0])
    gaps = [plane.bound(height) for height in plane.heights(designs)] - criterion(designs)
    assert gaps.min() > -1e-8
    is_smooth = kind != "E" and not is_maximin
    assert gaps[0] < (1e-8 if is_smooth else 0.05)


@pytest.mark.parametrize("kind", "DAE")
@pytest.mark.parametrize("singular", [np.ones((2, 2)), np.diag([1.0, 0.0]), np.zeros((2, 2))])
def test_a_singular_matrix_scores_very_low_but_finitely(kind, singular):
    assert -np.inf < Criterion(kind)(singular) < -10


@pytest.mark.parametrize(
    ("call", "at_fault"),
    [
        (lambda: Criterion("G"), "kind"),
        (lambda: Criterion("D", -1), "n_interest"),
        (lambda: Criterion("D", 3)(np.eye(2)), "n_interest"),
        (lambda: Criterion("D", best_log_values=np.eye(2)), "best_log_values"),
        (lambda: Criterion("D").supporting_hyperplane(np.eye(2)), "fisher"),
    ],
)
def test_bad_arguments_are_refused(call, at_fault):
    with pytest.raises(ValueError, match=at_fault):
        call()


def test_a_kind_without_its_formulas_is_not_taken_for_e(monkeypatch):
    monkeypatch.setattr(criteria, "_KINDS", ("G",))
    with pytest.raises(NotImplementedError, match="values"):
        Criterion("G")(np.eye(2))
    with pytest.raises(NotImplementedError, match="slopes"):
        Criterion("G").supporting_hyperplane(np.eye(2)[None])
