"""What a sweep keeps of each plan. The first axis of every array is the plan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Choices:
    """One design's sensors and window under each plan, and the information that they give."""

    fisher: np.ndarray
    """(plan, row, parameter, parameter), relative, with the prior."""
    sensors: np.ndarray  # (plan, sensor)
    bound: np.ndarray  # on the sensors' efficiency
    window: np.ndarray  # when it opens
    own: np.ndarray
    """For a robust design: each row's matrix under the sensors that suit that row alone. Otherwise it has no rows."""
    guess: np.ndarray
    """The like, under the sensors that suit the first row."""
    each: np.ndarray
    """For several experiments: (plan, window, part of `SandwichInformation`, sensor, row, parameter, parameter)."""


@dataclass(frozen=True, eq=False)
class PlanTable:
    """Plans, how their solves went, and each design's choices."""

    plans: np.ndarray  # (plan, variable)
    reasons: np.ndarray  # (plan, row): why it failed, or empty
    errors: np.ndarray  # (plan, row): estimated, or NaN
    condensation: np.ndarray  # (plan, row): where and when it first happens, or empty
    frost: np.ndarray
    ranges: Mapping[str, np.ndarray]  # (plan, row, 2) of each limited field
    choices: tuple[Choices, ...] = ()

    @classmethod
    def joined(cls, tables: Sequence["PlanTable"], order: np.ndarray) -> "PlanTable":
        """The plans of all the tables, taken in an order."""

        def column(records: Sequence[object], name: str) -> np.ndarray:
            return np.concatenate([getattr(record, name) for record in records])[order]

        ranges = {
            name: np.concatenate([table.ranges[name] for table in tables])[order]
            for name in tables[0].ranges
        }
        choices = tuple(
            Choices(*(column(parts, each.name) for each in fields(Choices)))
            for parts in zip(*(table.choices for table in tables), strict=True)
        )
        plain = {
            name: column(tables, name)
            for name in ("plans", "reasons", "errors", "condensation", "frost")
        }
        return cls(**plain, ranges=ranges, choices=choices)

    def with_choices(self, *choices: Choices) -> "PlanTable":
        """The table with these as its designs' choices."""
        return replace(self, choices=choices)
