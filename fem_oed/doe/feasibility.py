"""Which plans may be run: those that were simulated without failure, and keep the limits."""

from collections.abc import Mapping

import numpy as np

from fem_oed.doe.plan_table import PlanTable
from fem_oed.model import Events
from fem_oed.study import Design

LOW, HIGH = 0, 1
"""The two sides of a limit, as indices."""

# An extreme may pass its limit by this much, since it is no more accurate.
_SHARE_OF_TOLERANCE = 0.1  # of the field's span
_ROUND_OFF = 1e-9  # of the limit


def limit_excess(
    design: Design, extremes: Mapping[str, np.ndarray], tolerance: float
) -> np.ndarray:
    """Return by how much fields pass a design's limits in their worst sample.

    Args:
        design: Its `limits` are the ones to keep.
        extremes: Each field's lowest and highest value, with shape (..., sample, 2).
        tolerance: That of the simulation.

    Returns:
        An array of shape (..., limit, 2). It is positive where a limit is passed.
    """
    excesses = []
    for field, (low, high) in design.limits.items():
        lowest = extremes[field][..., LOW].min(axis=-1)
        highest = extremes[field][..., HIGH].max(axis=-1)
        simulation_error = _SHARE_OF_TOLERANCE * tolerance * (highest - lowest)
        slack = simulation_error + _ROUND_OFF * max(abs(low), abs(high))
        excesses.append(np.stack([low - lowest - slack, highest - high - slack], axis=-1))
    return np.stack(excesses, axis=-2)


def limit_widths(design: Design) -> np.ndarray:
    """Return the width of each limit, with shape (limit, 1), to make an excess relative."""
    return np.ptp(np.reshape(list(design.limits.values()), (-1, 2)), axis=1, keepdims=True)


class Feasibility:
    """The constraints of one design, applied to its table of plans.

    Attributes:
        failed: Whether each plan failed in any sample.
        excess: By how much each plan passes each limit, with shape (plan, limit, 2).
        feasible: Whether each plan neither failed nor passes a limit.
    """

    def __init__(self, design: Design, table: PlanTable, tolerance: float) -> None:
        self._design, self._table, self._tolerance = design, table, tolerance
        self.failed = np.zeros(len(table), dtype=bool)
        self.failed[list(table.failures)] = True
        self.excess = np.zeros((len(table), 0, 2))
        if design.limits:
            self.excess = limit_excess(design, table.extremes, tolerance)
            self._rule_out_condensation()
        self.feasible = ~self.failed & (self.excess <= 0).all(axis=(1, 2))

    @property
    def condenses(self) -> np.ndarray:
        """Whether each plan has condensation in any sample."""
        return np.asarray((self._table.condensation != "").any(axis=1))

    def by_sample(self) -> np.ndarray:
        """Return whether each plan would be feasible for each sample alone: (plan, sample)."""
        table = self._table
        is_feasible = np.ones(table.errors.shape, dtype=bool)
        for plan, by_sample in table.failures.items():
            is_feasible[plan, list(by_sample)] = False
        if self._design.limits:
            alone = {field: ends[:, :, None] for field, ends in table.extremes.items()}
            excess = limit_excess(self._design, alone, self._tolerance)
            is_feasible &= (excess <= 0).all(axis=(2, 3))
        return is_feasible

    def events(self, plan: int) -> Events:
        """Return each kind of event under a plan, from the first sample that has it."""
        condensation, frost = self._table.condensation[plan], self._table.frost[plan]
        return Events(
            condensation=next(filter(None, condensation.tolist()), ""),
            frost=next(filter(None, frost.tolist()), ""),
        )

    def _rule_out_condensation(self) -> None:
        """Make condensation pass a limit on RH, even if that limit is 100 %."""
        limits = self._design.limits
        if "RH" in limits and limits["RH"][HIGH] <= 1:
            above = self.excess[:, list(limits).index("RH"), HIGH]
            above[self.condenses & (above <= 0)] = np.finfo(float).eps
