"""Each probe as a weighted sum: of a quantity's values at some cells' nodes, or of the flow through a boundary."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import basix
import numpy as np

from fem_oed.problem import PdeProblem, Probe, Section
from fem_oed.solver.forms import WeakForm

_ROUND_OFF = 1e-12
_ON_FACE = 1e-9  # of a wall's thickness


class Flow(NamedTuple):
    """What one field's equation takes in through a boundary."""

    boundary: str
    field: int


def _flow(problem: PdeProblem, probe: Probe) -> Flow | None:
    """The flow that a probe reads. At a layered wall's fixed face, that is far more accurate than the gradient."""
    physics, sensor = problem.physics, probe.sensor
    surfaces = [physics.surface(field) for field in physics.fields]
    name = "vapour_flux" if sensor.field == "water_flux" and sensor.on else sensor.field
    field = next((i for i, surface in enumerate(surfaces) if surface.flux == name), None)
    if field is None:
        return None
    if sensor.on:
        return Flow(sensor.on, field)
    if problem.wall and probe.point and not sensor.position_error and not sensor.along:
        wall = problem.wall
        for name, depth in (("left", 0.0), *[("right", wall.thickness)] * (not wall.varies)):
            is_fixed = problem.study.boundaries.get(name, {}).keys() & surfaces[field].fixed
            if is_fixed and abs(probe.point[0] - depth) <= _ON_FACE * wall.thickness:
                return Flow(name, field)
    return None


def _flows(problem: PdeProblem, probe: Probe) -> list[tuple[Flow, float]]:
    """The flows that a probe adds up, each with its factor."""
    if not (flow := _flow(problem, probe)):
        return []
    sign = 1.0
    if probe.point is not None:  # a point reads along +x, and for each unit of area
        sign = (-1.0 if flow.boundary == "right" else 1.0) / problem.area_at(probe.point[0])
    if probe.sensor.field != "heat_flux" or flow.boundary not in problem.immersed:
        return [(flow, sign)]
    # See `liquid_water.unreleased_heat`.
    return [
        (flow, sign),
        (Flow(flow.boundary, problem.physics.fields.index("RH")), sign * problem.latent_heat),
    ]


def _quantity(problem: PdeProblem, probe: Probe) -> str | None:
    """What a probe reads beside any flows: at a point, or summed over a boundary or the sample."""
    sensor = probe.sensor
    if flow := _flow(problem, probe):
        has_rain = sensor.field == "heat_flux" and "rain" in problem.study.boundaries.get(
            flow.boundary, {}
        )
        return f"unreleased heat on {flow.boundary}" if has_rain else None
    if sensor.field == "run_off":
        return f"run_off on {sensor.on}"
    if sensor.field in problem.physics.totals:
        return problem.physics.totals[sensor.field] + " in the body" * problem.is_mapped
    return sensor.field


def reads_gradient(problem: PdeProblem, probe: Probe) -> bool:
    """Whether a probe may depend on a field's slope within a cell, which is an order less accurate than its value."""
    is_inside = probe.point is not None and not _flow(problem, probe)
    return is_inside and bool(
        probe.sensor.position_error or probe.sensor.field not in problem.own_names
    )


@dataclass(frozen=True)
class Outputs:
    """What a stage must be able to give."""

    variables: tuple[str, ...]
    readings: tuple[str, ...]
    flows: tuple[Flow, ...]

    @classmethod
    def needed(
        cls, form: WeakForm, probes: Sequence[Probe], everywhere: Iterable[str]
    ) -> "Outputs":
        """For some probes, and for some names that are wanted at every node."""
        flows = {flow for probe in probes for flow, _ in _flows(form.problem, probe)}
        names = filter(None, (_quantity(form.problem, probe) for probe in probes))
        return cls(
            form.variables,
            tuple(sorted({*names, *everywhere} - set(form.variables))),
            tuple(sorted(flows)),
        )

    @property
    def quantities(self) -> tuple[str, ...]:
        """The names of all that is known at the nodes."""
        return self.variables + self.readings

    def covers(self, other: "Outputs") -> bool:
        """Whether these can serve in place of the others."""
        return set(other.readings) <= set(self.readings) and set(other.flows) <= set(self.flows)


class Terms(NamedTuple):
    """A row for each cell that a probe of a case reads."""

    case: np.ndarray
    probe: np.ndarray
    cell: np.ndarray
    quantity: np.ndarray
    weights: np.ndarray  # (row, node)


