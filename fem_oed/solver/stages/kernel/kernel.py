"""Compile the kernel for a weak form, and hold the arrays that `wall.h` describes."""

import math
from functools import cache
from pathlib import Path
from typing import Any

import basix
import numpy as np
from cffi import FFI

from fem_oed.solver.forms import FACES, WeakForm, c_initialiser, compile_library, pointwise_code
from fem_oed.solver.stages import bdf
from fem_oed.solver.stages.outputs import Outputs
from fem_oed.solver.stages.probe_weights import broadcast_columns
from fem_oed.solver.stages.stage import FIXED, Batch, Stage

_FOLDER = Path(__file__).parent
_ALIGNMENT = 64  # bytes, the size of the widest SIMD vector
_ROUND_OFF = 1e-12  # a smaller derivative of a basis function is zero, and the kernel skips it

# Each of Newton's iterations makes two corrections. If a few do not suffice from BDF's prediction,
# a shorter step is cheaper than more of them.
_MAX_ITERATIONS = 4
_MAX_ITERATIONS_FROM_AFAR = 25


class KernelBackend:
    """A weak form that is compiled for layered walls. It implements `Backend`.

    Args:
        form: The weak form.
        outputs: What its stages must be able to give.

    Attributes:
        library: The compiled functions of `wall.h`.
        node_order: Basix's number of each node of a cell, in the kernel's order from left to right.

    Raises:
        UntranslatableError: If the weak form uses something that the kernel has no code for.
    """

    name = "kernel"

    def __init__(self, form: WeakForm, outputs: Outputs) -> None:
        self.form = form
        self.outputs = outputs
        code = pointwise_code(form, outputs.readings)
        element = form.element().basix_element
        self.node_order = np.argsort(element.points[:, 0])
        generated = {
            "sizes.h": code.sizes,
            "routines.h": code.routines,
            "element.h": _element_tables(element, self.node_order),
        }
        source = (_FOLDER / "wall.c").read_text("utf-8")
        self.library = compile_library(_declarations(), source, _headers() | generated)
        bdf.bdf_library()  # so that all compiling is done before the first solve

    def stage(self, batch: Batch) -> Stage:
        """Return a new stage for a batch."""
        return _KernelStage(self, batch)


@cache
def _headers() -> dict[str, str]:
    """Return the text of each header that is not generated, by file name."""
    headers = {"bdf.h": bdf.HEADER}
    for path in sorted(_FOLDER.glob("*.h")):
        headers[path.name] = path.read_text("utf-8")
    return headers


@cache
def _declarations() -> FFI:
    ffi = FFI()
    ffi.include(bdf.declarations())
    ffi.cdef(_headers()["wall.h"])
    return ffi


def _element_tables(element: Any, node_order: np.ndarray) -> str:
    """Return the nodes, weights and differentiation matrix of the reference cell, in C."""
    positions = element.points[node_order, 0]
    derivative = element.tabulate(1, positions[:, None])[1, :, :, 0][:, node_order]
    points, weights = basix.make_quadrature(element.cell_type, element.degree)
    basis_integrals = weights @ element.tabulate(0, points)[0, :, :, 0]
    tables = {
        "POSITIONS[NODES]": positions,
        "WEIGHTS[NODES]": basis_integrals[node_order],
        "DERIVATIVE[NODES][NODES]": np.where(np.abs(derivative) < _ROUND_OFF, 0.0, derivative),
    }
    return "".join(
        f"static const double {name} = {c_initialiser(table)};\n" for name, table in tables.items()
    )


