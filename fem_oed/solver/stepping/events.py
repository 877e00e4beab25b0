"""What a user should hear of, though the solve goes on: condensation, and frost in a wet material."""

from dataclasses import replace

import numpy as np

from fem_oed.model import Events
from fem_oed.solver.stages import Stage
from fem_oed.solver.stepping.diagnosis import place

SATURATED = 0.999  # RH
_WET = 0.98  # RH: above this, pores hold water that freezes near 0 °C
_FREEZING = 273.15
_LIQUID_LAWS = {"liquid_diffusivity", "liquid_conductivity"}


class Watch:
    """Follows a batch of a problem that can saturate."""

    def __init__(self, stage: Stage) -> None:
        self._stage, problem, section = stage, stage.problem, stage.batch.section
        self.found = [Events()] * len(stage.batch.cases)
        # Where liquid comes from outside, saturation means condensation only in a material that cannot draw it in.
        wetted = problem.wetted_faces
        self._is_inner = np.ones(len(section.cells), dtype=bool)
        for name, material in problem.materials.items():
            self._is_inner[section.regions[name]] = not (
                wetted and material.laws.keys() & _LIQUID_LAWS
            )
        for name in wetted:
            self._is_inner[section.boundaries[name][:, 0]] = False
        self._starts_saturated: np.ndarray | None = None

    def review(self, T: np.ndarray, RH: np.ndarray, times: list[float]) -> None:
        """Go through some steps of this rank's cells: (step, cell, node, case). Collective."""
        stage = self._stage
        if self._starts_saturated is None:
            self._starts_saturated = np.asarray(
                stage.batch.largest(RH[0].max(axis=(0, 1), initial=0)) >= SATURATED
            )
        if stage.batch.largest(RH.max(initial=0)) < _WET:
            return
        may_condense = (
            self._is_inner[stage.cells, None, None] & ~self._starts_saturated & stage.problem.is_wet
        )
        happenings = {
            "condensation": (RH >= SATURATED) & may_condense,
            "frost": (RH >= _WET) & (T < _FREEZING),
        }
        for kind, happens in happenings.items():
            for case in np.flatnonzero(stage.batch.largest(happens.any(axis=(0, 1, 2)))).tolist():
                if not getattr(self.found[case], kind):
                    everywhere = stage.whole(np.moveaxis(happens[..., case], 0, -1).astype(float))
                    step, cell, node = np.argwhere(np.moveaxis(everywhere, -1, 0))[0].tolist()
                    words = f"{place(stage, cell, node)}, {stage.problem.when(times[step])}"
                    self.found[case] = replace(self.found[case], **{kind: words})
