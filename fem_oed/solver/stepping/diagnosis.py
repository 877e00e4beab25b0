"""Why a case cannot be solved, in the user's terms. The functions that take a stage are collective."""

from dataclasses import dataclass

import numpy as np

from fem_oed.model import Failure, FailureKind
from fem_oed.problem import PdeProblem, law_faults
from fem_oed.solver.stages import Stage

_RANGE_MARGIN = (
    1e-4  # of a range's width: how far beyond it a field may be, by the solve's own error
)
_NEAR_END = 1e-3  # of a range's width: a solve that gets stuck this near its end is stuck there
_LOOK_AHEAD = (
    0.02  # of a node's distance from the mean state: a solve stalls just short of a law's zero
)


@dataclass(frozen=True)
class Breakdown:
    """A case that stopped."""

    failure: Failure
    time: float = 0.0
    explained: bool = True
    """Whether the cause was found in the case itself, rather than only seen in its batch."""
    saturates: bool = False
    """Whether that cause is the top of the range of RH, where the method for liquid water would go on."""

    @property
    def may_be_wet(self) -> bool:
        """Whether that method is worth a try. A steady state that was not found is no front's fault."""
        return self.time > 0 or self.saturates or not self.explained


def _finite_width(low: float, high: float) -> float:
    return high - low if np.isfinite(high - low) else 0.0


def range_with_margin(
    problem: PdeProblem, name: str, *, steady: bool = False
) -> tuple[float, float]:
    """Beyond these values of a quantity, a case has failed."""
    low, high, _ = (problem.steady_ranges if steady else problem.ranges).get(
        name, (-np.inf, np.inf, "")
    )
    margin = _RANGE_MARGIN * _finite_width(low, high)
    return low - margin, high + margin


def _position(stage: Stage, cell: int, node: int) -> np.ndarray:
    reference = stage.form.element().basix_element.points[[node]]
    return np.asarray(stage.batch.section.map(np.array([cell]), reference)[0][0])


def place(stage: Stage, cell: int, node: int) -> str:
    """Where a cell's node is, for a message."""
    coordinates = zip("xyz", _position(stage, cell, node).round(12) + 0.0, strict=False)
    return ", ".join(f"{axis} = {value:.4g}" for axis, value in coordinates)


def out_of_range(stage: Stage, field: str, values: np.ndarray, t: float) -> Breakdown:
    """The failure of a case whose field, (cell, node), has reached an end of the model's range."""
    low, high, meaning = stage.problem.ranges[field]
    is_high = np.nanmax(values) - high > low - np.nanmin(values)
    cell, node = np.unravel_index(
        np.nanargmax(values) if is_high else np.nanargmin(values), values.shape
    )
    event = f"{field} reaches {high if is_high else low:g} at {place(stage, int(cell), int(node))}"
    cause = f"{meaning}: " if is_high and meaning else ""
    reason = f"{cause}{event}, {stage.problem.when(t)}, which is outside the model's range"
    return Breakdown(
        Failure(FailureKind.OUT_OF_RANGE, field, reason),
        t,
        saturates=bool(is_high) and field == "RH",
    )


def fields_of(stage: Stage, position: int) -> np.ndarray:
    """The state at a position in the history, on the whole mesh: (cell, node, field, case)."""
    return stage.whole(stage.cell_values(position)[:, :, : len(stage.form.fields), 0])


def find_cause(stage: Stage, case: int, state: np.ndarray, t: float) -> Breakdown | None:
    """Look in a case's state, (cell, node, field), for a field at the end of its range or a law gone wrong."""
    problem, fields = stage.problem, stage.form.fields
    if not np.isfinite(state).all():
        return None
    for field, (low, high, _) in problem.ranges.items():
        values = state[..., fields.index(field)]
        if values.min() < low or values.max() > high - _NEAR_END * _finite_width(low, high):
            return out_of_range(stage, field, values, t)
    for name in problem.materials:
        cells = stage.batch.section.regions[name]
        nodes = state[cells].reshape(-1, len(fields))
        for index in (*nodes.argmin(axis=0), *nodes.argmax(axis=0), 0, len(nodes) - 1):
            cell, node = cells[index // state.shape[1]], index % state.shape[1]
            position = dict(zip("xyz", _position(stage, cell, node), strict=False))
            for ahead in (0.0, _LOOK_AHEAD):
                values = nodes[index] + ahead * (nodes[index] - nodes.mean(axis=0))
                local = position | dict(zip(fields, values, strict=True))
                for fault in law_faults(problem, name, stage.batch.cases[case], t, local):
                    message = f"{fault} ({place(stage, cell, node)}, {problem.when(t)})"
                    return Breakdown(Failure(FailureKind.INVALID_LAW, "", message), t)
    return None
