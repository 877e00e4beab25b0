"""From studies to what a fit needs: their readings, and which of their parameters are the same unknown."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fem_oed.errors import InputError, at, listed
from fem_oed.estimation.experiment import experiment_of
from fem_oed.estimation.objective import Estimator
from fem_oed.estimation.parameters import examined, unknown_of
from fem_oed.expressions import require_dimension
from fem_oed.problem import PdeProblem, Probe, expand_sensors, require_differentiable, require_noise
from fem_oed.runtime import Job
from fem_oed.solver import Replay
from fem_oed.study import Fit, Parameter, Study, only_plan, require_alike

_SAME_TIME = 1 + 1e-12
_COLDEST = 150.0  # K
_HIGHEST_HUMIDITY = 1.5


def settings_of(study: Study) -> Fit:
    """A study's [fit]."""
    if study.fit is None or not study.source.get("data"):
        raise InputError(
            f"{study.label}: fit: the study needs a [fit] table, with estimate, and a [[data]] file"
        )
    return study.fit


def common_settings(studies: Sequence[Study]) -> Fit:
    """The first study's [fit], once the keys that hold for a whole fit are seen to be the same in all."""
    first, *others = map(settings_of, studies)
    for key in ("residuals", "loss", "search"):
        if any(getattr(other, key) != getattr(first, key) for other in others):
            raise InputError(f"fit.{key}: must be the same in all the studies")
    return first


def assemble(problems: Sequence[PdeProblem], job: Job) -> tuple[Estimator, np.ndarray]:
    """The estimator of all readings after `skip`, and those readings. Collective."""
    prefixes = [f"{number}: " * (len(problems) > 1) for number in range(1, len(problems) + 1)]
    parameters: dict[str, Parameter] = {}
    for problem, prefix in zip(problems, prefixes, strict=True):
        settings = settings_of(problem.study)
        for name in settings.estimate:
            parameters.setdefault(
                prefix * (name in settings.own) + name, problem.study.parameters[name]
            )
    unknowns = {name: unknown_of(name, parameter) for name, parameter in parameters.items()}
    experiments, measured = [], []
    for problem, prefix in zip(problems, prefixes, strict=True):
        with at(problem.study.label):
            names = _estimated(problem, prefix, parameters)
            probes, values = _readings(problem)
            case = problem.cases(only_plan(problem.study))[0]
            replay = Replay(job.journal, prefix) if job.journal else None
            experiments.append(
                replace(experiment_of(problem, probes, names, case, job, replay), prefix=prefix)
            )
        unknowns |= {
            name: examined(unknowns[name], problem, own, case) for own, name in names.items()
        }
        measured += values
    prior = np.diag([unknown.sigma**-2.0 for unknown in unknowns.values()])
    return Estimator(experiments, list(unknowns.values()), prior), np.concatenate(measured)


def is_held_out(estimator: Estimator) -> np.ndarray:
    """For each reading, whether it comes after its study's `until`."""
    studies = (channel.experiment.solver.problem.study for channel in estimator.channels)
    ends = [(settings_of(study).until or np.inf) * _SAME_TIME for study in studies]
    return np.concatenate(
        [channel.times > end for channel, end in zip(estimator.channels, ends, strict=True)]
    )


def _estimated(
    problem: PdeProblem, prefix: str, parameters: dict[str, Parameter]
) -> dict[str, str]:
    """The study's parameters that the fit estimates, each with what the fit calls it."""
    study, settings = problem.study, settings_of(problem.study)
    names = {name: prefix * (name in settings.own) + name for name in study.parameters}
    names = {name: unknown for name, unknown in names.items() if unknown in parameters}
    require_differentiable(study, list(names))
    for name, unknown in names.items():
        own, first = study.parameters[name], parameters[unknown]
        with at(f"parameters.{name}"):
            require_alike(first.value, own.value)
            if any(a and a != b for a, b in ((own.range, first.range), (own.sigma, first.sigma))):
                raise InputError(
                    "its range or sigma differs from that in the first study to estimate it"
                )
        if name not in settings.estimate:
            problem.warnings.append(
                f"{study.label} holds {name} = {own.value} as known, but another study estimates {name}, and that "
                f'estimate replaces it. To keep the known value, add own = ["{name}"] to the [fit] of {study.label}; '
                "to share the estimate, list it under estimate there too."
            )
    return names


def _readings(problem: PdeProblem) -> tuple[list[Probe], list[np.ndarray]]:
    """The sensors that have a column, read at its times, and its values."""
    study, settings, probes, measured = problem.study, settings_of(problem.study), [], []
    candidates = expand_sensors(problem)
    problem.records.require_all()
    for probe in (probe for probe in candidates if probe.name in study.columns):
        times, values = problem.records.series[probe.name]
        _check_column(problem, probe, values)
        is_late = times > problem.duration * _SAME_TIME
        used = (times >= settings.skip) & ~is_late
        if not used.any():
            raise InputError(
                f'fit: no reading of "{probe.name}" lies between fit.skip and the end, {problem.duration}'
            )
        if is_late.any():
            problem.warnings.append(
                f'{is_late.sum():,} reading(s) of "{probe.name}" come after the end, {problem.duration}.'
            )
        probes.append(replace(probe, times=times[used]))
        measured.append(values[used])
    if not probes:
        raise InputError(
            f"fit: no data column has the name of a sensor; the sensors are {listed(p.name for p in candidates)}"
        )
    if settings.until:
        is_after = (
            np.concatenate([np.asarray(probe.times) for probe in probes])
            > settings.until * _SAME_TIME
        )
        if is_after.all() or not is_after.any():
            side = "before" if is_after.all() else "after"
            raise InputError(
                f"fit.until: no reading comes {side} {settings.until}; the run lasts {problem.duration}"
            )
    if idle := study.columns.keys() - {probe.name for probe in probes} - set(problem.signals):
        problem.warnings.append(
            f"The data columns {listed(sorted(idle))} are neither sensors nor in any expression."
        )
    fitted = {probe.sensor.name for probe in probes}
    if unread := [sensor.name for sensor in study.sensors if sensor.name not in fitted]:
        problem.warnings.append(
            f"The sensors {listed(unread)} have no data column, and are not fitted."
        )
    return probes, measured


def _check_column(problem: PdeProblem, probe: Probe, values: np.ndarray) -> None:
    require_noise(probe.sensor)
    study, typical = problem.study, np.median(values)
    given, needed = study.columns[probe.name].unit, problem.sensor_unit(probe.sensor)
    if given and needed and not study.dimensionless:
        with at(f"data: columns.{probe.name}.unit"):
            require_dimension(given, needed)
    if probe.sensor.field == "T" and not study.dimensionless and typical < _COLDEST:
        raise InputError(
            f'data: columns.{probe.name}: reads about {typical:.3g} K; is its unit "degC"?'
        )
    if probe.sensor.field == "RH" and typical > _HIGHEST_HUMIDITY:
        raise InputError(f'data: columns.{probe.name}: reads about {typical:.3g}; is its unit "%"?')
