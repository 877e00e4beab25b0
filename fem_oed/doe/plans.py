"""The plans that a design begins with: the grid of the variables, or a sample of it."""

import numpy as np

from fem_oed.doe.search import free_programmes, with_simple_programmes
from fem_oed.errors import at
from fem_oed.problem import Problem
from fem_oed.runtime import seeded
from fem_oed.study import InputLevel, Study, VariableBox, count_plans, plan_grid, require_affordable

_LARGEST_GRID_TO_REFINE = 1000  # plans; a local search needs no finer grid to start from
_POINTS_PER_VARIABLE = 32  # in the sample that stands for a larger grid


def plans_of(problem: Problem) -> np.ndarray:
    """Return the plans to sweep, with shape (plan, variable).

    They are the full grid of the variables. If that is large and every design will be refined
    anyway, a Sobol' sample of its span takes its place. Each plan is repeated under some simple
    shapes of any free programme.

    Raises:
        InputError: If the plans and the robust samples make too many cases.
    """
    study = _without_input_levels(problem)
    plans = _sobol_sample(study) if _is_sampled(study) else plan_grid(study)
    if free_programmes(problem):
        plans = with_simple_programmes(problem, plans)
    robust = [design.robust for design in study.designs if design.robust]
    distinct = {(each.samples, each.method, each.seed) for each in robust}
    samples = 1 + sum(count for count, _, _ in distinct)
    with at("variables and robust"):
        require_affordable(len(plans), "plans", samples, "sets of parameters")
    return plans


def sampling_warnings(problem: Problem) -> list[str]:
    """Return a warning if `plans_of` took a sample in place of the grid."""
    study = _without_input_levels(problem)
    if not _is_sampled(study):
        return []
    solved = len(_sobol_sample(study))
    return [f"The grid has {count_plans(study):,} plans; {solved} spread over it were solved."]


def _without_input_levels(problem: Problem) -> Study:
    """Return the study with each programme held at one value, so that it adds nothing to a grid."""
    variables = {
        name: values[:1] if isinstance(values, InputLevel) else values
        for name, values in problem.study.variables.items()
    }
    return problem.study.model_copy(update={"variables": variables})


def _is_sampled(study: Study) -> bool:
    all_are_refined = all(design.refine for design in study.designs)
    return all_are_refined and count_plans(study) > _LARGEST_GRID_TO_REFINE


def _sobol_sample(study: Study) -> np.ndarray:
    from scipy.stats import qmc  # It is slow to load.

    span = VariableBox(study)
    power_of_two = int(np.ceil(np.log2(_POINTS_PER_VARIABLE * len(span.free))))
    return span.to_plans(qmc.Sobol(len(span.free), **seeded(0)).random_base2(power_of_two))
