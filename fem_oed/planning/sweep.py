"""Solve plans for all of a study's designs at once, and keep a few numbers of each."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from fem_oed.errors import InputError
from fem_oed.parallel import Job
from fem_oed.planning.information import Instruments
from fem_oed.planning.question import Question
from fem_oed.solver.probes import Demand, Request, expand_sensors
from fem_oed.solver.problem import Problem
from fem_oed.solver.schedule import by_likeness
from fem_oed.solver.solver import Solved, Solver
from fem_oed.storage import Record

_TASKS = 8


def questions_of(problem: Problem) -> tuple[Instruments, list[Question]]:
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
    """The solver for some designs, and the table that it fills.

    The table is a Record of arrays whose first axis is the plan: "reason" (row; empty unless it failed),
    "range/FIELD" (row, 2), and for design number i: "i/fisher" (row, parameter, parameter), "i/sensors",
    "i/bound" and "i/window". A robust design adds "i/own", each row's matrix under the sensors that suit that
    row alone, and "i/guess", under those that suit the first row.
    """

    def __init__(self, problem: Problem, instruments: Instruments, questions: Sequence[Question], job: Job) -> None:
        self.problem, self.instruments, self.questions, self.job = problem, instruments, questions, job
        wanted = {name for question in questions for name in question.names}
        self.tangents = tuple(name for name in problem.study.parameters if name in wanted)
        self.rows, row = np.unique(np.vstack([question.rows for question in questions]), axis=0, return_inverse=True)
        self.rows_of = np.split(row.ravel(), np.cumsum([len(question.rows) for question in questions])[:-1])
        self.columns_of = [[self.tangents.index(name) for name in question.names] for question in questions]
        demands = []
        limits: dict[str, list[tuple[float, float]]] = {}
        for d, question in enumerate(questions):
            demands.append(self.demand(d))
            if slopes := [slope for i in question.pool for slope in instruments.slopes[i]]:
                demands.append(Demand(slopes, [0], summed=True))
            for field, ends in question.design.limits.items():
                limits.setdefault(field, []).append(ends)
        request = Request(self.tangents, instruments.probes, tuple(demands), limits)
        self.solver = Solver(problem, request, job.group)
        self.solves = 0

    def demand(self, design: int) -> Demand:
        """What must be accurate for a design's Fisher matrices to be."""
        question = self.questions[design]
        return Demand(question.pool, [1 + i for i in self.columns_of[design]], summed=not question.design.choose)

    def cases(self, plans: np.ndarray) -> np.ndarray:
        """Every row under every plan, the rows varying fastest."""
        return self.problem.cases(plans[:, None], self.rows)

    def tasks(self, plans: np.ndarray) -> list[np.ndarray]:
        """The plans' indices, in groups large enough to batch well and small enough to leave several to share out."""
        cases = min(max(len(plans) * len(self.rows) // _TASKS, self.solver.least_batch), self.solver.batch_size)
        return by_likeness(self.problem, self.problem.cases(plans), max(cases // len(self.rows), 1))

    def run(self, plans: np.ndarray, stage: str = "plans", best: Mapping[int, np.ndarray] = {}) -> Record:
        """The table of (plan, variable). Collective. Tasks do not depend on the number of ranks, so nor do results."""
        tasks = self.tasks(plans)

        def work(task: int) -> Record:
            return self.tabulate(self.solver.solve(self.cases(plans[tasks[task]])), len(tasks[task]), best)

        records = self.job.share(stage, [len(task) for task in tasks], work)
        self.solves += len(plans) * len(self.rows)
        back = np.argsort(np.concatenate(tasks))
        return {key: np.concatenate([record[key] for record in records])[back] for key in records[0]}

    def information(
        self, solved: Solved, plans: int, sensors: Sequence[int], window: tuple[float, float]
    ) -> np.ndarray:
        """(plan, sensor, row, tangent, tangent); zero for a case that failed."""
        each = np.zeros((plans * len(self.rows), len(sensors), len(self.tangents), len(self.tangents)))
        for cases, attempt in solved.parts:
            each[cases] = self.instruments.information(attempt.trace, sensors, self.solver.scales, *window)
        return each.reshape(plans, len(self.rows), *each.shape[1:]).swapaxes(1, 2)

    def of_design(self, each: np.ndarray, design: int) -> np.ndarray:
        """A design's rows and parameters of (..., row, tangent, tangent)."""
        rows, down, across = np.ix_(self.rows_of[design], self.columns_of[design], self.columns_of[design])
        return each[..., rows, down, across]

    def conditions(self, solved: Solved, plans: int) -> Record:
        """The table's "reason" and "range" columns."""
        reasons = [solved.failures.get(case, "") for case in range(plans * len(self.rows))]
        table: Record = {"reason": np.array(reasons).reshape(plans, -1)}
        for field in self.solver.request.limits:
            ends: np.ndarray = np.zeros((len(reasons), 2))
            for cases, attempt in solved.parts:
                ends[cases] = attempt.trace.range(field)
            table[f"range/{field}"] = ends.reshape(plans, -1, 2)
        return table

    def tabulate(self, solved: Solved, plans: int, best: Mapping[int, np.ndarray] = {}) -> Record:
        """The table's rows for solved `cases`."""
        table = self.conditions(solved, plans)
        used = sorted({i for question in self.questions for i in question.pool})
        whole = (0.0, float(self.problem.duration))
        shared = (
            self.information(solved, plans, used, whole) if any(not q.design.window for q in self.questions) else None
        )
        for d, question in enumerate(self.questions):
            if shared is not None and not question.design.window:
                windows = iter([shared[:, np.searchsorted(used, question.pool)]])
            else:
                windows = (self.information(solved, plans, question.pool, window) for window in question.windows)
            found = self._choose(question, (self.of_design(each, d) for each in windows), plans, best.get(d))
            table |= {f"{d}/{key}": value for key, value in found.items()}
        return table

    def _choose(self, question: Question, windows: Iterable[np.ndarray], plans: int, best: np.ndarray | None) -> Record:
        size, rows = len(question.names), len(question.rows)
        fisher = np.zeros((plans, rows, size, size))
        own, guess = (np.zeros_like(fisher) for _ in range(2))
        sensors = np.tile(question.pool[: len(question.installed) + question.count], (plans, 1))
        bound, start = np.ones(plans), np.zeros(plans)
        merits: dict[tuple[int, int], tuple[int, float]] = {}
        for (opening, _), each in zip(question.windows, windows, strict=True):
            if not question.design.choose and not question.design.window:
                fisher[:] = own[:] = guess[:] = question.relative(each.sum(axis=1) + question.prior)
                break
            for plan in range(plans):
                for row in (-1, *range(rows * bool(question.design.robust))):
                    alone = None if row < 0 else slice(row, row + 1)
                    choice = question.choose(each[plan], rows=alone, best=None if alone else best)
                    if choice and choice.merit > merits.get((plan, row), (-1, 0.0)):
                        merits[plan, row] = choice.merit
                        if alone:
                            own[plan, row] = choice.fisher[row]
                            guess[plan] = guess[plan] if row else choice.fisher
                        else:
                            fisher[plan], sensors[plan], bound[plan] = choice.fisher, choice.sensors, choice.bound
                            start[plan] = opening
        found = {"fisher": fisher, "sensors": sensors, "bound": bound, "window": start}
        return found | ({"own": own, "guess": guess} if question.design.robust else {})
