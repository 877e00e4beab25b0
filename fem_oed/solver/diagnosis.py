"""Why a case cannot be solved, in the user's terms."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_oed.physics import Fields
from fem_oed.solver.problem import Problem
from fem_oed.solver.schedule import knots
from fem_oed.solver.symbols import named_laws
from fem_oed.study.expressions import Expression

if TYPE_CHECKING:
    from fem_oed.solver.batch import Batch


@dataclass(frozen=True)
class Failure:
    """A case that stopped."""

    reason: str
    time: float = 0.0
    explained: bool = True
    """Whether the cause was found in the case itself, rather than only seen in its batch."""


class Scope(dict[str, Any]):
    """Names for `Expression.evaluate`, of which some stand for further expressions."""

    def __init__(self, values: Mapping[str, Any], laws: Mapping[str, Expression]) -> None:
        super().__init__(values)
        self._laws = laws

    def __missing__(self, name: str) -> Any:
        self[name] = self._laws[name].evaluate(self)
        return self[name]


def _when(problem: Problem, t: float) -> str:
    return f"t = {problem.duration.unit.show(t, digits=3)}"


def law_faults(problem: Problem, name: str, case: np.ndarray, t: float, local: Mapping[str, float]) -> Iterator[str]:
    """What is wrong with a material's laws at one state; `local` holds the fields and any of x, y, z."""
    physics, material = problem.physics, problem.materials[name]

    def scope(state: Mapping[str, float]) -> Scope:
        try:
            derived = {key: float(value) for key, value in physics.derived(Fields(**state)).items()}
        except Exception:  # out of a formula's range, or UFL that has no value as a number
            derived = {}
        values = problem.values(case[None], np.array([t])) | {key: np.float64(x) for key, x in state.items()} | derived
        return Scope(values, named_laws(problem, material))

    state = ", ".join(f"{field} = {local[field]:.5g}" for field in physics.fields)
    for key, law in material.laws.items():
        kind, last = physics.properties[key], physics.fields[-1]
        try:
            value = float(np.ravel(law.evaluate(scope(local)))[0])
            nudged = float(np.ravel(law.evaluate(scope({**local, last: local[last] * (1 - 1e-6)})))[0])
        except KeyError:
            continue
        if not np.isfinite(value):
            yield f"materials.{name}.{key}: has no finite value at {state}"
        elif kind.sign != "any" and (value < 0 or (value == 0 and kind.sign == "positive")):
            yield f"materials.{name}.{key}: must be positive, but is {value:.4g} at {state}"
        elif kind.stored_as and nudged >= value and local[last] > 0:
            yield f"materials.{name}.{key}: must rise with {last}, but does not at {state}"


def signal_faults(problem: Problem, cases: np.ndarray) -> dict[int, Failure]:
    """The cases whose switch times are out of order, or whose boundary values make no sense."""
    times = np.linspace(0, problem.duration, 200)
    values = problem.values(cases, times)
    found: dict[int, Failure] = {}

    def blame(bad: Any, reason: str) -> None:
        for case in np.flatnonzero(np.broadcast_to(bad, (len(cases), len(times))).any(axis=1)).tolist():
            found.setdefault(case, Failure(reason))

    transfers = {problem.physics.surface(field).transfer for field in problem.physics.fields}
    for key, expression in problem.study.expressions():
        for node in expression.walk():
            marks = [knot.evaluate(values) for knot in knots(node) if knot.names <= values.keys()]
            for earlier, later in pairwise(marks):
                if node.op == "steps":
                    blame(~(later >= earlier), f"{key}: the switch times of steps(...) are out of order")
                else:
                    blame(~(later > earlier), f"{key}: the points of table(...) are not in rising order")
        if key.startswith(("boundaries", "model.initial")) and expression.names <= values.keys():
            value, name = expression.evaluate(values), key.rpartition(".")[2].removesuffix("_air")
            value = value if key.startswith("boundaries") else np.atleast_2d(value)[:, :1]
            blame(~np.isfinite(value), f"{key}: is not a finite number at some time")
            blame(value < 0 if name in (*transfers, "Pv", "RH") else False, f"{key}: is negative at some time")
            if not problem.study.dimensionless:
                blame(value > 1 + 1e-9 if name == "RH" else False, f"{key}: goes above 1; RH runs from 0 to 1")
                if name == "T" and not (expression.op == "number" and expression.number.unit.text):
                    cold = np.atleast_2d(value).max(axis=1, keepdims=True) < 150
                    blame(cold, f"{key}: stays under 150 K; expressions are in kelvin, so add 273.15 to degC")
    return found


def _nodes(batch: "Batch", case: int, cells: np.ndarray, state: np.ndarray) -> np.ndarray:
    """The position and fields of a case's nodes within some cells, from all ranks: (node, axis + field)."""
    cells = cells[batch.cells[case, cells] >= 0]
    reference, nodes = batch.forms.element.points, batch.cell_nodes[batch.cells[case, cells]].ravel()
    positions = batch.section.map(cells.repeat(len(reference)), np.tile(reference, (len(cells), 1)))[0]
    owned = nodes < len(state)
    return np.vstack(batch.comm.allgather(np.hstack([positions[owned], state[nodes[owned], :, 0]])))


def _place(batch: "Batch", node: np.ndarray) -> str:
    return ", ".join(
        f"{axis} = {round(value, 12) + 0.0:.4g}" for axis, value in zip("xyz", node[: batch.section.dim], strict=False)
    )


def out_of_range(batch: "Batch", case: int, field: str, t: float, state: np.ndarray | None = None) -> Failure:
    """The failure of a case in which a field has reached an end of the model's range. Collective."""
    problem = batch.problem
    low, high, meaning = problem.ranges[field]
    nodes = _nodes(batch, case, np.arange(len(batch.section.cells)), batch.state if state is None else state)
    values = nodes[:, batch.section.dim + problem.physics.fields.index(field)]
    over = np.nanmax(values) - high > low - np.nanmin(values)
    node = nodes[np.nanargmax(values) if over else np.nanargmin(values)]
    event = f"{field} reaches {high if over else low:g} at {_place(batch, node)}, {_when(problem, t)}"
    return Failure(f"{meaning + ': ' if over and meaning else ''}{event}, which is outside the model's range", t)


def diagnose(batch: "Batch", case: int, state: np.ndarray, t: float, symptom: str) -> Failure:
    """Look in the state at which a case got stuck for the cause. Collective."""
    problem, dim = batch.problem, batch.section.dim
    fields, ranges = problem.physics.fields, problem.ranges
    for name in problem.materials:
        nodes = _nodes(batch, case, batch.section.regions[name], state)
        if not np.isfinite(nodes).all():
            continue
        for field, (low, high, _) in ranges.items():
            values, margin = nodes[:, dim + fields.index(field)], 1e-3 * np.nan_to_num(high - low, posinf=0)
            if values.min() < low or values.max() > high - margin:
                return out_of_range(batch, case, field, t, state)
        for node in nodes[np.concatenate([nodes.argmin(axis=0), nodes.argmax(axis=0)])]:
            # A solve stalls just short of a law's zero, so look a little further along as well.
            for further in (0.0, 0.02):
                values = node[dim:] + further * (node[dim:] - nodes[:, dim:].mean(axis=0))
                local = dict(zip((*"xyz"[:dim], *fields), (*node[:dim], *values), strict=True))
                for fault in law_faults(problem, name, batch.cases[case], t, local):
                    return Failure(f"{fault} ({_place(batch, node)}, {_when(problem, t)})", t)
    return Failure(f"{symptom} at {_when(problem, t)}", t, explained=False)
