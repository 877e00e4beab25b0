"""Why a case stopped, in the user's terms. The functions that take a stage are collective."""

from dataclasses import dataclass

import numpy as np

from fem_oed.model import Failure, FailureKind
from fem_oed.problem import PdeProblem, law_faults
from fem_oed.solver.stages import Stage

# These two are shares of the width of a field's range.
_RANGE_MARGIN = 1e-4  # how far beyond the range the solve's own error may take the field
_NEAR_END = 1e-3  # a solve that stalls this near the top of the range has stalled because of it

# A solve stalls just short of a law's zero. So the laws are also tried beyond a node's state, by
# this share of its distance from the mean state.
_EXTRAPOLATION = 0.02

_POSITION_DECIMALS = 12  # so that round-off is not printed as a coordinate


@dataclass(frozen=True)
class Breakdown:
    """A case that stopped in one attempt. On a finer mesh, or alone, it may yet be solved.

    Attributes:
        failure: The cause.
        time: When it stopped, in seconds.
        is_explained: Whether a cause was found in the case itself. Otherwise it was only the case
            most to blame when its batch could not go on.
        saturates: Whether the cause is that RH reached the top of its range.
    """

    failure: Failure
    time: float = 0.0
    is_explained: bool = True
    saturates: bool = False

    @property
    def may_be_wet(self) -> bool:
        """Whether the scheme for liquid water is worth a try.

        It is not after a known cause at the start, such as a missing steady state, since no front
        has formed by then.
        """
        return self.time > 0 or self.saturates or not self.is_explained


def range_with_margin(
    problem: PdeProblem, name: str, *, steady: bool = False
) -> tuple[float, float]:
    """Return the lowest and the highest value of a quantity at which a case has not failed."""
    ranges = problem.steady_ranges if steady else problem.ranges
    if name not in ranges:
        return -np.inf, np.inf
    low, high, _ = ranges[name]
    margin = _RANGE_MARGIN * _finite_width(low, high)
    return low - margin, high + margin


def fields_of(stage: Stage, position: int) -> np.ndarray:
    """Return a state of the history on the whole mesh, with shape (cell, node, field, case)."""
    return stage.gather_cells(stage.cell_values(position)[:, :, : len(stage.form.fields), 0])


def describe_node(stage: Stage, cell: int, node: int) -> str:
    """Return a node's position for a message, such as "x = 0.02, y = 0"."""
    position = _position(stage, cell, node).round(_POSITION_DECIMALS) + 0.0  # turns -0 into 0
    return ", ".join(f"{axis} = {value:.4g}" for axis, value in zip("xyz", position, strict=False))


def out_of_range(stage: Stage, field: str, values: np.ndarray, t: float) -> Breakdown:
    """Return the breakdown of a case whose field has reached an end of the model's range.

    Args:
        stage: The batch's stage.
        field: The name of the field.
        values: The field in that case, with shape (cell, node).
        t: The time.
    """
    low, high, meaning_of_high = stage.problem.ranges[field]
    is_high = bool(np.nanmax(values) - high > low - np.nanmin(values))
    if is_high:
        end = high
        worst = np.nanargmax(values)
    else:
        end = low
        worst = np.nanargmin(values)
    cell, node = np.unravel_index(worst, values.shape)
    message = (
        f"{field} reaches {end:g} at {describe_node(stage, int(cell), int(node))}, "
        f"{stage.problem.when(t)}, which is outside the model's range"
    )
    if is_high and meaning_of_high:
        message = f"{meaning_of_high}: {message}"
    failure = Failure(FailureKind.OUT_OF_RANGE, field, message)
    return Breakdown(failure, t, saturates=is_high and field == "RH")


def find_cause(stage: Stage, case: int, state: np.ndarray, t: float) -> Breakdown | None:
    """Look for a field at the end of its range, or for a law with an impossible value.

    Args:
        stage: The batch's stage.
        case: The case's index in the batch.
        state: Its fields, with shape (cell, node, field).
        t: The time.

    Returns:
        The first cause found, or None.
    """
    if not np.isfinite(state).all():
        return None
    for field, (low, high, _) in stage.problem.ranges.items():
        values = state[..., stage.form.fields.index(field)]
        if values.min() < low or values.max() > high - _NEAR_END * _finite_width(low, high):
            return out_of_range(stage, field, values, t)
    for region in stage.problem.materials:
        if breakdown := _find_invalid_law(stage, case, region, state, t):
            return breakdown
    return None


def _find_invalid_law(
    stage: Stage, case: int, region: str, state: np.ndarray, t: float
) -> Breakdown | None:
    """Try a region's laws where each field is lowest and highest, and at its two end nodes."""
    problem = stage.problem
    fields = stage.form.fields
    cells = stage.batch.section.regions[region]
    nodal = state[cells].reshape(-1, len(fields))
    mean = nodal.mean(axis=0)
    for index in (*nodal.argmin(axis=0), *nodal.argmax(axis=0), 0, len(nodal) - 1):
        cell_in_region, node = divmod(index, state.shape[1])
        cell = cells[cell_in_region]
        position = dict(zip("xyz", _position(stage, cell, node), strict=False))
        for share in (0.0, _EXTRAPOLATION):
            values = nodal[index] + share * (nodal[index] - mean)
            local = position | dict(zip(fields, values, strict=True))
            for fault in law_faults(problem, region, stage.batch.cases[case], t, local):
                message = f"{fault} ({describe_node(stage, cell, node)}, {problem.when(t)})"
                return Breakdown(Failure(FailureKind.INVALID_LAW, fault.key, message), t)
    return None


def _position(stage: Stage, cell: int, node: int) -> np.ndarray:
    """Return the coordinates of a cell's node."""
    reference = stage.form.element().basix_element.points[[node]]
    points, _ = stage.batch.section.map(np.array([cell]), reference)
    return np.asarray(points[0])


def _finite_width(low: float, high: float) -> float:
    """Return the width of a range, or zero if it is unbounded."""
    return high - low if np.isfinite(high - low) else 0.0
