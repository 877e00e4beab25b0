"""A design of several experiments. Given the others, each is an ordinary design with more prior knowledge."""

from dataclasses import replace

import numpy as np

from fem_oed.doe.design_problem import Question, Setup
from fem_oed.doe.evaluate import Sweep, choices_of
from fem_oed.doe.plan_table import PlanTable
from fem_oed.doe.results import Robustness
from fem_oed.doe.scoring import Scores
from fem_oed.errors import InputError
from fem_oed.stats import (
    Criterion,
    DesignPoint,
    SandwichInformation,
    identifiable_subset,
    restrict,
    select_experiments,
)

_MOST_NUMBERS = 50_000_000


def require_room(questions: list[Question], plans: int) -> None:
    """Refuse a design for which too much would have to be kept of each plan."""
    for i, question in enumerate(questions):
        matrices = plans * len(question.windows) * len(question.pool) * len(question.rows)
        if question.design.experiments > 1 and matrices * len(question.names) ** 2 > _MOST_NUMBERS:
            raise InputError(
                f"designs[{i}].experiments: plans x windows x sensors x samples make {matrices:,} Fisher matrices to "
                f"keep, and the limit is {_MOST_NUMBERS // len(question.names) ** 2:,}; use fewer of one"
            )


class RunSet:
    """The best runs among the feasible plans of a table."""

    def __init__(self, sweep: Sweep, design: int, table: PlanTable) -> None:
        self._sweep, self._design, self._table = sweep, design, table
        question = self._question = sweep.questions[design]
        self._single = Scores(sweep, design, table)
        self._feasible = np.flatnonzero(self._single.feasible)
        kept = table.choices[design].each
        self._by_window = [
            SandwichInformation(*kept[:, window].swapaxes(0, 1)) for window in range(kept.shape[1])
        ]
        options = kept[self._feasible].reshape(-1, *kept.shape[2:])
        self._options = SandwichInformation(*options.swapaxes(0, 1)).map(question.relative)
        self._prior = question.in_all(0 * question.prior)

        # A singular problem is judged on the part that can be identified, first with all runs, then with these.
        items: list[DesignPoint] = []
        self._free: list[int] = []
        fisher = self._prior + self._options.nominal_fisher.sum(axis=(0, 1))
        is_open = ~np.isin(np.arange(len(question.names)), question.fixed)
        for _ in range(2):
            narrower = identifiable_subset(fisher[0] * np.outer(is_open, is_open), question.kept)
            if items and len(narrower) >= len(self._free):
                break
            self._free = narrower or [0]
            self._each_rows_best()
            is_worst = question.design.robust and question.design.robust.aim == "worst"
            items, self.bound = self._choose(
                question.samples, self._row_bests[1:] if is_worst else None
            )
            fisher = self._total(items)
        self._setups, self._information = (
            list(map(self._setup, items)),
            list(map(self._of_item, items)),
        )

    def _each_rows_best(self) -> None:
        rows = range(len(self._question.rows) if self._question.design.robust else 0)
        self._own_sets = [self._choose(slice(row, row + 1), None)[0] for row in rows]
        self._row_bests = np.array(
            [self._logs(self._total(self._own_sets[row]))[row] for row in rows]
        )

    def _logs(self, fisher: np.ndarray) -> np.ndarray:
        objective = Criterion(self._question.design.criterion, len(self._free))
        return objective.log_values(restrict(fisher, self._free, self._question.kept))

    def _choose(self, rows: slice, best: np.ndarray | None) -> tuple[list[DesignPoint], float]:
        question, installed = self._question, len(self._question.installed)
        parts = (
            self._options[:, :installed].sum(axis=1).effective_fisher,
            self._options[:, installed:].effective_fisher,
            self._prior,
        )
        fixed, candidates, base = (
            restrict(p[..., rows, :, :], self._free, question.kept) for p in parts
        )

        objective = Criterion(question.design.criterion, len(self._free), best_log_values=best)
        found = select_experiments(
            candidates,
            question.design.experiments,
            objective,
            subset_size=question.count,
            always_observed=fixed,
            base=base,
            spacing=question.spacing,
        )
        return found.points, found.efficiency_bound

    def _sensors(self, item: DesignPoint) -> list[int]:
        """As places in the question's pool."""
        installed = len(self._question.installed)
        return [*range(installed), *(installed + candidate for candidate in item.subset)]

    def _of_item(self, item: DesignPoint) -> np.ndarray:
        return self._options[item.setting][self._sensors(item)].sum().effective_fisher

    def _total(self, items: list[DesignPoint]) -> np.ndarray:
        return np.asarray(sum(map(self._of_item, items), self._prior))

    def _setup(self, item: DesignPoint) -> Setup:
        question, (plan, window) = self._question, divmod(item.setting, len(self._question.windows))
        sensors = [question.pool[i] for i in self._sensors(item)]
        return Setup(self._table.plans[self._feasible[plan]], sensors, question.windows[window])

    def question(self, run: int) -> Question:
        """That of one run, given the others."""
        others = [i for i in range(len(self._setups)) if i != run]
        information = np.sum([self._information[i] for i in others], axis=0)
        return self._question.given([self._setups[i] for i in others], information)

    def scores(self, run: int) -> Scores:
        """How the set does with each plan of the table as one of its runs."""
        question, robust, choices = (
            self.question(run),
            self._question.design.robust,
            list(self._table.choices),
        )
        best = self._row_bests[1:] if robust and robust.aim == "worst" else None
        found = choices[self._design] = choices_of(
            question, self._by_window, len(self._table.plans), best
        )
        # A search for the sensors could fall short of those that are known.
        setup, fisher = self._setups[run], self._prior + question.elsewhere + self._information[run]
        objective = Criterion(question.design.criterion, len(self._free), best_log_values=best)
        for plan in np.flatnonzero((self._table.plans == setup.plan).all(axis=1))[:1]:
            known, searched = (
                objective.combine(self._logs(f)[question.samples])
                for f in (fisher, found.fisher[plan])
            )
            if known >= searched:
                found.fisher[plan], found.sensors[plan], found.window[plan] = (
                    fisher,
                    setup.sensors,
                    setup.window[0],
                )
        row_bests = self._row_bests if robust else None
        return Scores(
            self._sweep,
            self._design,
            self._table.with_choices(*choices),
            question=question,
            row_bests=row_bests,
        )

    def settle(self, run: int, total: np.ndarray) -> None:
        """Take note of a run's final form, by the relative information of the whole set with it."""
        self._information[run] = total - self._prior - self.question(run).elsewhere

    def robustness(self, scores: Scores, logs: np.ndarray) -> Robustness | None:
        """Beside the whole set that trusts the guess."""
        if not (found := scores.robustness(logs)):
            return None
        return replace(
            found,
            own_best=np.array([self._setup(items[0]).plan for items in self._own_sets[1:]]),
            nominal_variables=self._sweep.problem.variables_of(
                self._setup(self._own_sets[0][0]).plan
            ),
            nominal_efficiency=scores.efficiency(self._logs(self._total(self._own_sets[0]))),
        )
