"""Write a programme, which is a piecewise constant input, as one variable for each interval.

This is control vector parametrisation: the design's search then sees only ordinary variables, and
the solver sees only a `steps(...)` expression of them.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from pydantic import BaseModel

from fem_oed.errors import InputError, at
from fem_oed.expressions import Expression, Quantity, substitute
from fem_oed.study import InputLevel, Programme, ProgrammeVariable, Study

_MOST_LEVELS = 400  # of all programmes together
_ROUND_OFF = 1e-9  # relative


@dataclass(frozen=True, eq=False)
class PlacedProgramme:
    """A programme, and the place of its levels in a plan.

    Attributes:
        programme: The study's entry, with the range and the interval.
        columns: The indices of its levels among a plan's variables.
        signal: Its value as an expression of time and of those variables.
    """

    programme: Programme
    columns: range
    signal: Expression

    @property
    def is_free(self) -> bool:
        """Whether the design is to find its levels."""
        return self.programme.values is None

    def nearest_allowed(self, wanted: Sequence[float] | np.ndarray) -> np.ndarray:
        """Return the levels that the equipment can follow, each in turn as near as it can be.

        Args:
            wanted: The wanted level in each interval, in SI units.

        Returns:
            Levels that keep to the programme's range, its `levels` and its `max_change`.
        """
        levels: list[float] = []
        for target in np.clip(wanted, *self.programme.ends):
            previous = levels[-1] if levels else None
            levels.append(self._nearest_next_level(target, previous))
        return np.array(levels)

    def _nearest_next_level(self, target: float, previous: float | None) -> float:
        max_change = self.programme.max_change
        if self.programme.levels:
            allowed = np.array(self.programme.levels)
            if previous is not None and max_change:
                allowed = allowed[np.abs(allowed - previous) <= max_change * (1 + _ROUND_OFF)]
            return float(allowed[np.abs(allowed - target).argmin()])
        if previous is not None and max_change:
            return float(np.clip(target, previous - max_change, previous + max_change))
        return target


def expand_programmes(study: Study) -> tuple[Study, dict[str, PlacedProgramme]]:
    """Replace each programme, such as `power`, by the variables `power[0]`, `power[1]` and so on.

    Returns:
        The changed study, whose expressions use those variables, and the programmes by name.
    """
    variables: dict[str, tuple[Quantity, ...]] = {}
    programmes = {}
    for name, variable in study.variables.items():
        if not isinstance(variable, ProgrammeVariable):
            variables[name] = variable
            continue
        with at(f"variables.{name}"):
            choices = _choices_by_interval(study, variable.programme)
        levels = {f"{name}[{i}]": InputLevel(values, name, i) for i, values in enumerate(choices)}
        columns = range(len(variables), len(variables) + len(levels))
        signal = _step_function(list(levels), variable.programme.every)
        programmes[name] = PlacedProgramme(variable.programme, columns, signal)
        variables |= levels
    if not programmes:
        return study, programmes

    level_count = sum(len(placed.columns) for placed in programmes.values())
    if level_count > _MOST_LEVELS:
        raise InputError(
            f"variables: the programmes have {level_count:,} levels; the limit is {_MOST_LEVELS}. "
            'Lengthen "every"'
        )
    _require_used_as_inputs(study, programmes)

    signals = {name: placed.signal for name, placed in programmes.items()}
    changes = {
        "variables": MappingProxyType(variables),
        "model": _substitute_within(study.model, signals),
        "materials": _substitute_within(study.materials, signals),
        "boundaries": _substitute_within(study.boundaries, signals),
    }
    return study.model_copy(update=changes), programmes


def _choices_by_interval(study: Study, programme: Programme) -> list[tuple[Quantity, ...]]:
    """Return, for each interval, the ends of the range, or else the one value that is fixed."""
    if not study.duration:
        raise InputError("a programme needs the study's duration")
    count = math.ceil(study.duration / programme.every - _ROUND_OFF)
    if count > _MOST_LEVELS:
        raise InputError(
            f"every: {programme.every} makes {count:,} levels; the limit is {_MOST_LEVELS}"
        )
    fixed = programme.values
    if fixed is None:
        return [programme.ends] * count
    if len(fixed) == 1:
        return [fixed] * count
    if len(fixed) != count:
        raise InputError(
            f"values: has {len(fixed)} levels, "
            f"but {study.duration} holds {count} of {programme.every}"
        )
    return [(value,) for value in fixed]


def _step_function(level_names: Sequence[str], interval: float) -> Expression:
    """Return steps(first level, first switch time, second level, ...), or else the only level."""
    first, *later = [Expression("name", name=name) for name in level_names]
    if not later:
        return first
    arguments = [first]
    for i, level in enumerate(later, start=1):
        arguments += [Expression("number", number=Quantity(i * interval)), level]
    return Expression("steps", tuple(arguments))


def _require_used_as_inputs(study: Study, programmes: Mapping[str, PlacedProgramme]) -> None:
    for key, law in _expressions_that_are_not_inputs(study):
        for name in programmes:
            if name in law.names:
                raise InputError(
                    f'{key}: "{name}" is a programme, '
                    "which can drive only boundary values and sources"
                )


def _expressions_that_are_not_inputs(study: Study) -> Iterator[tuple[str, Expression]]:
    """Yield each expression that a programme may not drive, with its key."""
    for key, law in study.expressions():
        is_input = key.kind == "boundary" or key.name == "heat_source"
        is_shorthand = key.kind == "where"  # which a source may use
        if not is_input and not is_shorthand:
            yield key, law
    for name, quantity in study.quantities.items():
        yield f"quantities.{name}", quantity.value
    for face, weather in study.weather.items():
        for name, value in weather:
            if isinstance(value, Expression):
                yield f"boundaries.{face}.weather.{name}", value


def _substitute_within(value: Any, signals: Mapping[str, Expression]) -> Any:
    """Return a copy of a part of a study, with the signals put into all its expressions."""
    if isinstance(value, Expression):
        return substitute(value, lambda node: signals.get(node.name))
    if isinstance(value, BaseModel):
        entries = {key: _substitute_within(entry, signals) for key, entry in value}
        return value.model_copy(update=entries)
    if isinstance(value, Mapping):
        entries = {key: _substitute_within(entry, signals) for key, entry in value.items()}
        return MappingProxyType(entries)
    if type(value) is tuple:  # a subclass is a value of its own, and holds no expressions
        return tuple(_substitute_within(entry, signals) for entry in value)
    return value
