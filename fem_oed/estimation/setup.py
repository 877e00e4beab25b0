"""Join one or more studies into one objective.

Parameters of the same name are one unknown, unless a study lists the name under `own`. The first
study that estimates a parameter gives its guess, its range and its prior.
"""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from fem_oed.errors import InputError, at
from fem_oed.estimation.experiment import make_experiment, name_prefixes
from fem_oed.estimation.objective import Objective, make_objective
from fem_oed.estimation.parameters import unknown_of, with_role_in
from fem_oed.estimation.readings import is_after, measured_series
from fem_oed.model import ModelFactory
from fem_oed.problem import Problem, require_differentiable
from fem_oed.runtime import Job
from fem_oed.study import Fit, Parameter, Study, only_plan, require_alike

_KEYS_OF_WHOLE_FIT = ("residuals", "loss", "search")


def common_settings(studies: Sequence[Study]) -> Fit:
    """Return the first study's [fit], for the keys that hold for all the studies together.

    Raises:
        InputError: If a study has nothing to fit, or the studies differ in such a key.
    """
    first, *others = [_settings_of(study) for study in studies]
    for key in _KEYS_OF_WHOLE_FIT:
        if any(getattr(other, key) != getattr(first, key) for other in others):
            raise InputError(f"fit.{key}: must be the same in all the studies")
    return first


def objective_of_studies(
    problems: Sequence[Problem], job: Job, make_model: ModelFactory
) -> Objective:
    """Return the objective of all the readings after `skip`, held out or not. Collective."""
    prefixes = name_prefixes(len(problems))
    parameters = _estimated_parameters(problems, prefixes)
    unknowns = {name: unknown_of(name, parameter) for name, parameter in parameters.items()}
    experiments = []
    measured = []
    for problem, prefix in zip(problems, prefixes, strict=True):
        with at(problem.study.label):
            estimated = _estimated_in(problem, prefix, parameters)
            probes, readings = measured_series(problem, _settings_of(problem.study))
            (case,) = problem.cases(only_plan(problem.study))
            make = partial(
                make_experiment,
                problem,
                make_model,
                probes=probes,
                estimated=estimated,
                case=case,
                prefix=prefix,
                resumable=True,
            )
            experiments.append(job.in_turn(make))
        measured.append(readings)
        for parameter, name in estimated.items():
            unknowns[name] = with_role_in(problem, unknowns[name], parameter, case)

    return make_objective(
        experiments,
        list(unknowns.values()),
        prior_information=np.diag([unknown.sigma**-2.0 for unknown in unknowns.values()]),
        measured=np.concatenate(measured),
    )


def is_held_out(objective: Objective) -> np.ndarray:
    """Tell for each reading whether it comes after its study's `until`."""
    masks = []
    for series in objective.series:
        until = _settings_of(series.problem.study).until or np.inf
        masks.append(is_after(series.times, until))
    return np.concatenate(masks)


def _settings_of(study: Study) -> Fit:
    if study.fit is None or not study.source.get("data"):
        raise InputError(
            f"{study.label}: fit: the study needs a [fit] table, with estimate, and a [[data]] file"
        )
    return study.fit


def _name_in_fit(study: Study, prefix: str, parameter: str) -> str:
    """Return what the fit calls a study's parameter."""
    is_own = parameter in _settings_of(study).own
    return prefix + parameter if is_own else parameter


def _estimated_parameters(
    problems: Sequence[Problem], prefixes: Sequence[str]
) -> dict[str, Parameter]:
    """Return the parameters that any study estimates, by what the fit calls them."""
    parameters: dict[str, Parameter] = {}
    for problem, prefix in zip(problems, prefixes, strict=True):
        study = problem.study
        for name in _settings_of(study).estimate:
            parameters.setdefault(_name_in_fit(study, prefix, name), study.parameters[name])
    return parameters


def _estimated_in(
    problem: Problem, prefix: str, parameters: Mapping[str, Parameter]
) -> dict[str, str]:
    """Return what the fit calls each of a study's parameters that it estimates."""
    study = problem.study
    names = {name: _name_in_fit(study, prefix, name) for name in study.parameters}
    estimated = {name: in_fit for name, in_fit in names.items() if in_fit in parameters}
    require_differentiable(study, list(estimated))
    for name, in_fit in estimated.items():
        with at(f"parameters.{name}"):
            _require_compatible(study.parameters[name], parameters[in_fit])
        if name not in _settings_of(study).estimate:
            problem.warnings.append(_replaced_value_warning(study, name))
    return estimated


def _require_compatible(parameter: Parameter, first: Parameter) -> None:
    """Refuse a shared parameter that contradicts the first study's. It may say less, though."""
    require_alike(first.value, parameter.value)
    has_other_range = parameter.range and parameter.range != first.range
    has_other_sigma = parameter.sigma and parameter.sigma != first.sigma
    if has_other_range or has_other_sigma:
        raise InputError("its range or sigma differs from that in the first study to estimate it")


def _replaced_value_warning(study: Study, name: str) -> str:
    return (
        f"{study.label} holds {name} = {study.parameters[name].value} as known, but another study "
        f"estimates {name}, and that estimate replaces it. To keep the known value, add "
        f'own = ["{name}"] to the [fit] of {study.label}; to share the estimate, list it under '
        "estimate there too."
    )
