"""Condensation, and frost in a wet material. The solve goes on, but the user is told of them."""

from dataclasses import replace

import numpy as np

from fem_oed.model import Events
from fem_oed.solver.scheme import scheme_of
from fem_oed.solver.stages import Stage
from fem_oed.solver.stepping.breakdown import describe_node

SATURATED = 0.999
"""The RH from which a material counts as saturated."""

_WET = 0.98  # above this RH, pores hold water that freezes near 0 °C
_FREEZING = 273.15  # K
_LIQUID_LAWS = {"liquid_diffusivity", "liquid_conductivity"}


class EventDetector:
    """Finds the first condensation and the first frost in each case of a batch.

    Attributes:
        events: What has been found so far in each case.
    """

    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self._passes_saturation = scheme_of(stage.problem).passes_saturation
        self._can_condense = _cells_that_can_condense(stage)
        self._starts_saturated: np.ndarray | None = None
        self.events = [Events()] * len(stage.batch.cases)

    def review(self, T: np.ndarray, RH: np.ndarray, times: list[float]) -> None:
        """Look through some steps, of which the very first must be the start. This is collective.

        Args:
            T: The temperature on this rank's cells, with shape (step, cell, node, case).
            RH: The relative humidity, likewise.
            times: The times of these steps.
        """
        batch = self._stage.batch
        if self._starts_saturated is None:
            wettest_at_start = batch.max_over_ranks(RH[0].max(axis=(0, 1), initial=0))
            self._starts_saturated = np.asarray(wettest_at_start >= SATURATED)
        if batch.max_over_ranks(RH.max(initial=0)) < _WET:
            return
        if self._passes_saturation:
            counts = self._can_condense[self._stage.cells, None, None] & ~self._starts_saturated
            self._note_first("condensation", (RH >= SATURATED) & counts, times)
        self._note_first("frost", (RH >= _WET) & (T < _FREEZING), times)

    def _note_first(self, event: str, happens: np.ndarray, times: list[float]) -> None:
        """Set an attribute of each case's `Events`, unless it is set already.

        `happens` has shape (step, cell, node, case), on this rank's cells.
        """
        stage = self._stage
        happens_in_case = stage.batch.max_over_ranks(happens.any(axis=(0, 1, 2)))
        for case in np.flatnonzero(happens_in_case).tolist():
            if getattr(self.events[case], event):
                continue
            by_cell = np.moveaxis(happens[..., case], 0, -1).astype(float)
            by_step = np.moveaxis(stage.gather_cells(by_cell), -1, 0)
            step, cell, node = np.argwhere(by_step)[0].tolist()
            words = f"{describe_node(stage, cell, node)}, {stage.problem.when(times[step])}"
            self.events[case] = replace(self.events[case], **{event: words})


def _cells_that_can_condense(stage: Stage) -> np.ndarray:
    """Return whether saturation means condensation, for each cell of the whole mesh.

    Where liquid comes from outside, it does not at the wetted face, nor in a material that can draw
    the liquid in.
    """
    problem = stage.problem
    section = stage.batch.section
    can_condense = np.ones(len(section.cells), dtype=bool)
    if not problem.wetted_faces:
        return can_condense
    for region, material in problem.materials.items():
        can_condense[section.regions[region]] = _LIQUID_LAWS.isdisjoint(material.laws)
    for face in problem.wetted_faces:
        can_condense[section.boundaries[face][:, 0]] = False
    return can_condense
