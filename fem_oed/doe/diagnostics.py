"""The best plans in detail: readings, sensitivities, the gain from each sensor, and the time to a target."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fem_oed.doe.design_problem import Choice
from fem_oed.doe.evaluate import Sweep
from fem_oed.doe.pilot_noise import information_under
from fem_oed.doe.results import Diagnostics, Plan, PlannedExperiment, Target
from fem_oed.doe.scoring import Scores
from fem_oed.errors import InputError, RunError
from fem_oed.model import Events, Requirement
from fem_oed.problem import Probe, reading_times
from fem_oed.solver import Solver, SolverRequest, Trace
from fem_oed.solver.instruments import Instruments
from fem_oed.stats import SandwichInformation, marginalise, numerical_rank
from fem_oed.study import plan_of

# How many points the figures get.
_TIMES, _DEPTHS, _DURATIONS, _SENSOR_COUNTS = 601, 41, 40, 12
_SPARE_SENSORS = 2  # more than were chosen, to show what they would add
_EXTENSIONS = (4, 16, 64)  # times the duration, in search of a target
_REPEATS = np.geomspace(1, 1000, 700)  # of a record, in projecting beyond its end
_CONTINUOUS_READINGS = 2001  # stand for those of a sensor without `every`
_ROUND_OFF = 1e-7
_SAME_TIME = 1e-12  # relative


@dataclass(frozen=True, eq=False)
class Details:
    """What the closer look at one design's best plan found."""

    evidence: Diagnostics
    target: Target | None
    unreached: tuple[str, ...]
    """The plan's sensors that see nothing."""
    cautions: Events


@dataclass(frozen=True, eq=False)
class _Run:
    """A solve of one plan, with the sensors that count."""

    instruments: Instruments
    trace: Trace
    sensors: list[int]


def placed(probes: Sequence[Probe], plan: Plan | PlannedExperiment) -> list[Probe]:
    """A plan's sensors, where the plan puts them."""
    by_name = {probe.name: probe for probe in probes}
    return [
        replace(by_name[name], point=plan.positions.get(name, by_name[name].point))
        for name in plan.sensors
    ]


