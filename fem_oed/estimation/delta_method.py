"""The studies' quantities at a fit's answer, with their gradients by its unknowns."""

from collections.abc import Iterator

import numpy as np

from fem_oed.estimation.objective import Estimator
from fem_oed.expressions import Expression, Quantity, substitute
from fem_oed.problem import Problem
from fem_oed.study import expression_of, gradient


def quantities_at(
    estimator: Estimator, point: np.ndarray
) -> Iterator[tuple[str, float, np.ndarray]]:
    """Each one's name, value and gradient. One that several studies have gets their numbers, unless all agree."""
    found: dict[str, list[tuple[str, float, np.ndarray]]] = {}
    for experiment in estimator.experiments:
        problem, tangents = experiment.solver.problem, experiment.solver.request.tangents
        values = dict(
            zip(
                problem.names,
                experiment.inputs(estimator.by_name(point))[0][0].tolist(),
                strict=True,
            )
        )
        for name in problem.study.quantities:
            expression, slopes = (
                _with_means(problem, expression_of(problem.study, name), values),
                np.zeros(len(point)),
            )
            slopes[[estimator.names.index(unknown) for unknown in experiment.unknowns]] = gradient(
                problem.study, expression, values, tangents
            )
            if not np.isfinite([value := float(expression.evaluate(values)), *slopes]).all():
                value, slopes = np.nan, 0 * np.nan_to_num(slopes)
            found.setdefault(name, []).append((experiment.prefix + name, value, slopes))
    for name, versions in found.items():
        if len({value for _, value, _ in versions}) == 1:
            versions = [(name, *versions[0][1:])]
        yield from versions


def _with_means(problem: Problem, expression: Expression, values: dict[str, float]) -> Expression:
    def mean(node: Expression) -> Expression | None:
        if node.op != "mean" or not node.names & problem.study.columns.keys():
            return None
        return Expression(
            "number", number=Quantity(problem.records.mean(node.args[0], values, problem.duration))
        )

    return substitute(expression, mean)
