"""The Levenberg-Marquardt method, against known minima and SciPy."""

import numpy as np
import pytest
from scipy import optimize

from fem_oed.stats import (
    LeastSquaresOptions,
    Linearisation,
    Termination,
    gauss_newton_step,
    least_squares,
)

START = [-1.2, 1.0]


def rosenbrock(fits, points):
    return [Linearisation([10 * (y - x**2), 1 - x], [[-20 * x, 10], [-1, 0]]) for x, y in points]


def test_it_follows_rosenbrocks_valley_to_the_minimum_or_a_bound():
    free, bounded = least_squares(rosenbrock, [START, START], lower=-5, upper=[[5, 5], [0.5, 5]])
    assert free.converged and bounded.converged
    assert free.point == pytest.approx([1, 1], abs=1e-5)
    assert bounded.point == pytest.approx([0.5, 0.25], abs=1e-3)


def test_equal_bounds_hold_a_parameter_fixed():
    (result,) = least_squares(rosenbrock, [START], lower=[2, -9], upper=[2, 9])
    assert result.point == pytest.approx([2, 4], abs=1e-3)


def test_fits_of_different_data_agree_with_scipy():
    times = np.linspace(0, 4, 30)
    data = np.exp(-times) + 0.02 * np.random.default_rng(0).normal(size=(4, 30))

    def residuals(point, fit):
        return np.exp(point[0] - point[1] * times) - data[fit]

    def linearise(fit, point):
        readings = np.exp(point[0] - point[1] * times)
        return Linearisation(residuals(point, fit), np.column_stack([readings, -times * readings]))

    starts = [[0, 1], [2, 0.1], [-1, 3], [0.5, 0.5]]
    results = least_squares(
        lambda fits, points: list(map(linearise, fits, points)),
        starts,
        options=LeastSquaresOptions(cost_tolerance=1e-10),
    )
    for fit, result in enumerate(results):
        expected = optimize.least_squares(residuals, [0, 1], args=(fit,))
        assert result.point == pytest.approx(expected.x, abs=1e-5)
        assert result.cost == pytest.approx(2 * expected.cost)


def test_a_fit_that_runs_out_of_iterations_says_so():
    (result,) = least_squares(rosenbrock, [START], options=LeastSquaresOptions(max_iterations=2))
    assert result.termination is Termination.ITERATION_LIMIT
    assert result.iterations == 2


def test_a_start_that_lags_behind_a_converged_one_is_given_up():
    options = LeastSquaresOptions(patience=0)
    slow, fast = least_squares(rosenbrock, [START, [1, 1]], options=options)
    assert fast.converged
    assert slow.termination is Termination.OVERTAKEN


def test_a_model_that_fails_ends_its_fit_alone_and_gives_its_reason():
    def model(fits, points):
        found = rosenbrock(fits, points)
        return [each if x <= 0 else "x > 0" for each, (x, _) in zip(found, points, strict=True)]

    at_start, at_edge = least_squares(model, [[3, 3], [0, 0]])
    assert at_start.termination is Termination.MODEL_FAILED
    assert (at_start.message, at_start.cost) == ("x > 0", np.inf)
    assert at_edge.termination is Termination.STALLED
    assert at_edge.message.endswith("x > 0")


def test_residuals_that_are_not_finite_count_as_a_failure_of_the_model():
    def model(fits, points):
        with np.errstate(invalid="ignore"):
            return [Linearisation(np.log(x) + 3, [1 / x]) for x in points]

    impossible, overshooting = least_squares(model, [[-1.0], [1.0]])
    assert impossible.termination is Termination.MODEL_FAILED
    assert overshooting.point == pytest.approx(np.exp(-3))


def test_a_bounded_step_solves_the_bounded_linear_problem():
    random = np.random.default_rng(0)
    problem = Linearisation(3 * random.normal(size=12), random.normal(size=(12, 4)))
    step, reduction = gauss_newton_step(problem, lower=-0.2, upper=0.3)
    expected = optimize.lsq_linear(problem.jacobian, -problem.residuals, (-0.2, 0.3))
    assert expected.active_mask.any()
    assert step == pytest.approx(expected.x, abs=1e-6)
    assert problem.cost - reduction == pytest.approx(2 * expected.cost)


@pytest.mark.parametrize(
    ("call", "at_fault"),
    [
        (lambda: least_squares(rosenbrock, START), "starts"),
        (lambda: least_squares(rosenbrock, [START], lower=1, upper=0), "bound"),
        (lambda: least_squares(lambda fits, points: [], [START]), "0 results for 1"),
        (lambda: LeastSquaresOptions(step_tolerance=0), "step_tolerance"),
        (lambda: LeastSquaresOptions(patience=-1), "patience"),
        (lambda: Linearisation(np.ones(3), np.ones((2, 2))), "shapes"),
    ],
)
def test_bad_arguments_are_refused(call, at_fault):
    with pytest.raises(ValueError, match=at_fault):
        call()
