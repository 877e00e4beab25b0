"""Each probe as a linear functional: a weighted sum of nodal values and of boundary flows."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import basix
import numpy as np

from fem_oed.problem import Probe, Section
from fem_oed.solver.forms import WeakForm
from fem_oed.solver.stages.outputs import Flow, Outputs, flows_read, quantity_read, reads_gradient

# A weight below this share of its facet's area is that of a node off the facet, and is zero.
_ROUND_OFF = 1e-12


class NodalTerms(NamedTuple):
    """The nodal part of the probes, with a row for each cell that a probe of a case reads.

    Attributes:
        case: The index of the case, with shape (row,).
        probe: The index of the probe, with shape (row,).
        cell: The index of the section's cell, with shape (row,).
        quantity: The index into `Outputs.quantities`, with shape (row,).
        weights: The weight of each of the cell's nodes, with shape (row, node).
    """

    case: np.ndarray
    probe: np.ndarray
    cell: np.ndarray
    quantity: np.ndarray
    weights: np.ndarray


class ProbeWeights:
    """The weights with which a batch's probes are read on its mesh.

    Args:
        form: The weak form.
        outputs: What the stage gives.
        section: The mesh.
        probes: The probes.
        cases: The number of cases.
        moves: The probes' displacements in metres, with shape (case, probe, axis), if any.

    Attributes:
        count: The number of probes.
        terms: The weights of nodal values.
        flows: The weights of flows, each as the probe's index, the flow and its factor.
        quantities: The index of each probe's quantity, or -1 if it reads only flows.
        cumulative: The indices of the probes whose readings are integrated over time.
        is_local: Whether each probe reads its quantity's own value at a point, with shape (probe,).
        reads_flux: Whether any probe reads a flow, or may depend on a gradient.
    """

    def __init__(
        self,
        form: WeakForm,
        outputs: Outputs,
        section: Section,
        probes: Sequence[Probe],
        cases: int,
        moves: np.ndarray | None = None,
    ) -> None:
        self._problem = problem = form.problem
        self._element = form.element().basix_element
        self._is_lumped = form.scheme.lumped_mass
        self._section = section
        self._cases = cases

        self.count = len(probes)
        self.flows: list[tuple[int, Flow, float]] = []
        self.quantities = np.full(len(probes), -1)
        self.cumulative = [i for i, probe in enumerate(probes) if probe.sensor.cumulative]
        self.is_local = np.zeros(len(probes), dtype=bool)

        parts = [self._no_terms()]
        at_points = []
        for i, probe in enumerate(probes):
            flows = flows_read(problem, probe)
            self.flows += [(i, flow, factor) for flow, factor in flows]
            quantity = quantity_read(problem, probe)
            if quantity is None:
                continue
            self.quantities[i] = outputs.quantities.index(quantity)
            if flows:
                flow, factor = flows[0]
                parts.append(self._boundary_terms(i, probe, flow.boundary, factor))
            elif probe.sensor.on and probe.point is None:
                parts.append(self._boundary_terms(i, probe, probe.sensor.on, 1.0))
            elif probe.point is None:
                parts.append(self._volume_terms(i, probe))
            else:
                at_points.append(i)
                self.is_local[i] = probe.slope is None and not probe.sensor.cumulative
        if at_points:
            parts.append(self._point_terms(at_points, probes, moves))
        self.terms = NodalTerms(*(np.concatenate(column) for column in zip(*parts, strict=True)))
        self.reads_flux = bool(self.flows) or any(reads_gradient(problem, each) for each in probes)

    def _terms(self, probe: np.ndarray, cell: np.ndarray, weights: np.ndarray) -> NodalTerms:
        """Return some rows for every case. A first axis of length one serves all the cases.

        Args:
            probe: The probes' indices, with shape (row,) or (1,).
            cell: The cells, with shape (case, row).
            weights: The nodes' weights, with shape (case, row, node).
        """
        case = np.arange(self._cases)[:, None]
        case, probe, cell = broadcast_columns([(case, probe, cell)])
        weights = np.broadcast_to(weights, (self._cases, *weights.shape[1:]))
        weights = weights.reshape(-1, self._element.dim)
        return NodalTerms(case, probe, cell, self.quantities[probe], weights)

    def _no_terms(self) -> NodalTerms:
        no_indices = np.empty(0, dtype=int)
        return self._terms(no_indices, no_indices[None], np.empty((1, 0, self._element.dim)))

    def _basis(self, reference: np.ndarray) -> np.ndarray:
        """Return the basis functions at points of the reference cell, with shape (point, node)."""
        return np.asarray(self._element.tabulate(0, reference)[0, :, :, 0])

    def _volume_terms(self, index: int, probe: Probe) -> NodalTerms:
        """Return the integral over the probe's material, or over the whole body."""
        section = self._section
        regions = [
            section.regions[region]
            for region, material in self._problem.material_of.items()
            if probe.sensor.material in (None, material)
        ]
        cells = np.sort(np.concatenate(regions))

        element = self._element
        points, weights = basix.make_quadrature(element.cell_type, 2 * element.degree)
        if self._is_lumped:  # the same rule as in the weak form, so that the total is conserved
            points = element.points
            weights = np.full(element.dim, weights.sum() / element.dim)
        _, jacobians = section.map(cells.repeat(len(points)), np.tile(points, (len(cells), 1)))
        volumes = np.abs(np.linalg.det(jacobians)).reshape(len(cells), -1) * weights
        integrals = volumes @ self._basis(points)
        return self._terms(np.array([index]), cells[None], integrals[None])

    def _boundary_terms(self, index: int, probe: Probe, boundary: str, factor: float) -> NodalTerms:
        """Return a multiple of the integral over a boundary for a flow, or else of the mean."""
        section = self._section
        facets = section.boundaries[boundary]
        is_flow = probe.sensor.field in self._problem.flows
        # A flow takes the same rule as the weak form, so that it balances what is stored.
        degree = None if is_flow and self._is_lumped else 2 * self._element.degree
        cells, reference, areas = section.facet_quadrature(facets, degree)
        reference = reference.reshape(-1, section.dim)
        if not is_flow:
            positions, _ = section.map(cells.repeat(areas.shape[1]), reference)
            body_areas = areas * self._problem.area_at(positions[:, 0].reshape(areas.shape))
            if body_areas.any():  # the axis of a cylinder has no area, and keeps the mesh's
                areas = body_areas
            areas = areas / areas.sum()

        basis = self._basis(reference).reshape(*areas.shape, -1)
        weights = np.einsum("fp,fpn->fn", areas, basis)  # facet, point, node
        is_on_facet = np.abs(weights) > _ROUND_OFF * areas.sum(axis=1, keepdims=True)
        weights = np.where(is_on_facet, weights, 0.0)
        return self._terms(np.array([index]), cells[None], factor * weights[None])

    def _point_terms(
        self, indices: list[int], probes: Sequence[Probe], moves: np.ndarray | None
    ) -> NodalTerms:
        """Return the value at each probe's point, or the derivative along its `slope` axis."""
        section = self._section
        points = np.array([probes[i].point for i in indices])
        slope_axes = np.array([-1 if probes[i].slope is None else probes[i].slope for i in indices])
        cells, reference = section.locate(points)
        extrapolated = np.zeros(points.shape)
        if moves is not None:
            # A probe that is moved out of the body extrapolates linearly from its stated point.
            copies = len(moves)
            shifts = moves[:, indices].reshape(-1, section.dim)
            moved_cells, moved_reference = section.locate(np.tile(points, (copies, 1)) + shifts)
            is_outside = moved_cells < 0
            stated_reference = np.tile(reference, (copies, 1))
            cells = np.where(is_outside, np.tile(cells, copies), moved_cells)
            reference = np.where(is_outside[:, None], stated_reference, moved_reference)
            extrapolated = np.where(is_outside[:, None], shifts, 0.0)
            slope_axes = np.tile(slope_axes, copies)

        # The subscripts are: point, node, axis, and direction in the reference cell.
        basis = self._element.tabulate(1, reference)[..., 0]
        _, jacobians = section.map(cells, reference)
        gradient = np.einsum("dpn,pda->pan", basis[1:], np.linalg.inv(jacobians))
        value = basis[0] + np.einsum("pa,pan->pn", extrapolated, gradient)
        slope = gradient[np.arange(len(cells)), slope_axes]
        weights = np.where(slope_axes[:, None] < 0, value, slope)
        by_case = (-1, len(indices))
        weights = weights.reshape(*by_case, self._element.dim)
        return self._terms(np.array(indices), cells.reshape(by_case), weights)


def broadcast_columns(parts: Iterable[Sequence[Any]]) -> list[np.ndarray]:
    """Join the parts of a table, such as the rows, columns and entries of a sparse matrix.

    Args:
        parts: For each part, an array or a number for each column. These broadcast together.

    Returns:
        One flat array for each column.
    """
    flat_parts = []
    for part in parts:
        flat_parts.append([column.ravel() for column in np.broadcast_arrays(*part)])
    return [np.concatenate(column) for column in zip(*flat_parts, strict=True)]
