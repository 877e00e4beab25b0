"""Estimate parameters from the data files of one or more studies."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fem_oed.errors import InputError, RunError, at, listed
from fem_oed.estimation import uncertainty
from fem_oed.estimation.experiment import Estimator, Unknown, experiment_of, unknown_of
from fem_oed.estimation.least_squares import Linearisation, Minimum
from fem_oed.estimation.outcome import Estimate, Fitted, Residuals
from fem_oed.estimation.profile import profile
from fem_oed.parallel import Job
from fem_oed.planning import identifiability
from fem_oed.problem import Probe, Problem, colour, expand_sensors, require_differentiable, require_noise
from fem_oed.solver import tolerance_warnings
from fem_oed.study.plans import only_plan
from fem_oed.study.schema import Parameter
from fem_oed.study.tables import require_alike
from fem_oed.study.units import require_dimension

type Record = dict[str, np.ndarray]
_STARTS_PER_TASK = 8
_SEARCH_SLACK = 100  # tolerances; the search's answer is polished on a level that meets the tolerance itself


def _readings(problem: Problem) -> tuple[list[Probe], list[np.ndarray]]:
    """The sensors that have a column, read at its times, and its values."""
    study, probes, measured = problem.study, [], []
    assert study.fit is not None
    candidates = expand_sensors(problem)
    for probe in (probe for probe in candidates if probe.name in study.columns):
        require_noise(probe.sensor)
        given, needed = study.columns[probe.name].unit, problem.sensor_unit(probe.sensor)
        if given and needed and not study.dimensionless:
            with at(f"data: columns.{probe.name}.unit"):
                require_dimension(given, needed)
        times, values = problem.records.series[probe.name]
        used = (times >= study.fit.skip) & (times <= problem.duration * (1 + 1e-12))
        if not used.any():
            raise InputError(f'fit: no reading of "{probe.name}" lies between fit.skip and the end, {problem.duration}')
        if late := int((times > problem.duration * (1 + 1e-12)).sum()):
            problem.warnings.append(f'{late} readings of "{probe.name}" come after the end, {problem.duration}.')
        if probe.sensor.field == "T" and not study.dimensionless and np.median(values) < 150:
            raise InputError(f'data: columns.{probe.name}: reads about {np.median(values):.3g} K; is its unit "degC"?')
        if probe.sensor.field == "RH" and np.median(values) > 1.5:
            raise InputError(f'data: columns.{probe.name}: reads about {np.median(values):.3g}; is its unit "%"?')
        probes.append(replace(probe, times=times[used]))
        measured.append(values[used])
    if not probes:
        raise InputError(
            f"fit: no data column has the name of a sensor; the sensors are {listed(p.name for p in candidates)}"
        )
    if idle := study.columns.keys() - {probe.name for probe in probes} - set(problem.signals):
        problem.warnings.append(f"The data columns {listed(sorted(idle))} are neither sensors nor in any expression.")
    fitted = {probe.sensor.name for probe in probes}
    if unread := [sensor.name for sensor in study.sensors if sensor.name not in fitted]:
        problem.warnings.append(f"The sensors {listed(unread)} have no data column, and are not fitted.")
    return probes, measured


def _assemble(problems: Sequence[Problem], job: Job) -> tuple[Estimator, np.ndarray, int]:
    """The estimator, the readings, and how many of the unknowns are the studies' parameters."""
    parameters: dict[str, Parameter] = {}
    for problem in problems:
        with at(problem.study.label):
            if problem.study.fit is None or not problem.study.data:
                raise InputError("fit: the study needs a [fit] table, with estimate, and a [[data]] file")
            for name in problem.study.fit.estimate:
                parameters.setdefault(name, problem.study.parameters[name])
    experiments, measured = [], []
    for number, problem in enumerate(problems, 1):
        study = problem.study
        with at(study.label):
            require_differentiable(study, list(parameters))
            for name in parameters.keys() & study.parameters.keys():
                own, first = study.parameters[name], parameters[name]
                with at(f"parameters.{name}"):
                    require_alike(first.value, own.value)
                    if any(a and a != b for a, b in ((own.range, first.range), (own.sigma, first.sigma))):
                        raise InputError("its range or sigma differs from that in the first study to estimate it")
            probes, values = _readings(problem)
            experiments.append(
                experiment_of(problem, probes, list(parameters), problem.cases(only_plan(study))[0], job)
            )
        experiments[-1].prefix = f"{number}: " * (len(problems) > 1)
        measured += values
    unknowns = [unknown_of(name, parameter) for name, parameter in parameters.items()]
    prior = np.diag([unknown.sigma**-2.0 for unknown in unknowns])
    return Estimator(experiments, unknowns, prior), np.concatenate(measured), len(unknowns)


