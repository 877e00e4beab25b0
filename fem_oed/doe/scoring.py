"""Score the plans of a table by one design's criterion."""

import numpy as np

from fem_oed.doe.design_problem import DesignProblem, Setup
from fem_oed.doe.feasibility import Feasibility
from fem_oed.doe.plan_table import PlanTable
from fem_oed.doe.reasons import Reasons
from fem_oed.stats import (
    RANK_THRESHOLD,
    Criterion,
    identifiable_subset,
    marginalise,
    numerical_rank,
    restrict,
    scaled_eigenvalues,
)

SINGULAR = -1e300
"""The score of a plan that does not identify all the `free` parameters."""


class Scores:
    """The logarithm of the criterion for each plan. Larger is better.

    If no plan can separate all the parameters of interest, the plans are scored on a largest set
    that some plan can separate, with the others fixed.

    Args:
        design: The design problem.
        table: Its table, from `Sweep.of_design`.
        like: Other scores, whose `free` parameters and `criterion` these take over. Only then can
            the two be compared.
        sample_bests: Replaces the attribute, for one experiment among several.

    Attributes:
        plans: Shape (plan, variable).
        choices: The sensors and the window under each plan, with their matrices.
        feasibility: Which plans may be run.
        errors: Each plan's largest estimated error.
        free: The indices of the parameters of interest that are scored.
        criterion: Turns matrices about those into a score.
        log_criterion_by_sample: Each plan's log criterion in each sample: shape (plan, sample).
        tailored_log_criterion_by_sample: Likewise, if each sample had the sensors that suit it
            best. It is minus infinity where a plan is not feasible for that sample.
        sample_bests: Each sample's best log criterion under any plan.
        log_criterion: The score of each plan: the mean of its log criteria over the samples, or
            its worst log efficiency.
        order: The feasible plans, the best first.

    Raises:
        InputError: If no plan keeps the limits, unless `like` is given.
        RunError: If every plan failed, unless `like` is given.
    """

    def __init__(
        self,
        design: DesignProblem,
        table: PlanTable,
        *,
        like: "Scores | None" = None,
        sample_bests: np.ndarray | None = None,
    ) -> None:
        self.design, self.table, self.plans = design, table, table.plans
        (self.choices,) = table.choices
        self.feasibility = Feasibility(design.entry, table, design.problem.study.model.tolerance)
        self.errors = np.fmax.reduce(table.errors, axis=1)
        self.free: list[int] = like.free if like else self._identifiable()

        self.log_criterion_by_sample = self.log_criteria(self.choices.fisher)
        self.tailored_log_criterion_by_sample = self.log_criterion_by_sample
        if design.entry.robust:
            tailored = np.maximum(
                self.log_criteria(self.choices.tailored), self.log_criterion_by_sample
            )
            self.tailored_log_criterion_by_sample = np.where(
                self.feasibility.by_sample(), tailored, -np.inf
            )
        if sample_bests is None:
            sample_bests = self.tailored_log_criterion_by_sample.max(axis=0)
        self.sample_bests: np.ndarray = sample_bests

        bests = sample_bests[design.judged_samples] if design.is_maximin else None
        self.criterion: Criterion = (
            like.criterion if like else design.criterion(len(self.free), bests)
        )
        with np.errstate(invalid="ignore"):
            values = self.criterion.combine(self.log_criterion_by_sample[:, design.judged_samples])
        self.log_criterion = np.nan_to_num(values, nan=SINGULAR, neginf=SINGULAR)
        feasible = np.flatnonzero(self.feasibility.feasible)
        self.order = feasible[np.argsort(-self.log_criterion[feasible], kind="stable")]

    def _identifiable(self) -> list[int]:
        """Judge by the feasible plan that separates the most parameters, and those most clearly."""
        design, feasible = self.design, self.feasibility.feasible
        if not feasible.any():
            raise Reasons(design, self.table, self.feasibility).no_feasible_plan()
        fisher = design.without_fixed(self.choices.fisher[feasible, 0])
        eigenvalues = scaled_eigenvalues(fisher, design.n_interest)
        rank = int((eigenvalues > RANK_THRESHOLD).sum(axis=1).max())
        clearest = eigenvalues[:, -max(rank, 1)].argmax()
        return identifiable_subset(fisher[clearest], design.n_interest)

    def _of_free(self, fisher: np.ndarray) -> np.ndarray:
        return restrict(fisher, self.free, self.design.n_interest)

    def log_criteria(self, fisher: np.ndarray) -> np.ndarray:
        """Return the log criterion of each relative matrix, or minus infinity if it is singular."""
        if not self.free:
            return np.full(fisher.shape[:-2], -np.inf)
        fisher, size = self._of_free(fisher), len(self.free)
        log_values = self.design.criterion(size).log_values(fisher)
        return np.where(numerical_rank(fisher, size) == size, log_values, -np.inf)

    def relative_std(self, fisher: np.ndarray) -> np.ndarray:
        """Return the relative standard deviations of `free` that one relative matrix predicts.

        They are all infinite if it is singular.
        """
        fisher, size = self._of_free(fisher), len(self.free)
        if not size or numerical_rank(fisher, size) < size:
            return np.full(size, np.inf)
        return np.sqrt(np.diag(np.linalg.inv(marginalise(fisher, size))))

    def losses(self) -> np.ndarray:
        """Return minus each plan's score, for a minimiser.

        A singular plan has a large finite loss, and one that failed has NaN.
        """
        fisher = self._of_free(self.choices.fisher)[:, self.design.judged_samples]
        return np.where(self.feasibility.failed, np.nan, -self.criterion(fisher))

    def setup(self, plan: int) -> Setup:
        """Return a plan with the sensors and the window that were chosen for it."""
        start = self.choices.window_start[plan]
        window = next(window for window in self.design.windows if window[0] == start)
        return Setup(self.plans[plan], self.choices.sensors[plan].tolist(), window)
