"""A refit estimates its bias only from a real refinement."""

from types import SimpleNamespace

import numpy as np
import pytest

from fem_oed.estimation import mesh_convergence
from fem_oed.estimation.objective import Evaluation
from fem_oed.stats import LeastSquaresResult, Linearisation, Termination

REDUCTION = 5.0
STANDARD_ERROR = 1e-3


def minimum_on(level):
    """The exact minimum is zero, and that of level 0 is 50 standard errors from it."""
    return np.array([50 * STANDARD_ERROR / REDUCTION**level])


def refit_from(start, monkeypatch, *, finest=10):
    """Refit a model that meets its tolerance on level 0. Return the levels descended on too."""
    model = SimpleNamespace(discretises_readings=True, error_reduction=REDUCTION)
    linearisation = Linearisation(np.array([0.5]), np.array([[1 / STANDARD_ERROR]]))
    levels = []

    def solve_on(level):
        def finer_at(values):
            return solve_on(level + 1) if level < finest else None

        return SimpleNamespace(model=model, level=level, finer_at=finer_at)

    def descend(objective, evaluation, starts, max_iterations):
        levels.append(evaluation.solves["only"].level)
        found = LeastSquaresResult(minimum_on(levels[-1]), linearisation, 1, Termination.CONVERGED)
        return SimpleNamespace(results=[found], last_evaluation=evaluation)

    monkeypatch.setattr(mesh_convergence, "descend", descend)
    monkeypatch.setattr(
        mesh_convergence, "distance", lambda _, origin, point: abs(origin.point - point)[0]
    )
    objective = SimpleNamespace(
        evaluate=lambda point: Evaluation(point[None], {"only": solve_on(0)}),
        by_name=lambda point: {},
    )
    return mesh_convergence.refit(objective, LeastSquaresResult(start, linearisation, 1)), levels


@pytest.mark.parametrize("finest", [0, 10])
def test_choosing_the_same_discretisation_again_does_not_hide_the_bias(finest, monkeypatch):
    result, _ = refit_from(np.array([3.0]), monkeypatch, finest=finest)
    true_bias = result.point[0] / STANDARD_ERROR
    assert true_bias * (1 - 1e-9) <= result.bias < np.inf
    assert true_bias < 0.1 or not finest


def test_a_start_that_hardly_moves_is_not_refined(monkeypatch):
    _, levels = refit_from(minimum_on(0) + 0.01 * STANDARD_ERROR, monkeypatch)
    assert levels == [0]