def spread_starts(parameters: Sequence[Unknown], count: int) -> np.ndarray:
    """The guess, then points over the ranges (a factor of three, where there is none): (start, parameter)."""
    from scipy.stats import qmc

    guess = np.array([unknown.start for unknown in parameters])
    points = qmc.Halton(len(parameters), scramble=False).random(count + 1)[1:]
    for shares, unknown in zip(points.T, parameters, strict=True):
        low, high = (unknown.low, unknown.high) if np.isfinite(unknown.low) else (unknown.start / 3, unknown.start * 3)
        shares[:] = low * (high / low) ** shares if low * high > 0 else low + (high - low) * shares
    # The first point may be the guess itself, and its agreement would prove nothing.
    others = points[1:] if np.allclose(points[0], guess, rtol=1e-9, atol=0) else points[:-1]
    return np.vstack([guess, others])


def _search(estimator: Estimator, measured: np.ndarray, starts: np.ndarray, job: Job) -> Record:
    tasks = np.array_split(starts, -(-len(starts) // _STARTS_PER_TASK))

    def work(task: int) -> Record:
        for start in tasks[task]:
            if not (reason := estimator.calibrate(start, slack=_SEARCH_SLACK)):
                minima = estimator.fit(measured, tasks[task])
                break
        else:
            minima = [
                Minimum(start, None, 0, f"the solve at the starting values failed: {reason}") for start in tasks[task]
            ]
        return {
            "point": np.array([found.point for found in minima]) * estimator.scales,
            "cost": np.array([found.at.cost if found.at else np.inf for found in minima]),
            "iterations": np.array([found.iterations for found in minima]),
            "failure": np.array([found.failure for found in minima]),
        }

    records = job.share("fitting", [len(task) for task in tasks], work)
    return {key: np.concatenate([record[key] for record in records]) for key in records[0]}


def _best_start(search: Record, names: Sequence[str]) -> int:
    """The start that converged to the least cost."""
    converged = search["failure"] == ""
    if converged.any():
        return int(np.where(converged, search["cost"], np.inf).argmin())
    best = int(search["cost"].argmin())
    reached = ", ".join(f"{name} = {value:.5g}" for name, value in zip(names, search["point"][best], strict=False))
    where = f" It stopped at {reached}." if np.isfinite(search["cost"][best]) else ""
    raise RunError(
        f"the fit did not converge: {search['failure'][best]}.{where} Try other values, ranges, or --starts."
    )


def _conclude(
    estimator: Estimator, measured: np.ndarray, point: np.ndarray, noise_model: str, to_profile: range
) -> Record:
    """Converge again on a discretisation checked at the answer, and find the intervals there."""
    reason = estimator.calibrate(point)
    (best,) = [Minimum(point, None, 0, reason)] if reason else estimator.fit(measured, point[None])
    if best.failure or best.at is None:
        raise RunError(f"the fit did not converge: {best.failure}")
    point, scales = best.point * estimator.scales, estimator.scales
    # Of parameters that trade off against a sensor's own unknowns, it is the sensor's that are held fixed.
    fisher = best.at.jacobian.T @ best.at.jacobian
    free, groups = identifiability.identifiable(fisher, len(point)), identifiability.trade_offs(fisher, len(point))
    group_of = np.array([next((g for g, group in enumerate(groups) if i in group), -1) for i in range(len(point))])
    covariance, ends = np.full(fisher.shape, np.nan), np.full((len(point), 2), np.nan)
    if free:
        at_best = Linearisation(best.at.residuals, best.at.jacobian[:, free])
        found = plain = uncertainty.white(at_best)
        if noise_model == "correlated":
            found = uncertainty.correlated(at_best, estimator.rows, estimator.times)
        covariance[np.ix_(free, free)] = found.covariance * np.outer(scales[free], scales[free])
        ends[free] = point[free, None] + np.outer(found.factors * np.sqrt(np.diag(covariance)[free]), [-1, 1])
        if which := [i for i in free if i in to_profile and group_of[i] < 0]:
            rises = found.factors**2 * np.diag(found.covariance) / np.diag(plain.covariance)
            ends[which] = profile(estimator, measured, best, which, rises[[free.index(i) for i in which]])
    ends = np.clip(ends, estimator.low[:, None], estimator.high[:, None])
    sensors = (experiment.instruments.sensors[i].sensor for experiment, i in estimator.sensors)
    series = zip(estimator.rows, estimator.times, sensors, strict=True)
    model = measured + np.concatenate([colour(best.at.residuals[rows], t, sensor) for rows, t, sensor in series])
    errors = np.array([experiment.error for experiment in estimator.experiments])
    return {"point": point, "covariance": covariance, "ends": ends, "group": group_of, "model": model, "errors": errors}


def _estimates(estimator: Estimator, final: Record) -> dict[str, Estimate]:
    estimates = {}
    for i, unknown in enumerate(estimator.unknowns):
        value, known = float(final["point"][i]), final["group"][i] < 0
        at_bound = min(value - unknown.low, unknown.high - value) <= 1e-9 * unknown.scale
        low, high = final["ends"][i].tolist()
        std = float(np.sqrt(final["covariance"][i, i]))
        estimates[unknown.name] = Estimate(value, std if known else None, (low, high) if known else None, at_bound)
    return estimates


def _residuals(estimator: Estimator, measured: np.ndarray, model: np.ndarray) -> dict[str, Residuals]:
    residuals = {}
    for (experiment, i), rows, times in zip(estimator.sensors, estimator.rows, estimator.times, strict=True):
        probe, misfit = experiment.instruments.sensors[i], measured[rows] - model[rows]
        name = experiment.prefix + probe.name
        residuals[name] = Residuals(
            name=name,
            problem=experiment.solver.problem,
            sensor=probe.sensor,
            times=times,
            measured=measured[rows],
            model=model[rows],
            rms=float(np.sqrt(np.mean(misfit**2))),
            lag_one=float(uncertainty.autocorrelation(misfit, 1)[-1]),
        )
    return residuals


def fit(problems: Sequence[Problem], job: Job, *, starts: int, profiled: bool) -> Fitted:
    """Fit the studies together; they share the parameters of the same name. Collective."""
    if not 1 <= starts <= 10_000:
        raise InputError(f"--starts: expected 1 to 10,000, got {starts}")
    noise_models = {problem.study.fit.residuals for problem in problems if problem.study.fit}
    if len(noise_models) > 1:
        raise InputError("fit.residuals: must be the same in all the studies")
    estimator, measured, count = _assemble(problems, job)
    points = np.tile(estimator.start, (starts, 1))
    points[:, :count] = spread_starts(estimator.unknowns[:count], starts)
    search = _search(estimator, measured, points, job)
    best, converged = _best_start(search, estimator.names[:count]), search["failure"] == ""
    (noise_model,), to_profile = noise_models, range(count if profiled else 0)
    (final,) = job.share(
        "intervals", [1], lambda _: _conclude(estimator, measured, search["point"][best], noise_model, to_profile)
    )

    estimates = _estimates(estimator, final)
    identified, names = np.flatnonzero(final["group"][:count] < 0), np.array(estimator.names)
    near = search["cost"] <= search["cost"][best] * (1 + 1 / len(measured)) + 1e-3
    result = Fitted(
        problems=tuple(problems),
        estimates={name: estimates[name] for name in estimator.names[:count]},
        sensor_estimates={name: estimates[name] for name in estimator.names[count:]},
        identified=tuple(names[identified].tolist()),
        covariance=final["covariance"][np.ix_(identified, identified)],
        trade_offs=tuple(tuple(names[final["group"] == g].tolist()) for g in range(final["group"].max() + 1)),
        residuals=_residuals(estimator, measured, final["model"]),
        noise_model=noise_model,
        profiled=profiled,
        iterations=int(search["iterations"][best]),
        starts=starts,
        starts_agreeing=int((converged & near).sum()),
        warnings=(),
        estimated_error=float(final["errors"].max()),
    )
    warnings = [warning for problem in problems for warning in problem.warnings] + _doubts(result)
    for problem, error in zip(problems, final["errors"], strict=True):
        warnings += tolerance_warnings(problem, np.array([error]), "model's readings")
    if not converged.all():
        warnings.append(
            f"{(~converged).sum()} of {starts} starts did not converge: {search['failure'][~converged][0]}."
        )
    if (search["cost"] < search["cost"][best] - 1).any():
        warnings.append("One of those came closer to the data than this answer, which is only a local minimum.")
    return replace(result, warnings=tuple(warnings))


def _doubts(result: Fitted) -> list[str]:
    doubts = [
        f"{name} is at the end of its range, so its interval and those that correlate with it are approximate."
        for name, estimate in result.estimates.items()
        if estimate.at_bound
    ]
    for name, residuals in result.residuals.items():
        ratio, count = residuals.rms / (residuals.sensor.noise or np.inf), len(residuals.times)
        correlated = residuals.lag_one > max(0.3, 3 / np.sqrt(count)) and not residuals.sensor.correlation_time
        faults = [f"are {ratio:.2g} times the stated noise"] * bool(ratio > min(1.3 + 2 / np.sqrt(count), 3))
        faults += [f"have a lag-one autocorrelation of {residuals.lag_one:.2f}"] * bool(correlated)
        if faults and result.noise_model == "white":
            doubts.append(f'The residuals of "{name}" {" and ".join(faults)}, so "white" intervals are too narrow.')
        elif ratio > 3:
            doubts.append(
                f'The residuals of "{name}" {faults[0]}. The intervals allow for that, but not for a wrong model.'
            )
    return doubts
