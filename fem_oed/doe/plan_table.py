"""What a sweep keeps of each plan. The first axis of every array is the plan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from fem_oed.model import Failure


@dataclass(frozen=True, eq=False)
class Choices:
    """One design's best sensors and window under each plan, and the information that they give.

    The matrices are relative and include the prior, except for `by_sensor`.

    Attributes:
        fisher: Shape (plan, sample, name, name).
        sensors: Indices of the study's probes, with shape (plan, sensor).
        efficiency_bound: A lower bound on criterion(chosen) / criterion(best possible),
            from 0 to 1.
        window_start: When the window opens.
        tailored: For a robust design, each sample's matrix under the sensors that suit that sample
            alone. For other designs its second axis is empty.
        for_guess: Likewise, each sample's matrix under the sensors that suit the guess.
        by_sensor: For a design of several experiments, the model's own matrices. The shape is
            (plan, window, part, sensor, sample, parameter, parameter), where the parts are those
            of a `SandwichInformation`. For other designs its second axis is empty.
    """

    fisher: np.ndarray
    sensors: np.ndarray
    efficiency_bound: np.ndarray
    window_start: np.ndarray
    tailored: np.ndarray
    for_guess: np.ndarray
    by_sensor: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Choices"], order: np.ndarray) -> "Choices":
        """Return the plans of all the parts, taken in an order."""
        return cls(**{column.name: _joined(parts, column.name, order) for column in fields(cls)})


@dataclass(frozen=True, eq=False)
class PlanTable:
    """Plans, how their simulations went, and each design's choices under them.

    Attributes:
        plans: Shape (plan, variable).
        failures: Those of the cases that failed, by plan and then by sample.
        errors: The estimated errors, with shape (plan, sample). They are NaN after a failure.
        condensation: Where and when it first happens, as text of shape (plan, sample). It is empty
            if it never does.
        frost: Likewise.
        extremes: Each limited field's lowest and highest value, with shape (plan, sample, 2).
        choices: Those of each design. Their samples are the design's own.
    """

    plans: np.ndarray
    failures: Mapping[int, Mapping[int, Failure]]
    errors: np.ndarray
    condensation: np.ndarray
    frost: np.ndarray
    extremes: Mapping[str, np.ndarray]
    choices: tuple[Choices, ...] = ()

    def __len__(self) -> int:
        return len(self.plans)

    @classmethod
    def joined(cls, tables: Sequence["PlanTable"], order: np.ndarray | None = None) -> "PlanTable":
        """Return the plans of all the tables, one after another or else taken in an order."""
        if order is None:
            order = np.arange(sum(map(len, tables)))
        new_index = np.argsort(order)
        failures, offset = {}, 0
        for table in tables:
            for plan, by_sample in table.failures.items():
                failures[int(new_index[offset + plan])] = by_sample
            offset += len(table)
        extremes = {
            field: np.concatenate([table.extremes[field] for table in tables])[order]
            for field in tables[0].extremes
        }
        by_design = zip(*(table.choices for table in tables), strict=True)
        return cls(
            plans=_joined(tables, "plans", order),
            failures=failures,
            errors=_joined(tables, "errors", order),
            condensation=_joined(tables, "condensation", order),
            frost=_joined(tables, "frost", order),
            extremes=extremes,
            choices=tuple(Choices.joined(parts, order) for parts in by_design),
        )

    def with_choices(self, *choices: Choices) -> "PlanTable":
        """Return the table with these as its designs' choices."""
        return replace(self, choices=choices)

    def of_design(self, design: int, samples: np.ndarray) -> "PlanTable":
        """Return the table of one design alone, whose samples are these among the table's."""
        failures = {}
        for plan, by_sample in self.failures.items():
            own = {
                i: by_sample[sample]
                for i, sample in enumerate(samples.tolist())
                if sample in by_sample
            }
            if own:
                failures[plan] = own
        return PlanTable(
            plans=self.plans,
            failures=failures,
            errors=self.errors[:, samples],
            condensation=self.condensation[:, samples],
            frost=self.frost[:, samples],
            extremes={field: ends[:, samples] for field, ends in self.extremes.items()},
            choices=(self.choices[design],),
        )


def _joined(records: Sequence[object], name: str, order: np.ndarray) -> np.ndarray:
    return np.concatenate([getattr(record, name) for record in records])[order]
