"""Compile the kernel for a weak form, and hold the arrays that it works on. `wall.h` gives their axes."""

import math
from functools import cache
from pathlib import Path
from typing import Any

import basix
import numpy as np
from cffi import FFI

from fem_oed.solver.forms import FACES, WeakForm, braces, compile_library, pointwise_code
from fem_oed.solver.stages import bdf
from fem_oed.solver.stages.probe_weights import Outputs
from fem_oed.solver.stages.stage import FIXED, Batch, Stage

_FOLDER = Path(__file__).parent
_ALIGNMENT = 64  # bytes, of the widest vector
_ROUND_OFF = 1e-12
_ITERATIONS, _ITERATIONS_FROM_AFAR = 4, 25  # each makes two corrections


@cache
def _headers() -> dict[str, str]:
    return {"bdf.h": bdf.HEADER} | {
        path.name: path.read_text("utf-8") for path in sorted(_FOLDER.glob("*.h"))
    }


@cache
def _declarations() -> FFI:
    ffi = FFI()
    ffi.include(bdf.declarations())
    ffi.cdef(_headers()["wall.h"])
    return ffi


def _aligned(*shape: int) -> np.ndarray:
    """Zeros that the processor can load as whole vectors."""
    size, item = math.prod(shape), np.dtype(float).itemsize
    memory = np.zeros(size + _ALIGNMENT // item)
    first = -memory.ctypes.data % _ALIGNMENT // item
    return memory[first : first + size].reshape(shape)


def _tables(element: Any, order: np.ndarray) -> str:
    """The reference cell, as C constants."""
    positions = element.points[order, 0]
    derivative = element.tabulate(1, positions[:, None])[1, :, :, 0][:, order]
    points, weights = basix.make_quadrature(element.cell_type, element.degree)
    tables = {
        "POSITIONS[NODES]": positions,
        "WEIGHTS[NODES]": (weights @ element.tabulate(0, points)[0, :, :, 0])[order],
        "DERIVATIVE[NODES][NODES]": np.where(np.abs(derivative) < _ROUND_OFF, 0.0, derivative),
    }
    return "".join(
        f"static const double {name} = {braces(table)};\n" for name, table in tables.items()
    )


class Kernel:
    """A weak form compiled for layered walls. Raises UntranslatableError."""

    name = "kernel"

    def __init__(self, form: WeakForm, outputs: Outputs) -> None:
        self.form, self.outputs = form, outputs
        code = pointwise_code(form, outputs.readings)
        element = form.element().basix_element
        self.order = np.argsort(element.points[:, 0])
        """Basix's number of each node from left to right, which is how the kernel numbers them."""
        generated = {
            "sizes.h": code.sizes,
            "routines.h": code.routines,
            "element.h": _tables(element, self.order),
        }
        self.library = compile_library(
            _declarations(), (_FOLDER / "wall.c").read_text("utf-8"), _headers() | generated
        )
        bdf.bdf_library()

    def stage(self, batch: Batch) -> Stage:
        """Set up a batch."""
        return _KernelStage(self, batch)


class _KernelStage(Stage):
    def __init__(self, kernel: Kernel, batch: Batch) -> None:
        super().__init__(kernel, batch)
        self._library, self._ffi = kernel.library, _declarations()
        form, lanes, cases = self.form, self._library.lanes(), len(batch.cases)
        cells, nodes, fields = len(batch.section.cells), form.degree + 1, len(form.fields)
        groups = -(-cases // lanes)
        self._case_in_lane = np.minimum(np.arange(groups * lanes), cases - 1).reshape(groups, lanes)
        """Spare lanes repeat the last case."""
        self.cells = np.arange(cells)
        self._nodes = self.cells[:, None] * nodes + np.argsort(kernel.order)
        """(cell, node in Basix's order): the place in the history."""
        self._distinct_nodes = np.delete(np.arange(cells * nodes), self.cells[1:] * nodes)

        places = cells * nodes + len(FACES)
        self._history = _aligned(
            self.bdf.slot_count, groups, places, len(self.quantities), form.blocks, lanes
        )
        self._case_values = _aligned(groups, form.case.ufl_shape[0], lanes)
        self._case_values[:, : batch.cases.shape[1]] = self._into_lanes(batch.cases)
        self._error_weights = _aligned(groups, fields, form.blocks, lanes)
        self._trouble = _aligned(groups, lanes)
        self.readings = np.zeros((cases, batch.probes.count, form.blocks))
        self.profiles = np.zeros((cells, nodes, len(batch.watched), cases))
        self.owners = self._owners()
        self._wall = self._share_with_kernel()
        self._library.prepare(self._wall)

    def _into_lanes(self, by_case: np.ndarray) -> np.ndarray:
        """(case, ...) to (group, ..., lane)."""
        return np.moveaxis(by_case[self._case_in_lane], 1, -1)

    def _owners(self) -> np.ndarray:
        fields = len(self.form.fields)
        by_case = np.arange(len(self.batch.cases) * fields).reshape(-1, 1, fields)
        owners = by_case.repeat(len(self._distinct_nodes), axis=1)
        for face, node in zip(FACES, (0, -1), strict=True):
            for field, boundary in enumerate(self.form.boundaries.get(face, ())):
                if boundary.is_fixed:
                    owners[:, node, field] = FIXED
        return self._into_lanes(owners).ravel()

    def _probe_terms(self) -> list[np.ndarray]:
        """The rows, offsets and weights of the sparse matrix that reads the probes."""
        probes, terms, every_case = (
            self.batch.probes,
            self.batch.probes.terms,
            np.arange(len(self.batch.cases)),
        )
        parts: list[tuple[Any, ...]] = [
            (terms.case, terms.probe, self._nodes[terms.cell].T, terms.quantity, terms.weights.T)
        ]
        for index, flow, sign in probes.flows:
            parts.append(
                (every_case, index, self._nodes.size + FACES.index(flow.boundary), flow.field, sign)
            )
        flat = ([column.ravel() for column in np.broadcast_arrays(*part)] for part in parts)
        case, probe, place, quantity, weight = map(np.concatenate, zip(*flat, strict=True))
        group, lane = np.divmod(case, self._history.shape[-1])
        offset = np.ravel_multi_index((group, place, quantity, 0, lane), self._history.shape[1:])
        kept = np.flatnonzero(weight)
        kept = kept[np.argsort(offset[kept])]  # in the order of memory
        return [column[kept] for column in (case * probes.count + probe, offset, weight)]

    def _share_with_kernel(self) -> Any:
        batch, (groups, lanes) = self.batch, self._trouble.shape
        material = np.empty(len(self.cells), dtype=int)
        for index, name in enumerate(self.problem.materials):
            material[batch.section.regions[name]] = index
        term_rows, term_offsets, term_weights = self._probe_terms()
        integers = {
            "material": material,
            "term_rows": term_rows,
            "term_offsets": term_offsets,
            "watched_quantities": np.array(batch.watched),
            "profile_nodes": self._nodes,
        }
        reals = {
            "edges": batch.section.points,
            "numbers": self.numbers.values,
            "case_values": self._case_values,
            "invariants": _aligned(groups, self._library.invariants(), lanes),
            "history": self._history,
            "work": _aligned(self._library.work_doubles(len(self.cells))),
            "error_weights": self._error_weights,
            "trouble": self._trouble,
            "term_weights": term_weights,
            "readings": self.readings,
            "profiles": self.profiles,
        }
        # The struct does not keep its arrays alive, and this dictionary does.
        buffer = self._ffi.from_buffer
        self._arrays = {
            name: buffer("int[]", array.astype(np.intc, order="C"))
            for name, array in integers.items()
        }
        self._arrays |= {
            name: buffer("double[]", np.ascontiguousarray(array)) for name, array in reals.items()
        }
        counts = {
            "cases": len(batch.cases),
            "groups": groups,
            "cells": len(self.cells),
            "terms": len(term_rows),
            "rows": len(batch.cases) * batch.probes.count,
            "watched": len(batch.watched),
        }
        return self._ffi.new("Wall *", counts | self._arrays)

    def start(self) -> None:
        self._library.start(self._wall, self.bdf.data)

    def allow(self, errors: np.ndarray) -> None:
        self._error_weights[...] = self._into_lanes(1 / errors)

    def solve(self, state: np.ndarray, from_afar: bool = False) -> float:
        iterations = _ITERATIONS_FROM_AFAR if from_afar else _ITERATIONS
        return self._library.solve(
            self._wall, self.bdf.data, self._ffi.from_buffer(state), iterations
        )  # type: ignore[no-any-return]

    def observe(self) -> None:
        self._library.observe(self._wall, self.bdf.data)

    def state(self) -> np.ndarray:
        fields = self._history[self.bdf.slot(bdf.NEWEST), :, :, : len(self.form.fields), 0]
        return fields.take(self._distinct_nodes, axis=1).ravel()

    def cell_values(self, position: int = bdf.NEWEST) -> np.ndarray:
        values = self._history[self.bdf.slot(position)].transpose(1, 2, 3, 0, 4)[self._nodes]
        return values.reshape(*values.shape[:-2], -1)[..., : len(self.batch.cases)]

    def trouble(self) -> np.ndarray:
        return np.nan_to_num(
            self._trouble.ravel()[: len(self.batch.cases)], nan=np.inf, posinf=np.inf
        )

    def replace(self, case: int, by: int) -> None:
        source_group, source_lane = divmod(by, self._history.shape[-1])
        for group, lane in np.argwhere(self._case_in_lane == case):
            self._history[:, group, ..., lane] = self._history[:, source_group, ..., source_lane]
            self._case_values[group, :, lane] = self._case_values[source_group, :, source_lane]
        self._library.prepare(self._wall)

    def diagonal(self, shift: float) -> np.ndarray:
        diagonal = np.zeros((len(self.cells), len(self.form.fields)))
        self._library.diagonal(
            self._wall, self.bdf.data, shift, self._ffi.from_buffer("double[]", diagonal)
        )
        return diagonal
