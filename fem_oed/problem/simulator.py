"""A problem whose readings come from a function of the user's own."""

from pathlib import Path
from typing import Any, Self

import numpy as np

from fem_oed.errors import at
from fem_oed.problem.problem import Problem
from fem_oed.problem.user_code import Simulator, file_named_in, find_simulator
from fem_oed.study import Study


class SimulatorProblem(Problem):
    """A study with `[model] simulator`. It has no geometry, so its probes have no point.

    Attributes:
        simulator: The user's function. It is called as `simulator(values, times)`, with the
            values that `arguments` gives, and returns each sensor's readings by name.
    """

    def __init__(self, study: Study, *, simulator: Simulator | None = None) -> None:
        """Load the study's simulator, unless it is passed as already loaded."""
        super().__init__(study)
        with at("model.simulator"):
            self.simulator = find_simulator(study) if simulator is None else simulator

    @property
    def simulator_file(self) -> Path | None:
        """The file that the study names as "file.py:function", or None for a callable."""
        return file_named_in(self.study, self.study.model.simulator)

    def arguments(self, case: np.ndarray) -> dict[str, Any]:
        """Return the simulator's `values` for one case, which has shape (name,).

        Each parameter and variable is a float in SI units. A programme is a list of its levels.
        """
        parameters, plan = np.split(case, [len(self.nominal)])
        by_name = dict(zip(self.study.parameters, parameters.tolist(), strict=True))
        return by_name | self.variables_of(plan)

    def with_duration(self, seconds: float) -> Self:
        """Return the same problem for another duration, without running its file again."""
        return type(self)(self.study.replace(duration=float(seconds)), simulator=self.simulator)

    def _model_files(self) -> list[Path]:
        return [self.simulator_file] if self.simulator_file else []
