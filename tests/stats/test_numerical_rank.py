"""Identifiability, on matrices whose null space is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem_oed.stats import (
    RANK_THRESHOLD,
    confounded_groups,
    identifiable_subset,
    is_estimable,
    is_rank_uncertain,
    numerical_rank,
    resolve_rank,
    scaled_eigenvalues,
)

A, B, C = np.random.default_rng(0).normal(size=(3, 20))


def fisher_of(*columns):
    sensitivities = np.column_stack(columns)
    return sensitivities.T @ sensitivities


def with_smallest_eigenvalue(value):
    return np.array([[1, 1 - value], [1 - value, 1]])


@given(
    seed=st.integers(0, 10**6),
    rank=st.integers(0, 5),
    exponents=st.lists(st.floats(-30, 30), min_size=5, max_size=5),
)
def test_rank_and_advice_do_not_depend_on_units(seed, rank, exponents):
    sensitivities = np.random.default_rng(seed).normal(size=(rank, 5))
    units = 10 ** np.array(exponents)
    fisher = sensitivities.T @ sensitivities
    in_other_units = fisher * np.outer(units, units)
    free = identifiable_subset(in_other_units)
    assert numerical_rank(in_other_units) == len(free) == rank
    assert rank == 0 or np.linalg.matrix_rank(sensitivities[:, free]) == rank
    assert free == identifiable_subset(fisher)
    assert confounded_groups(in_other_units) == confounded_groups(fisher)


def test_the_scaled_eigenvalues_of_two_parameters_follow_from_their_cosine():
    assert scaled_eigenvalues([[4, 30], [30, 900]]) == pytest.approx([0.5, 1.5])


def test_separate_groups_are_named_separately():
    fisher = fisher_of(A, B, 3e9 * A, C, -B, 0 * A)
    assert confounded_groups(fisher) == [[0, 2], [1, 4], [5]]
    assert identifiable_subset(fisher) == [0, 1, 3]


def test_a_nuisance_that_mimics_a_parameter_takes_its_rank():
    assert identifiable_subset(fisher_of(A, B, 1e-7 * B), 2) == [0]


def test_a_function_is_estimable_if_the_readings_depend_on_that_combination():
    fisher = fisher_of(A, 3 * A, B, 0 * A)
    gradients = [[1, 3, 0, 0], [2, 6, -1, 0], [1, 0, 0, 0], [1, 1, 0, 0], [0, 0, 1, 1]]
    assert is_estimable(fisher, gradients).tolist() == [True, True, False, False, False]


@pytest.mark.parametrize(("error", "expected"), [(1e-2, True), (1e-4, False)])
def test_a_small_eigenvalue_is_uncertain_only_under_a_large_error(error, expected):
    assert is_rank_uncertain(with_smallest_eigenvalue(1e-5), error=error) is expected


@pytest.mark.parametrize(
    ("eigenvalues", "rank", "n_unused"),
    [
        pytest.param([1e-5, 1.01e-5, 1e-5], 2, 1, id="converges"),
        pytest.param([1e-5, 1e-10, 1e-12], 1, 1, id="falls to zero"),
        pytest.param([1e-5, 1e-6, 1e-7], 1, 0, id="is still falling"),
        pytest.param([0.5, 0.5], 2, 1, id="is never uncertain"),
    ],
)
def test_refinement_tells_a_small_eigenvalue_from_a_zero(eigenvalues, rank, n_unused):
    matrices = map(with_smallest_eigenvalue, eigenvalues)
    fisher, threshold = resolve_rank(next(matrices), error=1e-2, refinements=matrices)
    assert threshold >= RANK_THRESHOLD
    assert numerical_rank(fisher, threshold=threshold) == rank
    assert len(list(matrices)) == n_unused


@pytest.mark.parametrize(
    ("call", "at_fault"),
    [
        (lambda: identifiable_subset(np.ones((3, 2, 2))), "fisher"),
        (lambda: numerical_rank(np.eye(2), threshold=-1), "threshold"),
        (lambda: is_estimable(np.eye(2), [1, 0, 0]), "gradients"),
        (lambda: is_rank_uncertain(np.eye(2), error=-1), "error"),
    ],
)
def test_bad_arguments_are_refused(call, at_fault):
    with pytest.raises(ValueError, match=at_fault):
        call()