class ProbeWeights:
    """The probes of a batch, on its mesh."""

    def __init__(
        self,
        form: WeakForm,
        outputs: Outputs,
        section: Section,
        probes: Sequence[Probe],
        cases: int,
        moves: np.ndarray | None = None,
    ) -> None:
        """`moves` (case, probe, axis) displaces the probes."""
        self._element, self._section, self._cases = form.element().basix_element, section, cases
        self._is_lumped = form.degree == 1 and form.problem.is_wet
        self._area_at = form.problem.area_at
        self.count = len(probes)
        self.reads_flux = any(
            _flow(form.problem, probe) or reads_gradient(form.problem, probe) for probe in probes
        )
        """Whether any probe reads a flow through a boundary, or may depend on a gradient."""
        self.cumulative = [i for i, probe in enumerate(probes) if probe.sensor.cumulative]
        self.flows: list[tuple[int, Flow, float]] = []
        """Each probe that reads a flow, with that flow and its factor."""
        self.quantities = np.full(len(probes), -1)
        """What each of the other probes reads."""
        points: list[int] = []
        parts = [self._no_terms()]
        for i, probe in enumerate(probes):
            flows, quantity = _flows(form.problem, probe), _quantity(form.problem, probe)
            self.flows += [(i, flow, factor) for flow, factor in flows]
            if quantity is None:
                continue
            self.quantities[i] = outputs.quantities.index(quantity)
            if flows or probe.sensor.on:
                boundary, factor = (
                    (flows[0][0].boundary, flows[0][1]) if flows else (probe.sensor.on, 1.0)
                )
                cells, weights = self._over_boundary(
                    str(boundary), mean=probe.sensor.field not in form.problem.flows
                )
                parts.append(self._terms(np.array([i]), cells[None], factor * weights[None]))
            elif probe.point is None:
                regions = (
                    region
                    for region, name in form.problem.material_of.items()
                    if probe.sensor.material in (None, name)
                )
                cells = np.sort(np.concatenate([section.regions[region] for region in regions]))
                parts.append(self._terms(np.array([i]), cells[None], self._over_cells(cells)[None]))
            else:
                points.append(i)
        self.is_local = np.array(
            [probe.slope is None and not probe.sensor.cumulative for probe in probes], dtype=bool
        )
        self.is_local &= np.isin(np.arange(len(probes)), points)
        """Whether a probe reads its quantity's own value at a point."""
        parts.append(self._of_points(points, probes, moves))
        self.terms = Terms(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))

    def _terms(self, probe: np.ndarray, cell: np.ndarray, weights: np.ndarray) -> Terms:
        """From (row,), (case or 1, row) and (case or 1, row, node)."""
        case, probe, cell = (
            part.ravel()
            for part in np.broadcast_arrays(np.arange(self._cases)[:, None], probe, cell)
        )
        weights = np.broadcast_to(weights, (self._cases, *weights.shape[1:])).reshape(
            -1, self._element.dim
        )
        return Terms(case, probe, cell, self.quantities[probe], weights)

    def _no_terms(self) -> Terms:
        return self._terms(
            np.empty(0, dtype=int), np.empty((1, 0), dtype=int), np.empty((1, 0, self._element.dim))
        )

    def _over_cells(self, cells: np.ndarray) -> np.ndarray:
        """The integral of each basis function: (cell, node)."""
        element = self._element
        points, weights = basix.make_quadrature(element.cell_type, 2 * element.degree)
        if self._is_lumped:
            points, weights = element.points, np.full(element.dim, weights.sum() / element.dim)
        _, jacobians = self._section.map(
            cells.repeat(len(points)), np.tile(points, (len(cells), 1))
        )
        volumes = np.abs(np.linalg.det(jacobians)).reshape(len(cells), -1) * weights
        return np.asarray(volumes @ element.tabulate(0, points)[0, :, :, 0])

    def _over_boundary(self, boundary: str, *, mean: bool) -> tuple[np.ndarray, np.ndarray]:
        """The cells of its facets, and each basis function's part in an integral or a mean: (facet, node)."""
        section = self._section
        cells, reference, areas = section.facet_quadrature(
            section.boundaries[boundary], 2 * self._element.degree
        )
        if mean:
            x = section.map(cells.repeat(areas.shape[1]), reference.reshape(-1, section.dim))[0][
                :, 0
            ]
            turned = areas * self._area_at(x.reshape(areas.shape))
            areas = (
                turned / turned.sum() if turned.any() else areas / areas.sum()
            )  # an axis has no area
        basis = self._element.tabulate(0, reference.reshape(-1, self._section.dim))[0, :, :, 0]
        weights = np.einsum("fp,fpn->fn", areas, basis.reshape(*areas.shape, -1))
        return cells, np.where(
            np.abs(weights) > _ROUND_OFF * areas.sum(axis=1, keepdims=True), weights, 0.0
        )

    def _of_points(
        self, chosen: list[int], probes: Sequence[Probe], moves: np.ndarray | None
    ) -> Terms:
        if not chosen:
            return self._no_terms()
        section = self._section
        points = np.array([probes[i].point for i in chosen])
        axes = np.array([-1 if probes[i].slope is None else probes[i].slope for i in chosen])
        cells, reference = section.locate(points)
        beyond = np.zeros(points.shape)
        if moves is not None:
            # A probe moved out of the wall reads the straight continuation from where it was meant to be.
            shifts = moves[:, chosen].reshape(-1, section.dim)
            moved_cells, moved_reference = section.locate(np.tile(points, (len(moves), 1)) + shifts)
            is_outside = moved_cells < 0
            cells = np.where(is_outside, np.tile(cells, len(moves)), moved_cells)
            reference = np.where(
                is_outside[:, None], np.tile(reference, (len(moves), 1)), moved_reference
            )
            beyond, axes = is_outside[:, None] * shifts, np.tile(axes, len(moves))
        basis = self._element.tabulate(1, reference)[..., 0]
        _, jacobians = section.map(cells, reference)
        gradient = np.einsum("dpn,pda->pan", basis[1:], np.linalg.inv(jacobians))
        value = basis[0] + np.einsum("pa,pan->pn", beyond, gradient)
        weights = np.where(axes[:, None] < 0, value, gradient[np.arange(len(cells)), axes])
        shape = (-1, len(chosen))
        return self._terms(
            np.array(chosen), cells.reshape(shape), weights.reshape(*shape, self._element.dim)
        )
