"""Simulate plans for all of a study's designs at once, and keep a few numbers of each."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fem_oed.doe.design_problem import DesignProblem, Setup
from fem_oed.doe.pilot_noise import sensor_information
from fem_oed.doe.plan_table import Choices, PlanTable
from fem_oed.doe.scoring import Scores
from fem_oed.doe.sensor_choice import choose_for_each_plan
from fem_oed.model import Failure, ModelFactory, Request, Requirement, Response, Window
from fem_oed.runtime import Job
from fem_oed.stats import SandwichInformation

_LEAST_TASKS = 5  # so that even a small sweep is shared among a few ranks, and shows its progress


class Sweep:
    """One model that serves several designs, and the `PlanTable` that it fills.

    A design is given by its index in `designs`. Making a sweep is collective.

    Attributes:
        designs: The design problems.
        problem: Their study.
        job: The ranks that share the work.
        make_model: Makes further models.
        model: Differentiates by every parameter that is unknown in any design.
        samples: The distinct parameter samples of all the designs, with shape (sample, parameter).
        solves: How many cases have been simulated so far.
    """

    def __init__(
        self, designs: Sequence[DesignProblem], job: Job, make_model: ModelFactory
    ) -> None:
        self.designs = list(designs)
        self.problem = designs[0].problem
        self.job = job
        self.make_model = make_model
        self.solves = 0
        self._last_lone_case: tuple[np.ndarray, Response] | None = None

        all_samples = np.vstack([design.samples for design in designs])
        self.samples, indices = np.unique(all_samples, axis=0, return_inverse=True)
        ends = np.cumsum([len(design.samples) for design in designs])
        self._samples_of = np.split(indices.ravel(), ends[:-1])

        unknown = {name for design in designs for name in design.parameters}
        self._parameters = tuple(name for name in self.problem.study.parameters if name in unknown)
        limits: dict[str, list[tuple[float, float]]] = {}
        for design in designs:
            for field, ends_of_field in design.entry.limits.items():
                limits.setdefault(field, []).append(ends_of_field)
        requirements = tuple(self.requirement(d) for d in range(len(designs)))
        self._offsets = tuple(
            dict.fromkeys(name for design in designs for name in design.shared_offsets)
        )
        request = Request(
            self._parameters, designs[0].probes, requirements, limits, shared_offsets=self._offsets
        )
        self.model = job.in_turn(lambda: make_model(self.problem, request))

    def for_design(self, design: DesignProblem) -> "Sweep":
        """Return a sweep for one design problem alone, which is its design 0. Collective."""
        return Sweep([design], self.job, self.make_model)

    def columns(self, d: int) -> list[int]:
        """Return where a design's parameters are among the model's."""
        return [self._parameters.index(name) for name in self.designs[d].parameters]

    def fisher_columns(self, d: int) -> list[int]:
        """Return where a design's parameters and shared offsets are in the model's matrices."""
        offsets = [self._offsets.index(name) for name in self.designs[d].shared_offsets]
        return self.columns(d) + [len(self._parameters) + offset for offset in offsets]

    def requirement(self, d: int) -> Requirement:
        """Return what must be accurate for a design's Fisher matrices to be so."""
        design = self.designs[d]
        blocks = [1 + column for column in self.columns(d)]
        return Requirement(design.pool.sensors, blocks, summed=not design.entry.choose)

    def cases(self, plans: np.ndarray) -> np.ndarray:
        """Return every sample under every plan, with the samples varying fastest."""
        return self.problem.cases(plans[:, None], self.samples)

    def tasks(self, plans: np.ndarray) -> list[np.ndarray]:
        """Return the plans' indices, in groups that batch well and leave several to share out."""
        even_share = len(plans) * len(self.samples) // _LEAST_TASKS
        cases_per_task = min(max(even_share, self.model.least_batch), self.model.batch_size)
        plans_per_task = max(cases_per_task // len(self.samples), 1)
        return self.model.batches(self.problem.cases(plans), plans_per_task)

    def evaluate(self, cases: np.ndarray) -> Response:
        """Return `model.evaluate(cases)`, without simulating a lone case twice in a row.

        A study of one plan needs that plan for its table, its rank and its diagnostics. The kept
        response is what a new simulation would give, so it does not matter which rank has it.
        """
        if len(cases) > 1:
            return self.model.evaluate(cases)
        if not self._last_lone_case or not np.array_equal(cases, self._last_lone_case[0]):
            self._last_lone_case = cases, self.model.evaluate(cases)
        return self._last_lone_case[1]

    def run(
        self,
        plans: np.ndarray,
        stage: str = "plans",
        best_log_values: Mapping[int, np.ndarray | None] | None = None,
    ) -> PlanTable:
        """Simulate plans to the tolerance, and choose each design's sensors. Collective.

        The tasks do not depend on the number of ranks, so neither do the results.

        Args:
            plans: Shape (plan, variable).
            stage: What the progress display calls this work.
            best_log_values: Each sample's best, for the designs whose criterion is maximin.
        """
        tasks = self.tasks(plans)

        def work(task: int) -> PlanTable:
            own = plans[tasks[task]]
            return self.tabulate(own, self.evaluate(self.cases(own)), best_log_values)

        tables = self.job.share(stage, [len(task) for task in tasks], work)
        self.solves += len(plans) * len(self.samples)
        return PlanTable.joined(tables, np.argsort(np.concatenate(tasks)))

    def of_design(self, d: int, table: PlanTable) -> PlanTable:
        """Return the part of a table that concerns one design."""
        return table.of_design(d, self._samples_of[d])

    def scores(self, d: int, table: PlanTable, *, like: Scores | None = None) -> Scores:
        """Score a table's plans for one design. See `Scores` for `like`."""
        return Scores(self.designs[d], self.of_design(d, table), like=like)

    def tabulate(
        self,
        plans: np.ndarray,
        response: Response,
        best_log_values: Mapping[int, np.ndarray | None] | None = None,
    ) -> PlanTable:
        """Return the table of some plans, from the response to their `cases`."""
        # The designs that read the whole duration with the stated noise share their matrices.
        plain = [each for each in self.designs if not each.entry.window and not each.pilot_noise]
        shared_sensors = sorted({i for design in plain for i in design.pool.sensors})
        shared = self._by_plan(response.fisher(shared_sensors))
        choices = []
        for d, design in enumerate(self.designs):
            by_window: Iterable[SandwichInformation]
            if design in plain:
                own = shared[:, np.searchsorted(shared_sensors, design.pool.sensors)]
                by_window = [SandwichInformation(self._restricted(d, own))]
            else:
                by_window = (
                    self.information(d, response, design.pool.sensors, window)
                    for window in design.windows
                )
            best = best_log_values.get(d) if best_log_values else None
            choices.append(_choices(design, by_window, len(plans), best))
        return self._outcomes(plans, response).with_choices(*choices)

    def tabulate_setup(
        self, setup: Setup, plans: np.ndarray, response: Response, efficiency_bound: float = 1.0
    ) -> PlanTable:
        """Return the table of some plans for design 0, all with one setup's sensors and window."""
        information = self.information(0, response, setup.sensors, setup.window)
        fisher = self.designs[0].posterior_information(information.sum(axis=1).effective_fisher)
        choices = Choices(
            fisher=fisher,
            sensors=np.tile(setup.sensors, (len(plans), 1)),
            efficiency_bound=np.full(len(plans), efficiency_bound),
            window_start=np.full(len(plans), setup.window[0]),
            tailored=fisher,
            for_guess=fisher,
            by_sensor=np.empty((len(plans), 0)),
        )
        return self._outcomes(plans, response).with_choices(choices)

    def information(
        self, d: int, response: Response, sensors: Sequence[int], window: Window
    ) -> SandwichInformation:
        """Return a design's information, of shape (plan, sensor, sample, parameter, parameter)."""
        information = sensor_information(response, sensors, window, self.designs[d].pilot_noise)
        return information.map(lambda matrices: self._restricted(d, self._by_plan(matrices)))

    def _by_plan(self, matrices: np.ndarray) -> np.ndarray:
        """Reshape (case, sensor, ...) to (plan, sensor, sample, ...)."""
        samples = len(self.samples)
        shape = (len(matrices) // samples, samples, *matrices.shape[1:])
        return matrices.reshape(shape).swapaxes(1, 2)

    def _restricted(self, d: int, matrices: np.ndarray) -> np.ndarray:
        """Pick a design's samples and parameters from (..., sample, parameter, parameter)."""
        own = self.fisher_columns(d)
        samples, rows, columns = np.ix_(self._samples_of[d], own, own)
        return matrices[..., samples, rows, columns]

    def _outcomes(self, plans: np.ndarray, response: Response) -> PlanTable:
        """Return the table of how the simulations went, as yet without choices."""
        shape = (len(plans), len(self.samples))
        failures: dict[int, dict[int, Failure]] = {}
        for case, failure in response.failures.items():
            plan, sample = divmod(int(case), len(self.samples))
            failures.setdefault(plan, {})[sample] = failure
        events, limited = response.events, self.model.request.limits
        return PlanTable(
            plans=plans,
            failures=failures,
            errors=response.errors.reshape(shape),
            condensation=np.array([each.condensation for each in events]).reshape(shape),
            frost=np.array([each.frost for each in events]).reshape(shape),
            extremes={field: response.extremes(field).reshape(*shape, 2) for field in limited},
        )


def _choices(
    design: DesignProblem,
    by_window: Iterable[SandwichInformation],
    plans: int,
    best_log_values: np.ndarray | None,
) -> Choices:
    """Choose for each plan. For a design of several experiments, keep each sensor's matrices."""
    if design.entry.experiments == 1:
        return choose_for_each_plan(design, by_window, plans, best_log_values)
    by_window = list(by_window)
    choices = choose_for_each_plan(design, by_window, plans, best_log_values)
    parts = [
        [part for part in (each.nominal_fisher, each.excess_meat) if part is not None]
        for each in by_window
    ]
    return replace(choices, by_sensor=np.moveaxis(np.array(parts), 2, 0))
