"""One design of a study, as arrays: its parameters, its candidates, and how to choose among them."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fem_oed.doe.pilot_noise import assign
from fem_oed.doe.prior import prior, sample_ranges
from fem_oed.doe.reparametrisation import Aims, parameters_of
from fem_oed.errors import InputError, at
from fem_oed.expressions import require_dimension
from fem_oed.problem import (
    PdeProblem,
    Probe,
    check_values,
    require_differentiable,
    require_noise,
    select,
)
from fem_oed.stats import (
    Criterion,
    SandwichInformation,
    Spacing,
    identifiable_subset,
    restrict,
    select_subset,
)
from fem_oed.study import Design

_WINDOWS = 400


@dataclass(frozen=True, eq=False)
class Choice:
    """Sensors for one plan."""

    sensors: list[int]
    fisher: np.ndarray
    """(row, parameter, parameter), relative, with the prior."""
    bound: float
    merit: tuple[int, float]
    """The rank, then the objective."""


@dataclass(frozen=True, eq=False)
class Setup:
    """A plan with its sensors and its window."""

    plan: np.ndarray
    sensors: list[int]
    window: tuple[float, float]


class Question:
    """A design's arrays. A *row* is a set of parameter values: the best guess, then any robust samples."""

    def __init__(self, problem: PdeProblem, design: Design, probes: Sequence[Probe]) -> None:
        study, self.design, self.probes = problem.study, design, probes
        self.parameters, self.kept = parameters_of(study, design), len(design.estimate)
        with at("estimate"):
            require_differentiable(study, self.parameters)
        known = prior(study, design.prior, self.parameters, with_noise=design.prior_noise)
        centre, self.prior = known.values, known.information
        self.fixed: Sequence[int] = ()
        """Parameters of interest that are taken as known, once only the solve's error is seen to separate them."""
        self.other_runs: Sequence[Setup] = ()
        self.elsewhere: np.ndarray | float = 0.0
        """The relative information from those."""
        if design.prior:
            with at(f"prior: {design.prior}: with its estimates"):
                check_values(problem, centre)
        self.rows = np.vstack(
            [centre, *([sample_ranges(study, centre, design.robust)] if design.robust else [])]
        )
        for row in np.setdiff1d([self.rows.argmin(axis=0), self.rows.argmax(axis=0)], 0):
            with at(f"robust: in sample {row} of the parameters' ranges"):
                check_values(problem, self.rows[row])
        self.samples = slice(1 if design.robust else 0, None)
        self.aims = Aims(study, design, self.rows)
        self.names, self.scales = self.aims.names, self.aims.scales
        self._place_sensors(problem, probes)
        self.found_noise = assign(known.noise, probes, self.pool)
        """By probe, where the prior's fit found other noise than was stated."""
        self.pilot = known.noise if self.found_noise else ()
        self.windows = self._windows(problem)
        self.target = {}
        """The relative standard deviations asked for."""
        for name, goal in design.target.items():
            unit = (
                study.quantities[name].unit
                if name in study.quantities
                else study.parameters[name].value.unit
            )
            relative = goal.unit.text in ("%", "percent")
            if unit.text and not relative:
                with at(f"target.{name}"):
                    require_dimension(goal.unit, unit.text)
            self.target[name] = float(goal) / (1.0 if relative else self.aims.scales_of(name)[0])

    def _place_sensors(self, problem: PdeProblem, probes: Sequence[Probe]) -> None:
        design = self.design
        with at("installed"):
            self.installed = select(probes, design.installed)
        with at("sensors"):
            listed = select(probes, design.sensors) if design.sensors else list(range(len(probes)))
            if not listed:
                raise InputError("the study has no [[sensors]]")
        for sensor in {
            id(probes[i].sensor): probes[i].sensor for i in listed + self.installed
        }.values():
            require_noise(sensor)
            if sensor.correlation_time and not sensor.every:
                raise InputError(
                    f'sensors: "{sensor.name}" has a correlation_time, so it needs "every"'
                )
        if design.spacing and not design.choose:
            raise InputError('spacing: has no effect without "choose"')
        points = np.array([probe.point or [np.nan] * problem.section.dim for probe in probes])
        blocked = Spacing(points, design.spacing or 0.0).conflicts(
            np.array(listed)[:, None], np.array(self.installed, int)
        )
        self.candidates = np.array(listed)[~blocked.any(axis=1)].tolist()
        self.spacing = Spacing(points[self.candidates], design.spacing or 0.0)
        self.count = design.choose or len(self.candidates)
        self.pool = self.installed + self.candidates
        if self.count > len(self.candidates):
            raise InputError(
                f"choose: asks for {self.count} sensors, but there are {len(self.candidates)} candidates"
            )
        blank = np.ones((len(self.candidates), 1, 1, 1))
        if (
            design.spacing
            and select_subset(
                blank, self.count, Criterion("D"), base=blank[0], spacing=self.spacing
            )
            is None
        ):
            raise InputError(
                f"spacing: found no room for {self.count} sensors that are {design.spacing} apart"
            )

    def _windows(self, problem: PdeProblem) -> list[tuple[float, float]]:
        length, duration = self.design.window, problem.duration
        if length is None:
            return [(0.0, float(duration))]
        if length > duration:
            raise InputError(f"window: {length} is longer than the duration, {duration}")
        # Starts are a round number of hours or days apart, where the study has units.
        step = max(length / 8, (duration - length) / _WINDOWS)
        if not problem.study.dimensionless:
            unit = max(size for size in (0.0, 60.0, 3600.0, 86400.0) if size <= 2 * step)
            step = np.ceil(step / unit) * unit if unit else step
        return [
            (start, start + length)
            for start in np.union1d(np.arange(0, duration - length, step), duration - length)
        ]

    def relative(self, fisher: np.ndarray) -> np.ndarray:
        """From (..., row, parameter, parameter), the matrices for relative errors in `names`."""
        if self.names == self.parameters:
            return fisher * self.scales[:, :, None] * self.scales[:, None, :]
        return np.asarray(self.aims.to_parameters.swapaxes(1, 2) @ fisher @ self.aims.to_parameters)

    def in_all(self, fisher: np.ndarray) -> np.ndarray:
        """The like for the information of one run, once all that is known besides is added to it."""
        return np.asarray(self.relative(fisher + self.prior) + self.elsewhere)

    def given(self, other_runs: Sequence[Setup], information: np.ndarray) -> "Question":
        """The question of one run, when others will be made too."""
        question = copy.copy(self)
        question.other_runs, question.elsewhere = other_runs, information
        return question

    def choose(
        self,
        each: SandwichInformation,
        *,
        rows: slice | None = None,
        count: int | None = None,
        best: np.ndarray | None = None,
        fixed: Sequence[int] = (),
    ) -> Choice | None:
        """The best sensors, from the matrices (sensor of `pool`, row, parameter, parameter), judged on `rows`.

        `fixed` are parameters of interest that are taken as known.
        """
        rows, count, each = (
            rows or self.samples,
            self.count if count is None else count,
            each.map(self.relative),
        )
        installed, prior_information = len(self.installed), self.in_all(0 * self.prior)
        base, candidates = (
            prior_information + each[:installed].sum().effective_fisher,
            each[installed:].effective_fisher,
        )
        picked, bound = list(range(count)), 1.0
        fisher, free = base + candidates.sum(axis=0), None
        # A singular problem is judged on the part that can be identified, first with all sensors, then with these.
        for _ in range(2):
            open_ = ~np.isin(np.arange(len(self.names)), [*fixed, *self.fixed])
            narrower = identifiable_subset(fisher[rows][0] * np.outer(open_, open_), self.kept)
            if not narrower or (free is not None and len(narrower) >= len(free)):
                break
            free = narrower
            parts = (restrict(part, free, self.kept) for part in (candidates[:, rows], base[rows]))
            found = select_subset(
                next(parts),
                count,
                Criterion(self.design.criterion, len(free), best_log_values=best),
                base=next(parts),
                spacing=self.spacing,
            )
            if found is None:
                return None
            picked, bound = found.indices, found.efficiency_bound
            fisher = base + candidates[picked].sum(axis=0)
        used = [*range(installed), *(installed + i for i in picked)]
        fisher, merit = prior_information + each[used].sum().effective_fisher, (0, 0.0)
        if free:
            objective = Criterion(self.design.criterion, len(free), best_log_values=best)
            merit = (
                len(free),
                float(objective(restrict(fisher[rows], free, self.kept))),
            )
        return Choice(self.installed + [self.candidates[i] for i in picked], fisher, bound, merit)

    def excess(self, extremes: Mapping[str, np.ndarray], tolerance: float) -> np.ndarray:
        """How far (..., row, 2) extremes pass the limits, beyond the solve's own error: (..., limit, 2)."""
        passed = []
        for field, (low, high) in self.design.limits.items():
            lowest, highest = (
                extremes[field][..., 0].min(axis=-1),
                extremes[field][..., 1].max(axis=-1),
            )
            slack = 0.1 * tolerance * (highest - lowest) + 1e-9 * max(abs(low), abs(high))
            passed.append(np.stack([low - lowest - slack, highest - high - slack], axis=-1))
        return np.stack(passed, axis=-2)
