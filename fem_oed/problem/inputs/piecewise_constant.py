"""A free programme as ordinary variables: one for each interval, joined by `steps`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from pydantic import BaseModel

from fem_oed.errors import InputError, at
from fem_oed.expressions import Expression, Quantity, substitute
from fem_oed.study import Free, InputLevel, Programme, Study, key_name

MAX_LEVELS = 400  # of all programmes together
_ROUND_OFF = 1e-9


@dataclass(frozen=True, eq=False)
class PlacedProgramme:
    """One programme among a plan's values."""

    programme: Programme
    columns: range
    signal: Expression

    @property
    def is_free(self) -> bool:
        """Whether the design is to find it."""
        return self.programme.values is None

    def nearest_allowed(self, wanted: Sequence[float] | np.ndarray) -> np.ndarray:
        """Each level in turn, as near as the equipment can come to it from the one before."""
        given = self.programme
        found: list[float] = []
        allowed, reach = (
            np.array(given.levels or ()),
            (given.max_change or np.inf) * (1 + _ROUND_OFF),
        )
        for level in np.clip(wanted, *given.ends):
            last = found[-1] if found else None
            if given.levels:
                within = allowed if last is None else allowed[np.abs(allowed - last) <= reach]
                level = within[np.abs(within - level).argmin()]
            elif last is not None and given.max_change:
                level = np.clip(level, last - given.max_change, last + given.max_change)
            found.append(level)
        return np.array(found)


def with_levels(study: Study) -> tuple[Study, dict[str, PlacedProgramme]]:
    """The study with `power[0]`, `power[1]`, ... in place of each programme, and where those are."""
    variables: dict[str, tuple[Quantity, ...]] = {}
    found = {}
    for name, values in study.variables.items():
        if not isinstance(values, Free):
            variables[name] = values
            continue
        with at(f"variables.{name}"):
            levels = _levels(study, values.programme)
        names, every = [f"{name}[{i}]" for i in range(len(levels))], values.programme.every
        parts = [
            (Expression("number", number=Quantity(i * every)), Expression("name", name=n))
            for i, n in enumerate(names)
        ]
        signal = (
            Expression("steps", tuple(node for pair in parts for node in pair)[1:])
            if parts[1:]
            else parts[0][1]
        )
        found[name] = PlacedProgramme(
            values.programme, range(len(variables), len(variables) + len(names)), signal
        )
        variables |= {names[i]: InputLevel(values, name, i) for i, values in enumerate(levels)}
    if not found:
        return study, found
    if (count := sum(len(each.columns) for each in found.values())) > MAX_LEVELS:
        raise InputError(
            f'variables: the programmes have {count:,} levels; the limit is {MAX_LEVELS}. Lengthen "every"'
        )
    _require_signals(study, found)
    signals = {name: each.signal for name, each in found.items()}
    changed = {
        key: _with_signals(getattr(study, key), signals)
        for key in ("model", "materials", "boundaries")
    }
    return study.model_copy(update=changed | {"variables": MappingProxyType(variables)}), found


def _levels(study: Study, programme: Programme) -> list[tuple[Quantity, ...]]:
    """The values that each interval may take."""
    if not study.duration:
        raise InputError("a programme needs the study's duration")
    count, fixed = math.ceil(study.duration / programme.every - _ROUND_OFF), programme.values
    if count > MAX_LEVELS:
        raise InputError(
            f"every: {programme.every} makes {count:,} levels; the limit is {MAX_LEVELS}"
        )
    if fixed is None:
        return [programme.ends] * count
    if len(fixed) not in (1, count):
        raise InputError(
            f"values: has {len(fixed)} levels, but {study.duration} holds {count} of {programme.every}"
        )
    return [(value,) for value in fixed * (count // len(fixed))]


def _require_signals(study: Study, programmes: Mapping[str, PlacedProgramme]) -> None:
    uses = [(key, law) for key, law in study.expressions() if not key.startswith("boundaries")]
    uses = [
        (key, law) for key, law in uses if key_name(key) != "heat_source" and ".where." not in key
    ]
    uses += [(f"quantities.{name}", quantity.value) for name, quantity in study.quantities.items()]
    for face, weather in study.weather.items():
        uses += [
            (f"boundaries.{face}.weather.{key}", law)
            for key, law in weather
            if isinstance(law, Expression)
        ]
    for key, law in uses:
        for name in law.names & programmes.keys():
            raise InputError(
                f'{key}: "{name}" is a programme, which can drive only boundary values and sources'
            )


def _with_signals(value: Any, signals: Mapping[str, Expression]) -> Any:
    if isinstance(value, Expression):
        return substitute(value, lambda node: signals.get(node.name))
    if isinstance(value, BaseModel):
        return value.model_copy(update={key: _with_signals(entry, signals) for key, entry in value})
    if isinstance(value, Mapping):
        return MappingProxyType(
            {key: _with_signals(entry, signals) for key, entry in value.items()}
        )
    return (
        tuple(_with_signals(entry, signals) for entry in value) if type(value) is tuple else value
    )
