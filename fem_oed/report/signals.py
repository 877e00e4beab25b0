"""The signals that drive an experiment: its boundary values, sources and programmes over time.

The timetable, schedule.csv and the figure of the excitation all show these.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from fem_oed.expressions import Expression, field_of
from fem_oed.problem import PdeProblem, Problem, switch_times
from fem_oed.study import Sheet

_UNIFORM_INTERVALS = 1440  # a row for each minute of a day
_JUST_AFTER = 1e-12  # of the duration: how long after a switch its second row is evaluated
_TRANSFER_COEFFICIENTS = ("h", "beta", "emissivity")


class SignalKind(Enum):
    """Where a signal acts."""

    BOUNDARY_VALUE = auto()
    HEATER = auto()
    """The heat source of a sheet between layers."""
    MATERIAL_SOURCE = auto()
    """The heat source within a material."""
    PROGRAMME = auto()
    """A programme that is not itself one of the other kinds, though it may enter their formulas."""


@dataclass(frozen=True)
class Signal:
    """Something that is imposed on the sample over time.

    Attributes:
        kind: Where it acts.
        key: The title of its column in schedule.csv, such as "left.T_air".
        name: What is imposed, such as "T_air" or "heat_source", or else the programme's name.
        place: The boundary, the material or the layer, in words. It is empty for a programme.
    """

    kind: SignalKind
    key: str
    name: str
    place: str = ""

    @property
    def field(self) -> str:
        """What it is a value of, such as "T" for "T_air"."""
        return field_of(self.name)

    @property
    def is_transfer_coefficient(self) -> bool:
        """Whether it describes a surface, rather than something that the laboratory sets."""
        return self.name in _TRANSFER_COEFFICIENTS


def signal_histories(
    problem: Problem, case: np.ndarray
) -> tuple[np.ndarray, dict[Signal, np.ndarray]]:
    """Evaluate the signals that are known without a solve.

    A signal that depends on the position or on the solution is left out.

    Args:
        problem: The study, bound to its model.
        case: The values of the parameters and then of the variables.

    Returns:
        The times, and the values of each signal at those times, all with shape (time,). A switch
        has two times: its own, with the value before it, and one just after.
    """
    times = _sample_times(problem, case)
    values = problem.values(case[None], times)
    known_names = values.keys() - set("xyz")

    laws = {signal: law for signal, law in _imposed_laws(problem) if law.names <= known_names}
    imposed = list(laws.values())
    for name, programme in problem.programmes.items():
        if programme.signal not in imposed:
            laws[Signal(SignalKind.PROGRAMME, f"variables.{name}", name)] = programme.signal

    shape = (1, len(times))
    histories = {
        signal: np.broadcast_to(law.evaluate(values), shape)[0] for signal, law in laws.items()
    }
    return times, histories


def _sample_times(problem: Problem, case: np.ndarray) -> np.ndarray:
    """Return uniform times, joined with the switches and with the times of the driving data."""
    duration = problem.duration
    switches = np.unique(switch_times(problem, case[None]))
    switches = switches[(switches >= 0) & (switches < duration)]
    uniform = np.linspace(0, duration, _UNIFORM_INTERVALS + 1)
    data_times = [problem.records.series[name][0] for name in problem.signals]

    times = np.unique(np.concatenate([uniform, switches, *data_times]))
    times = times[(times >= 0) & (times <= duration)]
    return np.sort(np.append(times, switches + _JUST_AFTER * duration))


def _imposed_laws(problem: Problem) -> Iterator[tuple[Signal, Expression]]:
    """Yield the boundary values and the heat sources. A simulator has neither."""
    if not isinstance(problem, PdeProblem):
        return
    for boundary, conditions in problem.study.boundaries.items():
        for name, law in conditions.items():
            yield Signal(SignalKind.BOUNDARY_VALUE, f"{boundary}.{name}", name, boundary), law
    for index, layer in enumerate(problem.as_written.model.layers or ()):
        if isinstance(layer, Sheet) and layer.heat_source is not None:
            key = f"model.layers[{index}].heat_source"
            signal = Signal(SignalKind.HEATER, key, "heat_source", f"layer {index + 1}")
            yield signal, layer.heat_source
    for name, material in problem.as_written.materials.items():
        source = material.laws.get("heat_source")
        if isinstance(source, Expression):
            key = f"materials.{name}.heat_source"
            signal = Signal(SignalKind.MATERIAL_SOURCE, key, "heat_source", name)
            yield signal, source
