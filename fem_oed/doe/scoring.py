"""Rank a sweep's plans for one design."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from fem_oed.doe.design_problem import Question, Setup
from fem_oed.doe.evaluate import Sweep
from fem_oed.doe.plan_table import PlanTable
from fem_oed.doe.results import Plan, Ranking, Robustness
from fem_oed.errors import InputError, RunError
from fem_oed.model import Events
from fem_oed.stats import (
    RANK_THRESHOLD,
    Criterion,
    identifiable_subset,
    marginalise,
    numerical_rank,
    restrict,
    scaled_eigenvalues,
)

_WORST_SCORE = -1e300
_KIND_LENGTH = 12  # letters: failures that begin alike are counted together


class Scores:
    """How each plan of a table does under one design."""

    def __init__(
        self,
        sweep: Sweep,
        design: int,
        table: PlanTable,
        like: "Scores | None" = None,
        *,
        question: Question | None = None,
        row_bests: np.ndarray | None = None,
    ) -> None:
        """`like` lends its identifiable parameters and its samples' bests, so that scores can be compared.

        For one of several runs, give its `question`, and each row's best log criterion under any set of runs.
        """
        self._sweep, self.plans, self.question = (
            sweep,
            table.plans,
            question or sweep.questions[design],
        )
        question, rows = self.question, sweep.rows_of[design]
        self.choices = table.choices[design]
        self._reasons = table.reasons[:, rows]
        self.errors = np.fmax.reduce(table.errors[:, rows], axis=1)
        self._ranges = {field: table.ranges[field][:, rows] for field in question.design.limits}
        self._condensation, self._frost = table.condensation[:, rows], table.frost[:, rows]
        self.failed = (self._reasons != "").any(axis=1)
        self.excess = (
            self._excess(self._ranges) if self._ranges else np.zeros((len(self.plans), 0, 2))
        )
        if (
            "RH" in self._ranges and question.design.limits["RH"][1] <= 1
        ):  # even a limit of 100 % rules condensation out
            above = self.excess[:, list(self._ranges).index("RH"), 1]
            above[(self._condensation != "").any(axis=1) & (above <= 0)] = np.finfo(float).eps
        self.feasible = ~self.failed & (self.excess <= 0).all(axis=(1, 2))
        fisher = self.choices.fisher
        self.free: list[int] = like.free if like else self._identify(fisher[:, 0])
        self.logs = self.log_criteria(fisher)
        self.objective: Criterion = (
            like.objective if like else Criterion(question.design.criterion, len(self.free))
        )
        self.own: np.ndarray = self.logs
        self._sound = self._reasons == ""
        if question.design.robust:
            if self._ranges:
                alone = {field: ends[:, :, None] for field, ends in self._ranges.items()}
                self._sound &= (self._excess(alone) <= 0).all(axis=(2, 3))
            self.own = np.where(
                self._sound, np.maximum(self.log_criteria(self.choices.own), self.logs), -np.inf
            )
        self._row_bests = self.own.max(axis=0) if row_bests is None else row_bests
        if question.design.robust and question.design.robust.aim == "worst" and not like:
            self.objective = Criterion(
                question.design.criterion, len(self.free), best_log_values=self._row_bests[1:]
            )
        with np.errstate(invalid="ignore"):
            scores = self.objective.combine(self.logs[:, question.samples])
        self.scores = np.nan_to_num(scores, nan=_WORST_SCORE, neginf=_WORST_SCORE)
        self.order = np.flatnonzero(self.feasible)[
            np.argsort(-self.scores[self.feasible], kind="stable")
        ]

    def _excess(self, ranges: Mapping[str, np.ndarray]) -> np.ndarray:
        return self.question.excess(ranges, self._sweep.solver.tolerance)

    def _identify(self, fisher: np.ndarray) -> list[int]:
        """Judge by the feasible plan that separates the most parameters, and those most clearly."""
        if not self.feasible.any():
            raise self._no_plan()
        is_open = ~np.isin(np.arange(fisher.shape[-1]), self.question.fixed)
        fisher, kept = fisher[self.feasible] * np.outer(is_open, is_open), self.question.kept
        spectra = scaled_eigenvalues(fisher, kept)
        rank = int((spectra > RANK_THRESHOLD).sum(axis=1).max())
        return identifiable_subset(fisher[spectra[:, -max(rank, 1)].argmax()], kept)

    def log_criteria(self, fisher: np.ndarray) -> np.ndarray:
        """Of relative matrices, on the identifiable parameters; minus infinity where singular in those."""
        if not self.free:
            return np.full(fisher.shape[:-2], -np.inf)
        fisher, size = (
            restrict(fisher, self.free, self.question.kept),
            len(self.free),
        )
        logs = Criterion(self.question.design.criterion, size).log_values(fisher)
        return np.where(numerical_rank(fisher, size) == size, logs, -np.inf)

    def _breach(self, plan: int, limit: int, side: int) -> tuple[str, str]:
        """A limit in words, and by how much a plan passes it."""
        field, ends = list(self.question.design.limits.items())[limit]
        value = (np.min, np.max)[side](self._ranges[field][plan, :, side])
        end, unit = ends[side], ends[side].unit
        if (field, side) == ("RH", 1) and (where := self.cautions(plan).condensation):
            return f"RH above {end}", f"condensation at {where}"
        by = unit.show(abs(value - end), difference=True, digits=3)
        return (
            f"{field} {('below', 'above')[side]} {end}",
            f"reaches {unit.show(value)}, {by} too {('low', 'high')[side]}",
        )

    def cautions(self, plan: int) -> Events:
        """Of the first row that has any."""
        return Events(
            *(
                next(filter(None, kind[plan].tolist()), "")
                for kind in (self._condensation, self._frost)
            )
        )

    def _reason(self, plan: int) -> str:
        if self.feasible[plan]:
            return f"condensation at {where}" if (where := self.cautions(plan).condensation) else ""
        if self.failed[plan]:
            row = int(np.argmax(self._reasons[plan] != ""))
            return f"{f'in sample {row}: ' if row else ''}{self._reasons[plan, row]}"
        return "; ".join(
            ": ".join(self._breach(plan, *where)) for where in np.argwhere(self.excess[plan] > 0)
        )

    def _no_plan(self) -> Exception:
        if self.failed.all():
            return RunError(f"every plan failed; the first: {self._reason(0)}")
        widths = np.ptp(list(self.question.design.limits.values()), axis=1)[:, None]
        nearest = int(
            np.where(self.failed, np.inf, (self.excess / widths).max(axis=(1, 2))).argmin()
        )
        variables = zip(
            self._sweep.problem.study.variables.items(), self.plans[nearest], strict=True
        )
        shown = [f"{name} = {values[0].unit.show(value)}" for (name, values), value in variables]
        plan = ", ".join(
            each.replace("[0]", ", at first,") for each in shown if "[" not in each or "[0]" in each
        )
        return InputError(
            f"limits: no plan is feasible. The nearest{plan and f' ({plan})'} has {self._reason(nearest)}"
        )

    def _dets(self) -> tuple[np.ndarray, np.ndarray]:
        question = self.question
        relative, scales = self.choices.fisher[:, 0], question.scales[0, : question.kept]
        fisher = marginalise(relative, question.kept) / np.outer(scales, scales)
        is_regular = (numerical_rank(relative, question.kept) == question.kept) & (
            not question.fixed
        )
        return fisher, np.where(is_regular, np.linalg.det(fisher), 0)

    def ranking(self) -> Ranking:
        """The table of all plans."""
        status = np.where(self.failed, "failed", np.where(self.feasible, "ok", "infeasible"))
        reasons = np.full(len(status), "", dtype=object)
        for plan in np.flatnonzero(
            ~self.feasible | (self._condensation != "").any(axis=1)
        ).tolist():
            reasons[plan] = self._reason(plan)
        passed = ((self.excess > 0) & ~self.failed[:, None, None]).sum(axis=0)
        causes = Counter(
            {self._breach(0, *where)[0]: int(passed[*where]) for where in np.argwhere(passed)}
        )
        first_of_kind: dict[str, str] = {}
        for reason in reasons[self.failed]:
            kind = reason.rpartition("sample")[2].lstrip(" 0123456789:")[:_KIND_LENGTH]
            causes[first_of_kind.setdefault(kind, f"failed, as in: {reason}")] += 1
        det, criterion = (
            np.where(self.failed, np.nan, column)
            for column in (self._dets()[1], np.exp(self.scores))
        )
        names = tuple(probe.name for probe in self._sweep.instruments.sensors)
        return Ranking(
            self.plans,
            status,
            reasons,
            self.choices.sensors,
            names,
            det,
            criterion,
            self.choices.window,
            causes,
            self.errors,
        )

    def deviations(self, relative: np.ndarray) -> np.ndarray:
        """The relative standard deviations of `free`, from one matrix; infinite if it is singular in them."""
        fisher, size = (
            restrict(relative, self.free, self.question.kept),
            len(self.free),
        )
        if not size or numerical_rank(fisher, size) < size:
            return np.full(size, np.inf)
        return np.sqrt(np.diag(np.linalg.inv(marginalise(fisher, size))))

    def plan(self, index: int, entangled: set[str], moves: np.ndarray | None = None) -> Plan:
        """One plan in full. `moves` (sensor of the study, axis) is what refinement did to the positions."""
        question, probes = self.question, self._sweep.instruments.sensors
        fisher, det = (part[index] for part in self._dets())
        deviations = self.deviations(self.choices.fisher[index, 0]) * question.scales[0, self.free]
        once_fixed = {
            question.names[i]: float(value) for i, value in zip(self.free, deviations, strict=True)
        }
        sensors, start = self.choices.sensors[index], float(self.choices.window[index])
        length = question.design.window
        points = {
            i: np.add(point, 0 if moves is None else moves[i])
            for i in sensors
            if (point := probes[i].point)
        }
        return Plan(
            variables=self.variables(index),
            sensors=tuple(probes[i].name for i in sensors),
            positions={probes[i].name: tuple(point.tolist()) for i, point in points.items()},
            fisher=fisher,
            det=float(det),
            criterion=float(np.exp(self.scores[index])),
            std={
                name: None if name in entangled else once_fixed.get(name)
                for name in question.design.estimate
            },
            std_once_fixed=once_fixed,
            efficiency_bound=float(self.choices.bound[index]),
            ranges={
                name: (float(r[index, :, 0].min()), float(r[index, :, 1].max()))
                for name, r in self._ranges.items()
            },
            window=(start, start + length) if length else None,
            refined=moves is not None,
        )

    def variables(self, index: int) -> dict[str, Any]:
        """A plan's values by name."""
        return self._sweep.problem.variables_of(self.plans[index])

    def setup(self, index: int) -> Setup:
        """A plan, with the sensors and the window that were chosen for it."""
        window = next(
            window for window in self.question.windows if window[0] == self.choices.window[index]
        )
        return Setup(self.plans[index], self.choices.sensors[index].tolist(), window)

    def losses(self) -> np.ndarray:
        """For an optimiser: minus each plan's score, but finite where it is singular, and NaN where it failed."""
        fisher = restrict(self.choices.fisher, self.free, self.question.kept)
        return np.where(self.failed, np.nan, -self.objective(fisher[:, self.question.samples]))

    def efficiency(self, logs: np.ndarray) -> np.ndarray:
        """(row,) log criteria against each sample's own best on the grid: (sample,)."""
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(np.exp(logs - self._row_bests))[1:]

    def robustness(self, chosen: np.ndarray) -> Robustness | None:
        """The chosen plan's log criteria by row, beside those of the plan that is best for the guess."""
        question, parameters = self.question, self._sweep.problem.study.parameters
        if not question.design.robust:
            return None
        guess = int(self.own[:, 0].argmax())
        return Robustness(
            aim=question.design.robust.aim,
            parameters={
                name: question.rows[1:, i]
                for i, name in enumerate(parameters)
                if parameters[name].range
            },
            own_best=self.plans[self.own.argmax(axis=0)[1:]],
            efficiency=self.efficiency(chosen),
            nominal_variables=self.variables(guess),
            nominal_efficiency=self.efficiency(
                np.where(self._sound[guess], self.log_criteria(self.choices.guess[guess]), -np.inf)
            ),
        )
