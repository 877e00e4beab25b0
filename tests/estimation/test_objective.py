"""An evaluation is a value: it holds its discretisation, and later ones leave it as it was."""

import numpy as np
import pytest
from foam import C, K, exact, logged

from fem_oed.estimation import descend
from fem_oed.estimation.setup import objective_of_studies
from fem_oed.problem import bind
from fem_oed.runtime import Job
from fem_oed.workflows import ModelMaker

TRUTH = np.array([K, C])


def objective_of(*studies):
    with Job(None) as job:
        return objective_of_studies([bind(study) for study in studies], job, ModelMaker(job))


@pytest.fixture
def objective(tmp_path):
    return objective_of(logged(tmp_path / "d.csv", {"a": exact(0.01), "b": exact(0.04)}))


def test_an_evaluation_gives_the_same_readings_whatever_was_solved_since(objective):
    evaluation = objective.evaluate(TRUTH)
    before = objective.predict(objective.evaluate_like(evaluation, 1.1 * TRUTH))
    far = objective.evaluate_coarsely(30 * TRUTH)
    descend(objective, far, objective.guess[None])
    next(evaluation.refinements())
    after = objective.predict(objective.evaluate_like(evaluation, 1.1 * TRUTH))
    assert np.array_equal(before, after)


def test_each_refinement_comes_closer_to_the_series_solution(objective):
    coarse = objective.evaluate_coarsely(TRUTH)
    refinements = coarse.refinements()
    costs = [objective.linearise(each)[0].cost for each in (coarse, next(refinements))]
    assert costs[1] < costs[0] / 4**2


def test_an_experiment_is_solved_again_only_if_its_own_inputs_change(tmp_path):
    first = logged(tmp_path / "1.csv", {"a": exact(0.01)})
    second = logged(tmp_path / "2.csv", {"b": exact(0.04)}, fit={"own": ["c"]})
    objective = objective_of(first, second)
    assert objective.names == ["k", "c", "2: c"]
    evaluation = objective.evaluate(np.array([K, C, C]))
    moved = objective.evaluate_like(evaluation, np.array([K, C, 2 * C]))
    is_reused = [moved.solves[each] is evaluation.solves[each] for each in objective.experiments]
    assert is_reused == [True, False]
