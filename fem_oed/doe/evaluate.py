"""Solve plans for all of a study's designs at once, and keep a few numbers of each."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fem_oed.doe.design_problem import Question, Setup
from fem_oed.doe.pilot_noise import information_under
from fem_oed.doe.plan_table import Choices, PlanTable
from fem_oed.errors import InputError
from fem_oed.model import Requirement
from fem_oed.problem import PdeProblem, expand_sensors
from fem_oed.runtime import Job
from fem_oed.solver import Solved, Solver, SolverRequest, by_likeness
from fem_oed.solver.instruments import Instruments
from fem_oed.stats import SandwichInformation

_LEAST_TASKS = 5
_ALL_ROWS = -1
_NO_MERIT = (-1, 0.0)  # a rank below that of any choice


def questions_of(problem: PdeProblem) -> tuple[Instruments, list[Question]]:
    """The study's sensors and designs, checked."""
    if not problem.study.designs:
        raise InputError("designs: the study has no [[designs]]")
    probes, questions = expand_sensors(problem), []
    for i, design in enumerate(problem.study.designs):
        try:
            questions.append(Question(problem, design, probes))
        except InputError as error:
            raise InputError(f"designs[{i}].{error}") from None
    return Instruments(probes), questions


class Sweep:
    """The solver for some designs, and the `PlanTable` that it fills. A *row* is a set of parameter values."""

    def __init__(
        self, problem: PdeProblem, instruments: Instruments, questions: Sequence[Question], job: Job
    ) -> None:
        self.problem, self.instruments, self.questions, self.job = (
            problem,
            instruments,
            questions,
            job,
        )
        wanted = {name for question in questions for name in question.parameters}
        self.tangents = tuple(name for name in problem.study.parameters if name in wanted)
        self.rows, row = np.unique(
            np.vstack([question.rows for question in questions]), axis=0, return_inverse=True
        )
        self.rows_of = np.split(
            row.ravel(), np.cumsum([len(question.rows) for question in questions])[:-1]
        )
        self.columns_of = [
            [self.tangents.index(name) for name in question.parameters] for question in questions
        ]
        limits: dict[str, list[tuple[float, float]]] = {}
        for question in questions:
            for field, ends in question.design.limits.items():
                limits.setdefault(field, []).append(ends)
        demands = tuple(self.demand(design) for design in range(len(questions)))
        request = SolverRequest(
            self.tangents, instruments.probes, demands, limits, instruments.information
        )
        self.solver = Solver(problem, request, job.group, progress=job.report_solve)
        self.solves = 0

    def demand(self, design: int) -> Requirement:
        """What must be accurate for a design's Fisher matrices to be."""
        question = self.questions[design]
        blocks = [1 + column for column in self.columns_of[design]]
        return Requirement(question.pool, blocks, summed=not question.design.choose)

    def cases(self, plans: np.ndarray) -> np.ndarray:
        """Every row under every plan, the rows varying fastest."""
        return self.problem.cases(plans[:, None], self.rows)

    def tasks(self, plans: np.ndarray) -> list[np.ndarray]:
        """The plans' indices, in groups large enough to batch well and small enough to leave several to share out."""
        share = len(plans) * len(self.rows) // _LEAST_TASKS
        cases = min(max(share, self.solver.least_batch), self.solver.batch_size)
        return by_likeness(self.problem, self.problem.cases(plans), max(cases // len(self.rows), 1))

    def run(
        self, plans: np.ndarray, label: str = "plans", best: Mapping[int, np.ndarray] = {}
    ) -> PlanTable:
        """The table of (plan, variable). Collective. Tasks do not depend on the number of ranks, so nor do results."""
        tasks = self.tasks(plans)

        def work(task: int) -> PlanTable:
            own = plans[tasks[task]]
            return self.tabulate(own, self.solver.solve(self.cases(own)), best)

        tables = self.job.share(label, [len(task) for task in tasks], work)
        self.solves += len(plans) * len(self.rows)
        return PlanTable.joined(tables, np.argsort(np.concatenate(tasks)))

    def information(
        self, solved: Solved, plans: int, sensors: Sequence[int], window: tuple[float, float]
    ) -> np.ndarray:
        """(plan, sensor, row, tangent, tangent); zero for a case that failed."""
        each = np.zeros(
            (plans * len(self.rows), len(sensors), len(self.tangents), len(self.tangents))
        )
        for part in solved.parts:
            each[part.cases] = self.instruments.information(part.trace, sensors, *window)
        return each.reshape(plans, len(self.rows), *each.shape[1:]).swapaxes(1, 2)

    def of_design(self, each: np.ndarray, design: int) -> np.ndarray:
        """A design's rows and parameters of (..., row, tangent, tangent)."""
        rows, down, across = np.ix_(
            self.rows_of[design], self.columns_of[design], self.columns_of[design]
        )
        return each[..., rows, down, across]

    def for_design(
        self,
        solved: Solved,
        plans: int,
        sensors: Sequence[int],
        window: tuple[float, float],
        design: int,
    ) -> SandwichInformation:
        """`information`, for a design's rows and parameters, and under the noise of its pilot fit, if it has one."""
        if not (pilot := self.questions[design].pilot):
            return SandwichInformation(
                self.of_design(self.information(solved, plans, sensors, window), design)
            )
        both = np.zeros(
            (2, plans * len(self.rows), len(sensors), len(self.tangents), len(self.tangents))
        )
        for part in solved.parts:
            found = information_under(pilot, self.instruments, part.trace, sensors, window)
            both[:, part.cases] = found.nominal_fisher, found.excess_meat
        both = both.reshape(2, plans, len(self.rows), *both.shape[2:]).swapaxes(2, 3)
        return SandwichInformation(*self.of_design(both, design))

    def conditions(self, plans: np.ndarray, solved: Solved) -> PlanTable:
        """The table of the plans' solved `cases`, as yet without choices."""
        shape, count = (len(plans), len(self.rows)), len(plans) * len(self.rows)
        reasons = [
            solved.failures[case].reason if case in solved.failures else "" for case in range(count)
        ]
        ranges = {}
        for field in self.solver.request.limits:
            ends = np.zeros((count, 2))
            for part in solved.parts:
                ends[part.cases] = part.trace.range(field)
            ranges[field] = ends.reshape(*shape, 2)
        cautions = solved.cautions(count)
        return PlanTable(
            plans=plans,
            reasons=np.array(reasons).reshape(shape),
            errors=solved.errors(count).reshape(shape),
            condensation=np.array([each.condensation for each in cautions]).reshape(shape),
            frost=np.array([each.frost for each in cautions]).reshape(shape),
            ranges=ranges,
        )

    def under(
        self, setup: Setup, plans: np.ndarray, solved: Solved, bound: float = 1.0
    ) -> PlanTable:
        """For a sweep of one design: the table of the plans' solved `cases`, with a setup's sensors and window."""
        each = self.for_design(solved, len(plans), setup.sensors, setup.window, 0)
        fisher = self.questions[0].in_all(each.sum(axis=1).effective_fisher)
        choices = Choices(
            fisher=fisher,
            sensors=np.tile(setup.sensors, (len(plans), 1)),
            bound=np.full(len(plans), bound),
            window=np.full(len(plans), setup.window[0]),
            own=fisher,
            guess=fisher,
            each=np.empty((len(plans), 0)),
        )
        return self.conditions(plans, solved).with_choices(choices)

    def alone(self, question: Question) -> "Sweep":
        """A sweep for just this question. Collective."""
        return self.job.in_turn(lambda: Sweep(self.problem, self.instruments, [question], self.job))

    def tabulate(
        self, plans: np.ndarray, solved: Solved, best: Mapping[int, np.ndarray] = {}
    ) -> PlanTable:
        """The table of the plans' solved `cases`. `best` has each row's best score, for designs on the worst case."""
        plain = [
            question
            for question in self.questions
            if not question.design.window and not question.pilot
        ]
        used = sorted({i for question in plain for i in question.pool})
        whole = self.information(solved, len(plans), used, (0.0, np.inf))
        choices = []
        for design, question in enumerate(self.questions):
            windows: Iterable[SandwichInformation]
            if question in plain:
                windows = [
                    SandwichInformation(
                        self.of_design(whole[:, np.searchsorted(used, question.pool)], design)
                    )
                ]
            else:
                windows = (
                    self.for_design(solved, len(plans), question.pool, w, design)
                    for w in question.windows
                )
            windows = list(windows) if question.design.experiments > 1 else windows
            choices.append(choices_of(question, windows, len(plans), best.get(design)))
            if question.design.experiments > 1:
                parts = [
                    [each.nominal_fisher]
                    if each.excess_meat is None
                    else [each.nominal_fisher, each.excess_meat]
                    for each in windows
                ]
                choices[-1] = replace(choices[-1], each=np.moveaxis(np.array(parts), 2, 0))
        return self.conditions(plans, solved).with_choices(*choices)


def choices_of(
    question: Question, windows: Iterable[SandwichInformation], plans: int, best: np.ndarray | None
) -> Choices:
    """The best sensors and window under each plan, from each window's (plan, sensor, row, parameter, parameter)."""
    size, rows = len(question.names), len(question.rows)
    own_rows = rows if question.design.robust else 0
    found = Choices(
        fisher=np.zeros((plans, rows, size, size)),
        sensors=np.tile(question.pool[: len(question.installed) + question.count], (plans, 1)),
        bound=np.ones(plans),
        window=np.zeros(plans),
        own=np.zeros((plans, own_rows, size, size)),
        guess=np.zeros((plans, own_rows, size, size)),
        each=np.empty((plans, 0)),
    )
    if not question.design.choose and not question.design.window:
        (each,) = windows
        found.fisher[:] = question.in_all(each.sum(axis=1).effective_fisher)
        found.own[:] = found.guess[:] = found.fisher[:, :own_rows]
        return found
    merits: dict[tuple[int, int], tuple[int, float]] = {}
    for (opening, _), each in zip(question.windows, windows, strict=True):
        for plan, row in itertools.product(range(plans), (_ALL_ROWS, *range(own_rows))):
            if row == _ALL_ROWS:
                choice = question.choose(each[plan], best=best)
            else:
                choice = question.choose(each[plan], rows=slice(row, row + 1))
            if choice is None or choice.merit <= merits.get((plan, row), _NO_MERIT):
                continue
            merits[plan, row] = choice.merit
            if row == _ALL_ROWS:
                found.fisher[plan], found.sensors[plan] = choice.fisher, choice.sensors
                found.bound[plan], found.window[plan] = choice.bound, opening
            else:
                found.own[plan, row] = choice.fisher[row]
            if row == 0:
                found.guess[plan] = choice.fisher
    return found