def _aligned_zeros(*shape: int) -> np.ndarray:
    """Return zeros at an address from which the processor can load whole SIMD vectors."""
    size = math.prod(shape)
    item_size = np.dtype(float).itemsize
    memory = np.zeros(size + _ALIGNMENT // item_size)
    padding = (-memory.ctypes.data % _ALIGNMENT) // item_size
    return memory[padding : padding + size].reshape(shape)


class _KernelStage(Stage):
    """A stage whose arrays are shared with the kernel.

    The history has the shape (slot, group, place, quantity, block, lane). The *places* are the
    nodes of each cell in turn, so a node between two cells has two. One more place for each face
    holds the flows through it, by field.
    """

    def __init__(self, backend: KernelBackend, batch: Batch) -> None:
        super().__init__(backend, batch)
        self._library = backend.library
        self._ffi = _declarations()
        form = self.form
        cases = len(batch.cases)
        cells = len(batch.section.cells)
        nodes = form.degree + 1
        lanes = self._lanes = self._library.lane_count()
        groups = self._groups = math.ceil(cases / lanes)

        # Spare lanes repeat the last case.
        self._case_in_lane = np.minimum(np.arange(groups * lanes), cases - 1).reshape(groups, lanes)
        self.cells = np.arange(cells)
        # The place of each (cell, node in Basix's order), and one place for each distinct node.
        self._node_places = self.cells[:, None] * nodes + np.argsort(backend.node_order)
        self._distinct_places = np.delete(np.arange(cells * nodes), self.cells[1:] * nodes)

        places = cells * nodes + len(FACES)
        self._history = _aligned_zeros(
            self.bdf.slot_count, groups, places, len(self.quantities), form.blocks, lanes
        )
        self._case_values = _aligned_zeros(groups, form.case.ufl_shape[0], lanes)
        self._case_values[:, : batch.cases.shape[1]] = self._into_lanes(batch.cases)
        self._error_weights = _aligned_zeros(groups, len(form.fields), form.blocks, lanes)
        self._case_errors = _aligned_zeros(groups, lanes)
        self.readings = np.zeros((cases, batch.probes.count, form.blocks))
        self.profiles = np.zeros((cells, nodes, len(batch.watched), cases))
        self.owners = self._owners()
        self._wall = self._share_with_kernel()
        self._library.prepare_cases(self._wall)

    def _into_lanes(self, by_case: np.ndarray) -> np.ndarray:
        """Rearrange an array from (case, ...) to (group, ..., lane)."""
        return np.moveaxis(by_case[self._case_in_lane], 1, -1)

    def _owners(self) -> np.ndarray:
        """Return `Stage.owners`. The state vector is ordered as (group, node, field, lane)."""
        fields = len(self.form.fields)
        by_case = np.arange(len(self.batch.cases) * fields).reshape(-1, 1, fields)
        owners = by_case.repeat(len(self._distinct_places), axis=1)
        for face, node in zip(FACES, (0, -1), strict=True):
            for field, condition in enumerate(self.form.boundaries.get(face, ())):
                if condition.is_fixed:
                    owners[:, node, field] = FIXED
        return self._into_lanes(owners).ravel()

    def _probe_matrix(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the sparse matrix from one slot of the history to the readings.

        Returns:
            For each nonzero entry: its row in (case, probe), its offset in the slot, its weight.
        """
        probes = self.batch.probes
        terms = probes.terms
        node_places = self._node_places[terms.cell].T
        parts: list[tuple[Any, ...]] = [
            (terms.case, terms.probe, node_places, terms.quantity, terms.weights.T)
        ]
        every_case = np.arange(len(self.batch.cases))
        for index, flow, factor in probes.flows:
            face_place = self._node_places.size + FACES.index(flow.boundary)
            parts.append((every_case, index, face_place, flow.field, factor))
        case, probe, place, quantity, weight = broadcast_columns(parts)

        row = case * probes.count + probe
        group, lane = np.divmod(case, self._lanes)
        offset = np.ravel_multi_index((group, place, quantity, 0, lane), self._history.shape[1:])
        nonzero = np.flatnonzero(weight)
        in_memory_order = nonzero[np.argsort(offset[nonzero])]
        return row[in_memory_order], offset[in_memory_order], weight[in_memory_order]

    def _share_with_kernel(self) -> Any:
        """Return the struct `Wall`, which points into this stage's arrays."""
        batch = self.batch
        material = np.empty(len(self.cells), dtype=int)
        for index, region in enumerate(self.problem.materials):
            material[batch.section.regions[region]] = index
        term_rows, term_offsets, term_weights = self._probe_matrix()
        counts = {
            "cases": len(batch.cases),
            "groups": self._groups,
            "cells": len(self.cells),
            "terms": len(term_rows),
            "rows": len(batch.cases) * batch.probes.count,
            "watched": len(batch.watched),
        }
        integers = {
            "material": material,
            "term_rows": term_rows,
            "term_offsets": term_offsets,
            "watched_quantities": np.array(batch.watched),
            "profile_nodes": self._node_places,
        }
        reals = {
            "edges": batch.section.points,
            "numbers": self.numbers.values,
            "case_values": self._case_values,
            "invariants": _aligned_zeros(
                self._groups, self._library.invariant_count(), self._lanes
            ),
            "history": self._history,
            "work": _aligned_zeros(self._library.work_doubles(len(self.cells))),
            "error_weights": self._error_weights,
            "case_errors": self._case_errors,
            "term_weights": term_weights,
            "readings": self.readings,
            "profiles": self.profiles,
        }

        # The struct does not keep its arrays alive, so this dictionary must.
        self._buffers = {}
        for name, array in integers.items():
            self._buffers[name] = self._ffi.from_buffer("int[]", array.astype(np.intc, order="C"))
        for name, array in reals.items():
            self._buffers[name] = self._ffi.from_buffer("double[]", np.ascontiguousarray(array))
        return self._ffi.new("Wall *", counts | self._buffers)

    def start(self) -> None:
        self._library.start(self._wall, self.bdf.data)

    def set_tolerances(self, errors: np.ndarray) -> None:
        self._error_weights[...] = self._into_lanes(1 / errors)

    def solve(self, state: np.ndarray, *, from_afar: bool = False) -> float:
        iterations = _MAX_ITERATIONS_FROM_AFAR if from_afar else _MAX_ITERATIONS
        buffer = self._ffi.from_buffer(state)
        distance: float = self._library.solve(self._wall, self.bdf.data, buffer, iterations)
        return distance

    def observe(self) -> None:
        self._library.observe(self._wall, self.bdf.data)

    def state(self) -> np.ndarray:
        fields = self._history[self.bdf.slot(bdf.NEWEST), :, :, : len(self.form.fields), 0]
        return fields.take(self._distinct_places, axis=1).ravel()

    def cell_values(self, position: int = bdf.NEWEST) -> np.ndarray:
        step = self._history[self.bdf.slot(position)]
        by_place = step.transpose(1, 2, 3, 0, 4)  # (place, quantity, block, group, lane)
        values = by_place[self._node_places]
        return values.reshape(*values.shape[:-2], -1)[..., : len(self.batch.cases)]

    def error_by_case(self) -> np.ndarray:
        errors = self._case_errors.ravel()[: len(self.batch.cases)]
        return np.nan_to_num(errors, nan=np.inf, posinf=np.inf)

    def replace_case(self, case: int, by: int) -> None:
        source_group, source_lane = divmod(by, self._lanes)
        for group, lane in np.argwhere(self._case_in_lane == case):
            self._history[:, group, ..., lane] = self._history[:, source_group, ..., source_lane]
            self._case_values[group, :, lane] = self._case_values[source_group, :, source_lane]
        self._library.prepare_cases(self._wall)

    def jacobian_diagonal(self, shift: float) -> np.ndarray:
        diagonal = np.zeros((len(self.cells), len(self.form.fields)))
        buffer = self._ffi.from_buffer("double[]", diagonal)
        self._library.jacobian_diagonal(self._wall, self.bdf.data, shift, buffer)
        return diagonal
