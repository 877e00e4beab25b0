"""The best plans in detail: readings, sensitivities, the gain from each sensor, and the time to a target."""

import bisect
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fem_oed.errors import InputError, RunError
from fem_oed.planning.information import Instruments
from fem_oed.planning.outcome import Evidence, Plan, Target
from fem_oed.planning.ranking import Standing
from fem_oed.planning.sweep import Sweep
from fem_oed.solver.probes import Probe, reading_times
from fem_oed.solver.problem import Problem
from fem_oed.solver.solver import Solver
from fem_oed.solver.trace import Trace
from fem_oed.storage import Record

_TIMES, _DEPTHS, _DURATIONS = 601, 41, 40
_EXTENSIONS = (4, 16, 64)


def placed(probes: Sequence[Probe], plan: Plan) -> list[Probe]:
    """A plan's sensors, where the plan puts them."""
    by_name = {probe.name: probe for probe in probes}
    return [replace(by_name[name], point=plan.positions.get(name, by_name[name].point)) for name in plan.sensors]


class Closeup:
    """One more solve of the designs' best plans, with probes through the depth of the wall."""

    def __init__(self, sweep: Sweep, standings: dict[int, Standing], bests: dict[int, Plan]) -> None:
        self._sweep, self._standings, self._bests = sweep, standings, bests
        problem, sensors = sweep.problem, list(sweep.instruments.sensors)
        self._own: dict[int, list[int]] = {}
        for d, best in bests.items():
            self._own[d] = list(range(len(sensors), len(sensors) + len(best.sensors)))
            sensors += placed(sweep.instruments.sensors, best)
        self._depths = np.linspace(0, problem.wall.faces[-1], _DEPTHS) if problem.wall else np.empty(0)
        self._profiles: dict[str, list[int]] = {}
        for probe in sensors[len(sweep.instruments.sensors) :]:
            if problem.wall and probe.point and probe.sensor.field not in self._profiles:
                self._profiles[probe.sensor.field] = list(range(len(sensors), len(sensors) + _DEPTHS))
                sensors += [replace(probe, point=(depth,)) for depth in self._depths]
        self._instruments = Instruments(sensors)
        demands = [replace(sweep.demand(d), probes=own, summed=True) for d, own in self._own.items()] + [
            sweep.demand(d) for d in bests if sweep.questions[d].design.choose
        ]
        request = replace(sweep.solver.request, probes=self._instruments.probes, demands=tuple(demands))
        self._solver = sweep.solver.asking(request)

    def _case(self, d: int) -> np.ndarray:
        return self._sweep.problem.cases(
            np.array([*self._bests[d].variables.values()]), self._sweep.questions[d].rows[0]
        )

    def record(self) -> Record:
        """The arrays behind `evidence` and `target`, for all the designs."""
        cases, which = np.unique(np.vstack([self._case(d) for d in self._bests]), axis=0, return_inverse=True)
        solved = self._solver.solve(cases)
        record: Record = {}
        if solved.failures:
            raise RunError(f"a best plan could not be solved again in detail: {next(iter(solved.failures.values()))}")
        traces = {case: a.trace.take([i]) for indices, a in solved.parts for i, case in enumerate(indices.tolist())}
        for d, case in zip(self._bests, which.ravel().tolist(), strict=True):
            found = self._series(d, traces[case]) | self._gain(d, traces[case]) | self._target(d, traces[case])
            record |= {f"{d}/{key}": np.asarray(value) for key, value in found.items()}
        return record

    def _information(
        self, instruments: Instruments, trace: Trace, d: int, sensors: list[int], *span: float
    ) -> np.ndarray:
        columns = self._sweep.columns_of[d]
        return instruments.information(trace, sensors, self._solver.scales, *span)[0][:, *np.ix_(columns, columns)]

    def _precision(
        self, instruments: Instruments, trace: Trace, d: int, sensors: list[int], length: float
    ) -> np.ndarray:
        question, standing, start = self._sweep.questions[d], self._standings[d], (self._bests[d].window or [0.0])[0]
        fisher = self._information(instruments, trace, d, sensors, start, start + length).sum(axis=0) + question.prior
        precision = np.full(question.kept, np.inf)
        precision[standing.free] = standing.deviations(question.relative(fisher)[0])
        return precision

    def _series(self, d: int, trace: Trace) -> Record:
        question, duration = self._sweep.questions[d], self._sweep.problem.duration
        times, blocks = np.linspace(0, duration, _TIMES), [1 + i for i in self._sweep.columns_of[d][: question.kept]]
        scales, values = question.scales[0, : question.kept], trace.at(times, self._own[d])[0]
        durations = np.linspace(0, question.design.window or duration, _DURATIONS + 1)[1:]
        record = {
            "times": times,
            "readings": values[..., 0],
            "sensitivities": values[..., blocks] * scales,
            "durations": durations,
            "precision": np.array([self._precision(self._instruments, trace, d, self._own[d], t) for t in durations]),
        }
        for field in question.design.limits:
            ends = [np.interp(times, trace.times, side) for side in trace.extremes[field][:, 0].T]
            record[f"extremes/{field}"] = np.column_stack(ends)
        for field in {self._instruments.sensors[i].sensor.field for i in self._own[d]} & self._profiles.keys():
            record[f"profiles/{field}"] = trace.at(times, self._profiles[field])[0][..., blocks] * scales
        return record

    def _gain(self, d: int, trace: Trace) -> Record:
        question, standing, record = self._sweep.questions[d], self._standings[d], {}
        if question.design.choose:
            each = self._information(self._instruments, trace, d, question.pool, *self._bests[d].window or ())
            each = np.repeat(each[:, None], len(question.rows), axis=1)
            fixed = [i for i in range(question.kept) if i not in standing.free]
            most = min(question.count + 2, len(question.candidates))
            for count in np.unique(np.append(np.linspace(1, most, 12).round(), question.count)).astype(int).tolist():
                if choice := question.choose(each, rows=slice(0, 1), count=count, fixed=fixed):
                    record[f"gain/{count}"] = np.exp(standing.log_criteria(choice.fisher[0]))
                    record[f"gain_sensors/{count}"] = np.array(
                        [self._instruments.sensors[i].name for i in choice.sensors]
                    )
        return record

    def _target(self, d: int, trace: Trace) -> dict[str, object]:
        question, problem = self._sweep.questions[d], self._sweep.problem
        if not question.target:
            return {}
        asked = [question.names.index(name) for name in question.target]
        goals, instruments, sensors = np.array(list(question.target.values())), self._instruments, self._own[d]
        longest, obstacle = problem.duration - (self._bests[d].window or [0.0])[0], ""

        def precision(length: float) -> np.ndarray:
            return self._precision(instruments, trace, d, sensors, length)[asked]

        for factor in _EXTENSIONS:
            if obstacle or (precision(longest) <= goals).all():
                break
            try:
                instruments, trace = self._extend(d, factor)
            except (InputError, RunError) as error:
                obstacle = str(error)
            else:
                sensors, longest = list(range(len(instruments.sensors))), self._last_within_limits(d, trace)
                obstacle = "a longer run would pass a limit" if longest < trace.times[-1] else ""
        start = (self._bests[d].window or [0.0])[0]
        grids = [instruments.sensors[i].times for i in sensors]
        ends = np.unique(np.concatenate([np.linspace(start, start + longest, 2001) if g is None else g for g in grids]))
        lengths = ends[(ends > start) & (ends <= (start + longest) * (1 + 1e-12))] - start
        first = bisect.bisect_left(lengths.tolist(), True, key=lambda length: bool((precision(length) <= goals).all()))
        duration = lengths[first] if first < len(lengths) else np.nan
        reached = precision(longest if np.isnan(duration) else duration)
        return {"target": [duration, longest], "reached": reached, "obstacle": obstacle * bool(np.isnan(duration))}

    def _extend(self, d: int, factor: int) -> tuple[Instruments, Trace]:
        problem, best = self._sweep.problem, self._bests[d]
        if problem.signals or best.window:
            raise InputError("the data end there" if problem.signals else "the study's duration ends there")
        longer = Problem(problem.study.replace(duration=float(factor * problem.duration)))
        sensors = placed(self._sweep.instruments.sensors, best)
        instruments = Instruments([replace(p, times=reading_times(p.sensor, longer.duration)) for p in sensors])
        demand = replace(self._sweep.demand(d), probes=range(len(sensors)), summed=True)
        request = replace(self._solver.request, probes=instruments.probes, demands=(demand,))
        return instruments, Solver(longer, request, self._solver.comm).solve(self._case(d)).only().trace

    def _last_within_limits(self, d: int, trace: Trace) -> float:
        question = self._sweep.questions[d]
        if not question.design.limits:
            return float(trace.times[-1])
        excess, duration = question.excess(trace.extremes, self._solver.tolerance), self._sweep.problem.duration
        excess = excess.reshape(len(trace.times), -1)
        passed = (excess > 0).any(axis=1) & (trace.times > duration)
        if not passed.any():
            return float(trace.times[-1])
        # A step can span many readings, so the crossing is placed within it.
        step = int(passed.argmax())
        before, after = excess[step - 1 : step + 1, excess[step] > 0]
        share = np.nan_to_num(np.minimum(before, 0) / (np.minimum(before, 0) - after)).min()
        return max(float(np.interp(share, [0, 1], trace.times[step - 1 : step + 1])), float(duration))

    def evidence(self, d: int, record: Record) -> tuple[Evidence, Target | None]:
        """A design's part of the record."""

        def under(prefix: str) -> Record:
            return {key.removeprefix(prefix): value for key, value in record.items() if key.startswith(prefix)}

        own, target = under(f"{d}/"), None
        if "target" in own:
            duration, searched = own["target"].tolist()
            reached = dict(zip(self._sweep.questions[d].target, own["reached"].tolist(), strict=True))
            target = Target(None if np.isnan(duration) else duration, searched, reached, str(own["obstacle"]))
        evidence = Evidence(
            **{key: own[key] for key in ("times", "readings", "sensitivities", "durations", "precision")},
            extremes=under(f"{d}/extremes/"),
            depths=self._depths,
            profiles=under(f"{d}/profiles/"),
            gain={int(count): float(value) for count, value in under(f"{d}/gain/").items()},
            gain_sensors={int(count): tuple(names.tolist()) for count, names in under(f"{d}/gain_sensors/").items()},
        )
        return evidence, target
