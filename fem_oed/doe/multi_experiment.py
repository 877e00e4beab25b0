"""A design of several experiments: an exact design on the plans of a table.

Given the other experiments, each one is an ordinary design with more prior information. So the
local searches and the diagnostics serve it unchanged, one experiment at a time.

Each experiment has shared offsets of its own, which are marginalised from the sum of its sensors'
matrices. What remains adds up over the experiments, but not over the sensors. So if there are few
ways to choose the sensors, each is listed with its joint matrix. Otherwise a *surrogate* gives a
first choice and a bound, as under a pilot's noise: it lets all the experiments have the same
offsets, which can only add information. offset_bound.py gives a second bound.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fem_oed.doe.design_problem import DesignProblem, Setup
from fem_oed.doe.offset_bound import greatest_height
from fem_oed.doe.plan_table import PlanTable
from fem_oed.doe.results import Robustness
from fem_oed.doe.robust import efficiencies, robustness_of
from fem_oed.doe.scoring import Scores
from fem_oed.doe.sensor_choice import (
    LEAST_IMPROVEMENT,
    choose_for_each_plan,
    exchange_sensors,
    joint_efficiency_bound,
    select_on_identifiable_part,
)
from fem_oed.errors import InputError
from fem_oed.stats import (
    DesignPoint,
    ExactDesign,
    SandwichInformation,
    restrict,
    select_experiments,
)

_MOST_NUMBERS = 50_000_000  # in the matrices of one design: 400 MB
_MOST_LISTED = 20_000  # joint matrices, each of one subset of the sensors in one setting and sample


def require_room(designs: Sequence[DesignProblem], plans: int) -> None:
    """Refuse a design of several experiments if too much would have to be kept of each plan."""
    for i, design in enumerate(designs):
        matrices = plans * len(design.windows) * len(design.pool.sensors) * len(design.samples)
        limit = _MOST_NUMBERS // (len(design.names) + len(design.shared_offsets)) ** 2
        if design.entry.experiments > 1 and matrices > limit:
            raise InputError(
                f"designs[{i}].experiments: plans x windows x sensors x samples make {matrices:,} "
                f"Fisher matrices to keep, and the limit is {limit:,}; use fewer of one"
            )


class ExperimentSet:
    """The best set of experiments among the feasible plans of one design's table.

    A *setting*, as `stats.select_experiments` calls it, is a feasible plan with one window.

    Attributes:
        efficiency_bound: A lower bound on criterion(chosen) / criterion(best possible),
            from 0 to 1.
    """

    def __init__(self, design: DesignProblem, table: PlanTable) -> None:
        self._design, self._table = design, table
        self._feasible = np.flatnonzero(Scores(design, table).feasibility.feasible)
        self._prior = design.base_information
        by_sensor = table.choices[0].by_sensor  # (plan, window, part, sensor, ...)
        self._by_window = [
            SandwichInformation(*by_plan.swapaxes(0, 1)) for by_plan in by_sensor.swapaxes(0, 1)
        ]
        by_setting = by_sensor[self._feasible].reshape(-1, *by_sensor.shape[2:])
        self._settings = SandwichInformation(*by_setting.swapaxes(0, 1)).map(design.relative)

        by_setting = design.without_shared_offsets(self._settings.nominal_fisher.sum(axis=1))
        fisher_of_all = self._prior + by_setting.sum(axis=0)
        _, chosen = select_on_identifiable_part(design, fisher_of_all[0], self._select_for)
        if chosen is None:  # Nothing can be identified, so any set is as good as any other.
            chosen, _ = self._select_for([0])
        self.efficiency_bound = chosen.efficiency_bound
        self._setups = [self._setup(point) for point in chosen.points]
        self._information = [self._information_of(point) for point in chosen.points]

    def design_of(self, experiment: int) -> DesignProblem:
        """Return the design problem of one experiment, given the others."""
        others = [i for i in range(len(self._setups)) if i != experiment]
        return replace(
            self._design,
            other_experiments=[self._setups[i] for i in others],
            other_information=np.sum([self._information[i] for i in others], axis=0),
        )

    def scores(self, experiment: int) -> Scores:
        """Score the whole set, with each plan of the table in the place of one experiment."""
        design, bests = self.design_of(experiment), self._maximin_bests()
        choices = choose_for_each_plan(design, self._by_window, len(self._table), bests)

        # Under the experiment's own plan, that choice may fall short of the sensors that it has.
        setup = self._setups[experiment]
        plan = int(np.argmax((self._table.plans == setup.plan).all(axis=1)))
        known = self._prior + design.other_information + self._information[experiment]
        criterion, judged = design.criterion(len(self._free), bests), design.judged_samples
        known_value = criterion.combine(self._log_values(known)[judged])
        if known_value >= criterion.combine(self._log_values(choices.fisher[plan])[judged]):
            choices.fisher[plan] = known
            choices.sensors[plan] = setup.sensors
            choices.window_start[plan] = setup.window[0]

        sample_bests = self._sample_bests if design.entry.robust else None
        return Scores(design, self._table.with_choices(choices), sample_bests=sample_bests)

    def update(self, experiment: int, total: np.ndarray) -> None:
        """Take note of an experiment's final form, by the relative information of the whole set."""
        others = self.design_of(experiment).other_information
        self._information[experiment] = total - self._prior - others

    def robustness(self, scores: Scores, log_values: np.ndarray) -> Robustness | None:
        """Compare the set with the set that is best for the guess, as `robustness_of` does."""
        robustness = robustness_of(scores, log_values)
        if robustness is None:
            return None
        first_plans = np.array([self._setup(each.points[0]).plan for each in self._tailored_sets])
        nominal_log_values = self._log_values(self._total(self._tailored_sets[0]))
        return replace(
            robustness,
            own_best=first_plans[1:],
            nominal_variables=self._design.problem.variables_of(first_plans[0]),
            nominal_efficiency=efficiencies(scores, nominal_log_values),
        )

    def _select_for(self, free: list[int]) -> tuple[ExactDesign, np.ndarray]:
        """Judge by these parameters from here on, and return the best set and its matrix."""
        design, self._free = self._design, free
        samples = range(len(design.samples) if design.entry.robust else 0)
        self._tailored_sets = [self._select(slice(i, i + 1)) for i in samples]
        self._sample_bests = np.array(
            [self._log_values(self._total(self._tailored_sets[i]))[i] for i in samples]
        )
        chosen = self._select(design.judged_samples, self._maximin_bests())
        return chosen, self._total(chosen)[0]

    def _maximin_bests(self) -> np.ndarray | None:
        design = self._design
        return self._sample_bests[design.judged_samples] if design.is_maximin else None

    def _select(self, samples: slice, best_log_values: np.ndarray | None = None) -> ExactDesign:
        design, installed = self._design, len(self._design.pool.installed)

        def judged_part(fisher: np.ndarray) -> np.ndarray:
            return restrict(fisher[..., samples, :, :], self._free, design.n_interest)

        criterion = design.criterion(len(self._free), best_log_values)
        select = partial(
            select_experiments,
            n_experiments=design.entry.experiments,
            criterion=criterion,
        )
        sensors_add_up = not (self._settings.has_excess or design.shared_offsets)
        if not sensors_add_up and (subsets := self._few_subsets()):
            # Each subset has one joint matrix in each setting, and those add up.
            joint = np.stack([self._joint_by_setting(subset) for subset in subsets], axis=1)
            found = select(judged_part(joint), base=judged_part(self._prior))
            points = [replace(each, subset=subsets[each.subset[0]]) for each in found.points]
            return replace(found, points=points)

        base = design.with_offset_priors(self._prior, design.entry.experiments)
        candidates = self._settings[:, installed:].effective_fisher
        always_observed = self._settings[:, :installed].sum(axis=1).effective_fisher
        found = select(
            judged_part(candidates),
            base=judged_part(base),
            subset_size=design.pool.count,
            always_observed=judged_part(always_observed),
            spacing=design.pool.spacing,
        )
        if sensors_add_up:
            return found

        # That selection added up the sensors' matrices, which is only a surrogate here.
        def log_criterion(fisher: np.ndarray) -> np.ndarray:
            return criterion(judged_part(fisher))

        surrogate = base
        for point in found.points:
            chosen = candidates[point.setting, list(point.subset)]
            surrogate = surrogate + always_observed[point.setting] + chosen.sum(axis=0)
        points, value = self._exchange(found.points, log_criterion)
        surrogate_value = float(log_criterion(surrogate))
        bound = joint_efficiency_bound(found.efficiency_bound, surrogate_value, value)
        if design.shared_offsets:
            total = self._total(ExactDesign(points, bound))
            plane = criterion.supporting_hyperplane(judged_part(total))
            with_priors = always_observed + design.with_offset_priors(np.zeros_like(self._prior))
            height = greatest_height(
                plane, judged_part(candidates), judged_part(with_priors), design.pool.count
            )
            height_of_prior = float(plane.heights(judged_part(self._prior)))
            most = plane.bound(height_of_prior + design.entry.experiments * height)
            bound = max(bound, min(math.exp(value - most), 1.0))
        return ExactDesign(points, bound)

    def _few_subsets(self) -> list[tuple[int, ...]]:
        """Return all the subsets of the candidates that keep the spacing, or none if too many."""
        design, pool = self._design, self._design.pool
        if pool.count == len(pool.candidates):
            return [tuple(range(pool.count))]
        settings = len(self._settings.nominal_fisher)
        matrices = math.comb(len(pool.candidates), pool.count) * settings * len(design.samples)
        if not design.shared_offsets or matrices > _MOST_LISTED:
            return []
        subsets = np.array(list(itertools.combinations(range(len(pool.candidates)), pool.count)))
        first, second = np.triu_indices(pool.count, 1)
        conflicts = pool.spacing.conflicts(subsets[:, first], subsets[:, second])
        return [tuple(subset) for subset in subsets[~conflicts.any(axis=1)].tolist()]

    def _joint_by_setting(self, subset: Sequence[int]) -> np.ndarray:
        """Return what one experiment with some of the candidates tells, in each setting."""
        summed = self._settings[:, self._design.pool.positions_of(subset)].sum(axis=1)
        return self._design.without_shared_offsets(summed.effective_fisher)

    def _exchange(
        self, points: Sequence[DesignPoint], log_criterion: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[list[DesignPoint], float]:
        """Improve each experiment in turn, until none gains. Return them with their criterion."""
        points, value = list(points), -np.inf
        while True:
            value_before = value
            for i, point in enumerate(points):
                others = sum(map(self._information_of, points[:i] + points[i + 1 :]), self._prior)
                points[i], value = self._improve(point, others, log_criterion)
            if not value > value_before + LEAST_IMPROVEMENT:
                return points, value

    def _improve(
        self,
        point: DesignPoint,
        others: np.ndarray,
        log_criterion: Callable[[np.ndarray], np.ndarray],
    ) -> tuple[DesignPoint, float]:
        """Give an experiment the best setting for its sensors, and then exchange its sensors."""
        pool = self._design.pool

        def with_others(joint: np.ndarray) -> np.ndarray:
            return log_criterion(others + self._design.without_shared_offsets(joint))

        setting = int(log_criterion(others + self._joint_by_setting(point.subset)).argmax())
        subset, value = exchange_sensors(pool, self._settings[setting], point.subset, with_others)
        return DesignPoint(setting, tuple(subset)), value

    def _log_values(self, fisher: np.ndarray) -> np.ndarray:
        criterion = self._design.criterion(len(self._free))
        return criterion.log_values(restrict(fisher, self._free, self._design.n_interest))

    def _information_of(self, point: DesignPoint) -> np.ndarray:
        sensors = self._design.pool.positions_of(point.subset)
        summed = self._settings[point.setting][sensors].sum()
        return self._design.without_shared_offsets(summed.effective_fisher)

    def _total(self, experiments: ExactDesign) -> np.ndarray:
        return np.asarray(sum(map(self._information_of, experiments.points), self._prior))

    def _setup(self, point: DesignPoint) -> Setup:
        design = self._design
        plan, window = divmod(point.setting, len(design.windows))
        sensors = [design.pool.sensors[i] for i in design.pool.positions_of(point.subset)]
        return Setup(self._table.plans[self._feasible[plan]], sensors, design.windows[window])
