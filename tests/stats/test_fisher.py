"""Fisher matrices and the sandwich information, against dense linear algebra."""

import numpy as np
import pytest

from fem_oed.stats import (
    AR1,
    SandwichInformation,
    White,
    fisher_matrix,
    marginalise,
    restrict,
    sandwich_information,
)

TIMES = np.cumsum(np.random.default_rng(0).uniform(0.1, 1, 25))
SENSITIVITIES = np.column_stack([np.sin(TIMES), TIMES / 10, np.ones(25)])
FISHER = SENSITIVITIES.T @ SENSITIVITIES


def ar1_covariance(std, correlation_time):
    return std**2 * np.exp(-np.abs(TIMES[:, None] - TIMES) / correlation_time)


def test_the_fisher_matrix_weights_by_the_inverse_covariance():
    expected = SENSITIVITIES.T @ np.linalg.solve(ar1_covariance(0.2, 3.0), SENSITIVITIES)
    two_series = np.stack([SENSITIVITIES, 2 * SENSITIVITIES], axis=1)
    found = fisher_matrix(two_series, TIMES, AR1(0.2, 3.0))
    assert found == pytest.approx(np.array([expected, 4 * expected]))


def test_marginalising_inverts_a_block_of_the_covariance():
    assert marginalise(FISHER, 2) == pytest.approx(np.linalg.inv(np.linalg.inv(FISHER)[:2, :2]))


def test_nuisance_parameters_may_be_redundant_or_without_effect():
    columns = np.column_stack([SENSITIVITIES, 1e6 * SENSITIVITIES[:, 2], np.zeros(25)])
    expected = np.linalg.inv(np.linalg.inv(FISHER)[:2, :2])
    assert marginalise(columns.T @ columns, 2) == pytest.approx(expected)


@pytest.mark.parametrize(("free", "kept"), [([1], [1, 2]), ([1, 0], [1, 0, 2]), ([], [2])])
def test_restricting_keeps_the_free_parameters_and_then_the_nuisances(free, kept):
    columns = SENSITIVITIES[:, kept]
    assert restrict(FISHER, free, 2) == pytest.approx(columns.T @ columns)


@pytest.mark.parametrize("offset_std", [0.1, np.inf])
def test_the_sandwich_is_the_covariance_of_the_weighted_estimate(offset_std):
    """The last column is an offset, whose prior is a measurement with an error of its own."""
    weights = np.linalg.inv(ar1_covariance(0.2, 0.5))
    prior = np.diag([0, 0, offset_std**-2.0])
    bread = np.linalg.inv(SENSITIVITIES.T @ weights @ SENSITIVITIES + prior)
    meat = SENSITIVITIES.T @ weights @ ar1_covariance(1.0, 3.0) @ weights @ SENSITIVITIES + prior
    found = sandwich_information(
        SENSITIVITIES, TIMES, assumed=AR1(0.2, 0.5), actual=AR1(1.0, 3.0), nuisance_std=[offset_std]
    )
    assert np.linalg.inv(found.nominal_fisher) == pytest.approx(bread[:2, :2])
    assert np.linalg.inv(found.effective_fisher) == pytest.approx((bread @ meat @ bread)[:2, :2])


def test_noise_below_the_assumed_promises_no_more():
    found = sandwich_information(SENSITIVITIES, TIMES, assumed=White(1.0), actual=White(0.5))
    assert found.effective_fisher == pytest.approx(FISHER)


def test_series_are_summed_before_the_sandwich_is_formed():
    """The plain mean of two readings with variances 1 and 9 has the variance 10 / 4."""
    both = SandwichInformation(np.ones((2, 1, 1)), np.array([0.0, 8.0]).reshape(2, 1, 1))
    assert both.sum().effective_fisher.item() == pytest.approx(4 / 10)
    assert both[1].effective_fisher.item() == pytest.approx(1 / 9)


def test_a_singular_sandwich_stays_finite():
    singular = np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 0]])
    assert SandwichInformation(singular, singular).effective_fisher == pytest.approx(singular / 2)


@pytest.mark.parametrize(
    ("call", "at_fault"),
    [
        (lambda: fisher_matrix(TIMES, TIMES, White(1.0)), "sensitivities"),
        (lambda: marginalise(FISHER, 4), "n_interest"),
        (lambda: marginalise(SENSITIVITIES, 1), "fisher"),
        (lambda: restrict(FISHER, [2], 2), "free"),
        (lambda: restrict(FISHER, [0, 0]), "free"),
        (lambda: SandwichInformation(FISHER, np.eye(2)), "excess_meat"),
    ],
)
def test_bad_arguments_are_refused(call, at_fault):
    with pytest.raises(ValueError, match=at_fault):
        call()