class BestPlans:
    """One more solve of the designs' best plans, with probes through the depth of the wall."""

    def __init__(self, sweep: Sweep, scored: dict[int, Scores], bests: dict[int, Plan]) -> None:
        self._sweep, self._scored, self._bests = sweep, scored, bests
        problem, sensors = sweep.problem, list(sweep.instruments.sensors)
        self._own: dict[int, list[int]] = {}
        for d, best in bests.items():
            self._own[d] = list(range(len(sensors), len(sensors) + len(best.sensors)))
            sensors += placed(sweep.instruments.sensors, best)
        self._depths = np.empty(0)
        if problem.wall:
            thinnest = min(problem.wall.depths(problem.names, self._case(d))[0, -1] for d in bests)
            self._depths = np.linspace(0, thinnest, _DEPTHS)
        self._profiles: dict[str, list[int]] = {}
        for probe in sensors[len(sweep.instruments.sensors) :]:
            if problem.wall and probe.point and probe.sensor.field not in self._profiles:
                self._profiles[probe.sensor.field] = list(
                    range(len(sensors), len(sensors) + _DEPTHS)
                )
                sensors += [replace(probe, point=(depth,)) for depth in self._depths]
        self._instruments = Instruments(sensors)
        demands = [
            replace(sweep.demand(d), probes=own, summed=True) for d, own in self._own.items()
        ]
        demands += [sweep.demand(d) for d in bests if sweep.questions[d].design.choose]
        self._solver = sweep.solver.asking(self._request(self._instruments, demands))

    def _request(self, instruments: Instruments, demands: Sequence[Requirement]) -> SolverRequest:
        request = self._sweep.solver.request
        return replace(
            request,
            probes=instruments.probes,
            demands=tuple(demands),
            information=instruments.information,
        )

    def _case(self, d: int) -> np.ndarray:
        plan = plan_of(self._bests[d].variables)
        return self._sweep.problem.cases(plan, self._scored[d].question.rows[0])

    def _opening(self, d: int) -> float:
        window = self._bests[d].window
        return window[0] if window else 0.0

    def details(self) -> dict[int, Details]:
        """By the number of the design."""
        cases, which = np.unique(
            np.vstack([self._case(d) for d in self._bests]), axis=0, return_inverse=True
        )
        solved = self._solver.solve(cases)
        for failure in solved.failures.values():
            raise RunError(f"a best plan could not be solved again in detail: {failure.reason}")
        traces = {
            case: part.trace.take([i])
            for part in solved.parts
            for i, case in enumerate(part.cases.tolist())
        }
        details = {}
        for d, case in zip(self._bests, which.ravel().tolist(), strict=True):
            run = _Run(self._instruments, traces[case], self._own[d])
            each = self._information(d, run, self._bests[d].window or (0.0, np.inf)).nominal_fisher
            unreached = [
                name
                for name, fisher in zip(self._bests[d].sensors, each, strict=True)
                if not fisher.any()
            ]
            details[d] = Details(
                self._evidence(d, run),
                self._target(d, run),
                tuple(unreached),
                solved.cautions(len(cases))[case],
            )
        return details

    def _information(self, d: int, run: _Run, window: tuple[float, float]) -> SandwichInformation:
        """(sensor, parameter, parameter)."""
        columns, pilot = self._sweep.columns_of[d], self._scored[d].question.pilot
        each = information_under(pilot, run.instruments, run.trace, run.sensors, window)
        return each[0][:, *np.ix_(columns, columns)]

    def _fisher(self, d: int, run: _Run, length: float, repeats: float = 1.0) -> np.ndarray:
        """The relative matrix after monitoring for so long, so many times."""
        question, start = self._scored[d].question, self._opening(d)
        fisher = repeats * self._information(d, run, (start, start + length)).sum().effective_fisher
        return np.asarray(question.in_all(fisher)[0])

    def _precision(self, d: int, run: _Run, length: float) -> np.ndarray:
        """The relative standard deviations of what the design estimates."""
        precision = np.full(self._scored[d].question.kept, np.inf)
        precision[self._scored[d].free] = self._scored[d].deviations(self._fisher(d, run, length))
        return precision

    def _precision_of_targets(
        self, d: int, run: _Run, length: float, repeats: float = 1.0
    ) -> np.ndarray:
        """The like for its targets, each of which is a linear function of its coordinates."""
        question, scores = self._scored[d].question, self._scored[d]
        fisher, aims = self._fisher(d, run, length, repeats), question.aims
        weights = np.array(
            [aims.relative_gradient(name)[0] @ aims.to_parameters[0] for name in question.target]
        )
        weights = np.where(np.abs(weights) > _ROUND_OFF, weights, 0.0)
        # The nuisances that a target depends on are of interest too.
        wanted = [
            *scores.free,
            *(i for i in range(question.kept, len(fisher)) if weights[:, i].any()),
        ]
        order = [*wanted, *(i for i in range(question.kept, len(fisher)) if i not in wanted)]
        fisher = fisher[np.ix_(order, order)]
        if not wanted or numerical_rank(fisher, len(wanted)) < len(wanted):
            return np.full(len(weights), np.inf)
        covariance = np.linalg.inv(marginalise(fisher, len(wanted)))
        variances = np.einsum("ti,ij,tj->t", weights[:, wanted], covariance, weights[:, wanted])
        return np.where(np.delete(weights, wanted, axis=1).any(axis=1), np.inf, np.sqrt(variances))

    def _evidence(self, d: int, run: _Run) -> Diagnostics:
        question, duration, trace = (
            self._scored[d].question,
            self._sweep.problem.duration,
            run.trace,
        )
        times = np.linspace(0, duration, _TIMES)
        durations = np.linspace(0, question.design.window or duration, _DURATIONS + 1)[1:]
        blocks = [1 + i for i in self._sweep.columns_of[d]]
        changes, values = (
            question.aims.to_parameters[0, :, : question.kept],
            trace.at(times, run.sensors)[0],
        )
        fields = dict.fromkeys(run.instruments.sensors[i].sensor.field for i in run.sensors)
        choices = self._choices_by_count(d, run)
        return Diagnostics(
            times=times,
            readings=values[..., 0],
            sensitivities=values[..., blocks] @ changes,
            extremes={
                field: np.column_stack(
                    [np.interp(times, trace.times, side) for side in trace.extremes[field][:, 0].T]
                )
                for field in question.design.limits
            },
            depths=self._depths,
            profiles={
                field: trace.at(times, self._profiles[field])[0][..., blocks] @ changes
                for field in fields
                if field in self._profiles
            },
            durations=durations,
            precision=np.array([self._precision(d, run, length) for length in durations]),
            gain={
                n: float(np.exp(self._scored[d].log_criteria(choice.fisher[0])))
                for n, choice in choices.items()
            },
            gain_sensors={
                n: tuple(run.instruments.sensors[i].name for i in choice.sensors)
                for n, choice in choices.items()
            },
            windows=self._criteria_by_window(d, run),
        )

    def _choices_by_count(self, d: int, run: _Run) -> dict[int, Choice]:
        """The best sensors for the guess, were there fewer or more of them."""
        question = self._scored[d].question
        if not question.design.choose:
            return {}
        each = self._of_pool(d, run, self._bests[d].window or (0.0, np.inf))
        most = min(question.count + _SPARE_SENSORS, len(question.candidates))
        counts = np.union1d(
            np.linspace(1, most, _SENSOR_COUNTS).round().astype(int), question.count
        ).tolist()
        choices = {count: self._choose(d, each, count) for count in counts}
        return {count: choice for count, choice in choices.items() if choice}

    def _criteria_by_window(self, d: int, run: _Run) -> dict[float, float]:
        question, criteria = self._scored[d].question, {}
        if not question.design.window:
            return {}
        for window in question.windows:
            if choice := self._choose(d, self._of_pool(d, run, window), question.count):
                criteria[float(window[0])] = float(
                    np.exp(self._scored[d].log_criteria(choice.fisher[0]))
                )
        return criteria

    def _of_pool(self, d: int, run: _Run, window: tuple[float, float]) -> SandwichInformation:
        """(sensor, row, parameter, parameter), with the guess standing for every row."""
        question = self._scored[d].question
        each = self._information(
            d, replace(run, sensors=question.pool) if question.design.choose else run, window
        )
        return each.map(lambda matrices: np.repeat(matrices[:, None], len(question.rows), axis=1))

    def _choose(self, d: int, each: SandwichInformation, count: int) -> Choice | None:
        question = self._scored[d].question
        fixed = [i for i in range(question.kept) if i not in self._scored[d].free]
        return question.choose(each, rows=slice(0, 1), count=count, fixed=fixed)

    def _target(self, d: int, run: _Run) -> Target | None:
        question, start = self._scored[d].question, self._opening(d)
        if not question.target:
            return None
        longest, obstacle = float(self._sweep.problem.duration - start), ""

        def is_reached(length: float, repeats: float = 1.0) -> bool:
            return bool(
                (
                    self._precision_of_targets(d, run, length, repeats)
                    <= list(question.target.values())
                ).all()
            )

        for factor in _EXTENSIONS:
            if obstacle or is_reached(longest):
                break
            try:
                run = self._extend(d, factor)
            except (InputError, RunError) as error:
                obstacle = str(error)
            else:
                longest = self._last_within_limits(d, run.trace)
                obstacle = (
                    "a longer run would pass a limit" if longest < run.trace.times[-1] else ""
                )
        continuous = np.linspace(start, start + longest, _CONTINUOUS_READINGS)
        grids = (run.instruments.sensors[i].times for i in run.sensors)
        ends = np.unique(np.concatenate([continuous if grid is None else grid for grid in grids]))
        lengths = (
            ends[(ends > start) & (ends <= (start + longest) * (1 + _SAME_TIME))] - start
        ).tolist()
        first = bisect.bisect_left(lengths, True, key=is_reached)
        duration = lengths[first] if first < len(lengths) else None
        reached = dict(
            zip(
                question.target,
                self._precision_of_targets(d, run, duration or longest).tolist(),
                strict=True,
            )
        )
        if duration:
            is_known = not question.other_runs and is_reached(duration, repeats=0.0)
            return Target(duration, longest, reached, met_by_prior=is_known)
        # Under weather, information grows about in proportion to the time after the warm-up.
        enough = bisect.bisect_left(
            _REPEATS.tolist(), True, key=lambda repeats: is_reached(longest, repeats)
        )
        warm_up = max([start, *(noise.skip for noise in question.found_noise.values())]) - start
        is_projected = self._sweep.problem.signals and enough < len(_REPEATS)
        projected = (
            float(warm_up + _REPEATS[enough] * (longest - warm_up)) if is_projected else None
        )
        return Target(None, longest, reached, obstacle, projected)

    def _extend(self, d: int, factor: int) -> _Run:
        problem, best = self._sweep.problem, self._bests[d]
        if problem.signals or best.window:
            raise InputError(
                "the data end there" if problem.signals else "the study's duration ends there"
            )
        if problem.programmes:
            raise InputError("the programme ends there")
        longer = problem.with_duration(factor * problem.duration)
        probes = placed(self._sweep.instruments.sensors, best)
        instruments = Instruments(
            [replace(p, times=reading_times(p.sensor, longer.duration)) for p in probes]
        )
        sensors = list(range(len(probes)))
        request = self._request(
            instruments, [replace(self._sweep.demand(d), probes=sensors, summed=True)]
        )
        solver = Solver(longer, request, self._solver.comm, progress=self._sweep.job.report_solve)
        return _Run(instruments, solver.solve(self._case(d)).only().trace, sensors)

    def _last_within_limits(self, d: int, trace: Trace) -> float:
        question = self._scored[d].question
        if not question.design.limits:
            return float(trace.times[-1])
        excess, duration = (
            question.excess(trace.extremes, self._solver.tolerance),
            self._sweep.problem.duration,
        )
        excess = excess.reshape(len(trace.times), -1)
        passed = (excess > 0).any(axis=1) & (trace.times > duration)
        if not passed.any():
            return float(trace.times[-1])
        # A step can span many readings, so the crossing is placed within it.
        step = int(passed.argmax())
        before, after = excess[step - 1 : step + 1, excess[step] > 0]
        share = np.nan_to_num(np.minimum(before, 0) / (np.minimum(before, 0) - after)).min()
        return max(
            float(np.interp(share, [0, 1], trace.times[step - 1 : step + 1])), float(duration)
        )
