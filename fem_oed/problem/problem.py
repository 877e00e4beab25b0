"""What every problem has, whatever predicts its readings."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fem_oed.errors import InputError
from fem_oed.expressions import Quantity
from fem_oed.problem.faults import Fault
from fem_oed.problem.geometry.blocks import Detail
from fem_oed.problem.geometry.layered_wall import Wall
from fem_oed.problem.inputs.piecewise_constant import expand_programmes
from fem_oed.runtime import latest_result
from fem_oed.study import InputLevel, Sensor, Study

if TYPE_CHECKING:
    from fem_oed.data import Dataset

_JUST_NEGATIVE = -1e-6  # of a parameter's scale: small enough to keep a mere slope harmless


class Problem:
    """A study that is ready for design and estimation. It knows no physics and no geometry.

    `bind` makes a `PdeProblem` or a `SimulatorProblem` from a study, and checks it.

    A *plan* is one value for each variable, with shape (variable,). A *case* is one value for each
    of `names`: the parameters, then a plan. All values are in SI units.

    Attributes:
        as_written: The study, with one variable for each interval of each programme.
        study: The same study, with any shorthand for laws and boundary values expanded.
        names: The names of the parameters, followed by those of the variables.
        nominal: The parameters' guessed values, with shape (parameter,).
        programmes: The piecewise constant inputs, by name, with their columns in a plan.
        warnings: What the user should be told. Any step of a command may add to this list.
        wall: The layers of a one-dimensional wall, or None if the problem is not such a wall.
        detail: The blocks of a 2-D or 3-D detail, or None if the study has none.
    """

    wall: Wall | None = None
    detail: Detail | None = None

    def __init__(self, study: Study) -> None:
        study, self.programmes = expand_programmes(study)
        self.as_written = study
        self.study = study
        self.names = (*study.parameters, *study.variables)
        guesses = [parameter.value for parameter in study.parameters.values()]
        self.nominal = np.array(guesses, dtype=float)
        self.warnings: list[str] = list(study.warnings)

    @property
    def dimension(self) -> int:
        """The number of coordinates of a position in space. It is 0 without a geometry."""
        return 0

    # Cases and plans

    def cases(self, plans: np.ndarray, parameters: np.ndarray | None = None) -> np.ndarray:
        """Join parameter values and plans into cases.

        Args:
            plans: The variables' values, with shape (..., variable).
            parameters: The parameters' values, with shape (..., parameter), or None for the
                nominal ones. The leading axes broadcast against those of `plans`.

        Returns:
            The cases, with shape (case, name). The broadcast axes are flattened in C order.
        """
        if parameters is None:
            parameters = self.nominal
        parts = [np.atleast_2d(parameters), np.atleast_2d(plans)]
        shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        broadcast = [np.broadcast_to(part, (*shape, part.shape[-1])) for part in parts]
        return np.concatenate(broadcast, axis=-1).reshape(int(np.prod(shape)), len(self.names))

    def variables_of(self, plan: np.ndarray) -> dict[str, Any]:
        """Return a plan's values by name, with a programme's levels as a list.

        This is the inverse of `fem_oed.study.plan_of`.
        """
        by_name: dict[str, Any] = {}
        variables = self.study.variables.items()
        for (name, variable), value in zip(variables, plan.tolist(), strict=True):
            if isinstance(variable, InputLevel):
                by_name.setdefault(variable.programme_name, []).append(value)
            else:
                by_name[name] = value
        return by_name

    def values(self, cases: np.ndarray, times: np.ndarray) -> dict[str, np.ndarray]:
        """Return the value of each name that is known without solving.

        Args:
            cases: The cases, with shape (case, name).
            times: The times in seconds, with shape (time,).

        Returns:
            The parameters, the variables, the `signals` and "t", for `Expression.evaluate`. The
            arrays broadcast to (case, time).
        """
        values = {name: cases[:, i, None] for i, name in enumerate(self.names)}
        for name in self.signals:
            values[name] = np.interp(times, *self.records.series[name])
        values["t"] = times
        return values

    # Parameters

    def fault_in(self, case: np.ndarray) -> Fault | None:
        """Return a fault that shows before a case, with shape (name,), is solved, or None."""
        return None

    def is_positive_parameter(self, name: str, case: np.ndarray, scale: float) -> bool:
        """Tell whether the problem is known to make no sense if a parameter is negative.

        That holds for a conductivity, but not for the slope of a law.

        Args:
            name: The parameter's name.
            case: Valid values of all the names, with shape (name,).
            scale: The parameter's typical size.
        """
        negative = case.copy()
        negative[self.names.index(name)] = _JUST_NEGATIVE * scale
        return self.fault_in(negative) is not None

    def is_material_property(self, name: str) -> bool:
        """Tell whether a parameter is in a material's law or in a surface transfer coefficient.

        The guess for such a parameter may be many times off, unlike that for a temperature.
        """
        return False

    # Readings

    def is_flow(self, sensor: Sensor) -> bool:
        """Tell whether a sensor reads a flow, which has a direction and a natural zero."""
        return False

    def unit(self, field: str) -> str | None:
        """Return the SI unit of a field or a boundary value, or None if it is not known."""
        return None

    def sensor_unit(self, sensor: Sensor) -> str | None:
        """Return the SI unit of a sensor's readings, or None if it is not known."""
        return None

    # Time and data

    @property
    def signals(self) -> tuple[str, ...]:
        """The names of the data columns that drive the model."""
        return ()

    @cached_property
    def records(self) -> "Dataset":
        """The columns of the data files.

        They are read on first use, because a design does not need the file that its experiment
        will make.
        """
        from fem_oed.data import Dataset

        records = Dataset(self.study, self.signals)
        self.warnings += records.warnings
        return records

    @cached_property
    def duration(self) -> Quantity:
        """How long the experiment lasts: as the study states, or else as long as the data."""
        if not self.study.duration and not self.study.data:
            raise InputError("duration: is missing, and there is no data file to take it from")
        return self.study.duration or self.records.span

    def with_duration(self, seconds: float) -> Self:
        """Return the same problem for an experiment of another length. It is not checked again."""
        return type(self)(self.study.replace(duration=float(seconds)))

    def when(self, t: float) -> str:
        """Write a time in seconds for a message, in the unit of the duration: "t = 2.5 h"."""
        return f"t = {self.duration.unit.show(t, digits=3)}"

    # Files

    def named_files(self, *, with_data: bool = True) -> list[Path]:
        """Return the files that the study names and that exist.

        Args:
            with_data: Whether to include the data files.
        """
        study = self.study
        paths = self._model_files()
        if with_data:
            paths += [study.locate(data.file) for data in study.data if not data.table]
        for material in self.as_written.materials.values():
            if material.base:
                paths.append(study.locate(material.base))
        for design in study.designs:
            if design.prior:
                paths.append(latest_result(study.locate(design.prior), ["fit"]))
        return [path for path in paths if path.is_file()]

    @property
    def files_read(self) -> list[Path]:
        """Those of the `named_files` that have been needed so far."""
        has_read_data = "records" in vars(self)
        return self.named_files(with_data=has_read_data)

    def _model_files(self) -> list[Path]:
        """Return the files that the study's [model] table names."""
        return []
