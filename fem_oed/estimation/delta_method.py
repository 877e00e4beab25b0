"""The studies' derived quantities, linearised about the estimates for the delta method."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fem_oed.estimation.experiment import Experiment
from fem_oed.estimation.objective import Objective
from fem_oed.expressions import Expression, Quantity, substitute
from fem_oed.problem import Problem
from fem_oed.study import expression_of, quantity_gradient


@dataclass(frozen=True, eq=False)
class LinearisedQuantity:
    """A derived quantity at one point.

    Attributes:
        value: Its value in SI. It is NaN if the value or the gradient is not finite.
        gradient: Its derivatives by the unknowns, with shape (unknown,). All zero if `value`
            is NaN.
    """

    value: float
    gradient: np.ndarray


def linearise_quantities(objective: Objective, point: np.ndarray) -> dict[str, LinearisedQuantity]:
    """Return every study's quantities at a point, by what the fit calls them.

    A quantity that several studies have appears once if they all agree on its value. Otherwise it
    appears for each, after that study's prefix.
    """
    versions: dict[str, dict[str, LinearisedQuantity]] = defaultdict(dict)
    for experiment in objective.experiments:
        for name in experiment.problem.study.quantities:
            versions[name][experiment.prefix + name] = _linearise(
                objective, point, experiment, name
            )

    quantities = {}
    for name, by_full_name in versions.items():
        distinct_values = {quantity.value for quantity in by_full_name.values()}
        if len(distinct_values) == 1:
            quantities[name] = next(iter(by_full_name.values()))
        else:
            quantities |= by_full_name
    return quantities


def _linearise(
    objective: Objective, point: np.ndarray, experiment: Experiment, name: str
) -> LinearisedQuantity:
    problem = experiment.problem
    (case,) = experiment.inputs(objective.by_name(point)).cases
    values = dict(zip(problem.names, case.tolist(), strict=True))
    expression = _with_means_of_data(problem, expression_of(problem.study, name), values)

    value = float(expression.evaluate(values))
    gradient = np.zeros(len(point))
    columns = objective.columns(experiment.parameter_names)
    parameters = experiment.model.request.parameters
    gradient[columns] = quantity_gradient(problem.study, expression, values, parameters)
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        return LinearisedQuantity(np.nan, np.zeros(len(point)))
    return LinearisedQuantity(value, gradient)


def _with_means_of_data(
    problem: Problem, expression: Expression, values: Mapping[str, float]
) -> Expression:
    """Replace each `mean(...)` over data columns by its number."""

    def replacement(node: Expression) -> Expression | None:
        if node.op != "mean" or not node.names & problem.study.columns.keys():
            return None
        mean = problem.records.mean(node.args[0], values, problem.duration)
        return Expression("number", number=Quantity(mean))

    return substitute(expression, replacement)
