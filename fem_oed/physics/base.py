"""The interface that every physics implements, ours and the user's alike."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Literal

type Expr = Any
"""A UFL expression."""

Fields = SimpleNamespace
"""UFL expressions by name: `state.T`, `rate.T`, `test.T`."""

Material = SimpleNamespace
"""A material's laws at the current state, by name. One that was left out is None."""


@dataclass(frozen=True)
class Property:
    """A key of `[materials.NAME]`."""

    unit: str | None = None
    sign: Literal["positive", "non-negative", "any"] = "positive"
    required: bool = True
    stored_as: str | None = None
    """For a stored amount, its symbol: other laws may use it, and `state` and `rate` hold it."""


@dataclass(frozen=True)
class Surface:
    """The keys of `[boundaries.NAME]` that act on one field's equation."""

    fixed: tuple[str, ...]
    """The ways to fix the field, here and in `initial`. With "_air" added, the ways to describe the air."""
    flux: str
    transfer: str
    more: tuple[str, ...] = ()
    """Further keys, which `Physics.inflow` gives a meaning."""

    @property
    def air(self) -> tuple[str, ...]:
        """The keys that describe the air."""
        return tuple(f"{name}_air" for name in self.fixed)


HEAT = Surface(fixed=("T",), flux="heat_flux", transfer="h", more=("emissivity", "T_radiant"))
HEAT_SOURCE = Property("W/m^3", sign="any", required=False)
"""A physics that has this very property need not put it in its residual: it is added to the equation of T."""
STEFAN_BOLTZMANN = 5.670374419e-8  # W/m²/K⁴


def _fourth_power(value: Expr) -> Expr:
    return (value * value) * (value * value)


class Physics(ABC):
    """A system of first order in time, in scalar fields, given by its weak form."""

    fields: tuple[str, ...] = ()
    """The unknowns."""

    properties: Mapping[str, Property] = {
        "heat_capacity": Property("J/m^3/K"),
        "conductivity": Property("W/m/K"),
        "heat_source": HEAT_SOURCE,
    }
    """What a material defines."""

    units: Mapping[str, str] = {"T": "K", "heat_flux": "W/m^2", "h": "W/m^2/K"}
    """SI units of fields, readings and boundary keys. What is not listed is not checked."""

    totals: Mapping[str, str] = {}
    """Readings of the whole sample, each the integral of the named reading."""

    ranges: Mapping[str, tuple[float, float, str]] = {}
    """Where a field must stay for the model to hold: low, high, and what passing high means."""

    latent_heat: float | None = None
    """The default of `model.latent_heat`, which arrives as `material.latent_heat`; None if there is no use for it."""

    @abstractmethod
    def residual(self, state: Fields, rate: Fields, test: Fields, material: Material) -> Expr:
        """The integrand of the weak form over the volume. Without boundary terms, every face is sealed."""

    def derived(self, state: Fields) -> dict[str, Expr]:
        """Functions of the fields alone, which laws, sensors and limits may use by name."""
        return {}

    def readings(self, state: Fields, material: Material) -> dict[str, Expr]:
        """What else sensors and limits may read at a point: scalars or vectors."""
        return {}

    def surface(self, field: str) -> Surface:
        """The boundary keys of a field's equation."""
        return HEAT if field == "T" else Surface((field,), f"{field}_flux", f"{field}_transfer")

    def fixed(self, field: str, state: Fields, given: Mapping[str, Expr]) -> Expr:
        """The value of `field`, where one of its surface's `fixed` keys is given."""
        return given[field]

    def drive(self, field: str, state: Fields, given: Mapping[str, Expr]) -> Expr:
        """What the transfer coefficient multiplies to give the flow in from the air."""
        return given[f"{field}_air"] - getattr(state, field)

    def inflow(self, field: str, state: Fields, given: Mapping[str, Expr]) -> Expr:
        """The flow in that a surface's `more` keys add to a field's equation. For heat, the long-wave exchange."""
        if field != "T" or "emissivity" not in given:
            return 0
        surroundings = given["T_radiant" if "T_radiant" in given else "T_air"]
        return (
            given["emissivity"]
            * STEFAN_BOLTZMANN
            * (_fourth_power(surroundings) - _fourth_power(state.T))
        )

    def check(self, material: Mapping[str, object]) -> str | None:
        """Why this combination of a material's keys is wrong, if it is."""
        return None
