"""Why plans are ruled out, in words."""

from collections import Counter

import numpy as np

from fem_oed.doe.design_problem import DesignProblem
from fem_oed.doe.feasibility import HIGH, Feasibility, limit_widths
from fem_oed.doe.plan_table import PlanTable
from fem_oed.errors import InputError, RunError
from fem_oed.model import Failure, FailureKind
from fem_oed.study import InputLevel


class Reasons:
    """Explains the `Feasibility` of one design's table."""

    def __init__(self, design: DesignProblem, table: PlanTable, feasibility: Feasibility) -> None:
        self._design, self._table, self._feasibility = design, table, feasibility
        self._limits = list(design.entry.limits.items())

    def of_plan(self, plan: int) -> str:
        """Return why a plan is ruled out. For a feasible one, return any condensation."""
        feasibility = self._feasibility
        if feasibility.feasible[plan]:
            where = feasibility.events(plan).condensation
            return f"condensation at {where}" if where else ""
        if feasibility.failed[plan]:
            sample, failure = self._first_failure(plan)
            return f"in sample {sample}: {failure.message}" if sample else failure.message
        breaches = [
            f"{self._limit(limit, side)}: {self._breach(plan, limit, side)}"
            for limit, side in np.argwhere(feasibility.excess[plan] > 0)
        ]
        return "; ".join(breaches)

    def counts(self) -> Counter[str]:
        """Return how many plans each limit rules out, and then each cause of failure."""
        feasibility, counts = self._feasibility, Counter[str]()
        breaches = (feasibility.excess[~feasibility.failed] > 0).sum(axis=0)
        for limit, side in np.argwhere(breaches):
            counts[self._limit(limit, side)] = int(breaches[limit, side])
        examples: dict[tuple[FailureKind, str], str] = {}
        for plan in np.flatnonzero(feasibility.failed).tolist():
            _, failure = self._first_failure(plan)
            example = examples.setdefault((failure.kind, failure.key), self.of_plan(plan))
            counts[f"failed, as in: {example}"] += 1
        return counts

    def no_feasible_plan(self) -> Exception:
        """Return the error to raise if no plan is feasible. It names the nearest one."""
        feasibility = self._feasibility
        if feasibility.failed.all():
            return RunError(f"every plan failed; the first: {self.of_plan(0)}")
        worst_excess = (feasibility.excess / limit_widths(self._design.entry)).max(axis=(1, 2))
        nearest = int(np.where(feasibility.failed, np.inf, worst_excess).argmin())
        values = self._values(nearest)
        subject = f"The nearest ({values})" if values else "The nearest"
        return InputError(f"limits: no plan is feasible. {subject} has {self.of_plan(nearest)}")

    def _first_failure(self, plan: int) -> tuple[int, Failure]:
        by_sample = self._table.failures[plan]
        return min(by_sample), by_sample[min(by_sample)]

    def _limit(self, limit: int, side: int) -> str:
        field, ends = self._limits[limit]
        return f"{field} {'above' if side == HIGH else 'below'} {ends[side]}"

    def _breach(self, plan: int, limit: int, side: int) -> str:
        field, ends = self._limits[limit]
        condensation = self._feasibility.events(plan).condensation
        if field == "RH" and side == HIGH and condensation:
            return f"condensation at {condensation}"
        by_sample = self._table.extremes[field][plan, :, side]
        value, direction = (by_sample.max(), "high") if side == HIGH else (by_sample.min(), "low")
        unit = ends[side].unit
        difference = unit.show(abs(value - ends[side]), difference=True, digits=3)
        return f"reaches {unit.show(value)}, {difference} too {direction}"

    def _values(self, plan: int) -> str:
        """Describe a plan. A programme is given by its first level."""
        variables, shown = self._design.problem.study.variables.items(), []
        for (name, values), value in zip(variables, self._table.plans[plan], strict=True):
            amount = values[0].unit.show(value)
            if not isinstance(values, InputLevel):
                shown.append(f"{name} = {amount}")
            elif values.interval == 0:
                shown.append(f"{values.programme_name}, at first, = {amount}")
        return ", ".join(shown)
