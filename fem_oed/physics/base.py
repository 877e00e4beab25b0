"""The interface that every physics implements, ours and the user's alike."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Literal

from ufl import as_matrix, as_ufl, dot

type Expr = Any
"""A UFL expression."""

Fields = SimpleNamespace
"""UFL expressions by name: `state.T`, `rate.T`, `test.T`."""

Material = SimpleNamespace
"""A material's laws at the current state, by name. One that was left out is None.

A law that differs by axis is a diagonal matrix, and any other is a scalar.
"""


@dataclass(frozen=True)
class Property:
    """A key of `[materials.NAME]`.

    Attributes:
        unit: Its SI unit, or None if its dimension is not to be checked.
        sign: The sign that its values must have.
        required: Whether every material must give it.
        stored_as: For a stored amount, its symbol. Other laws may use that, and `state` and
            `rate` hold it.
        by_axis: Whether a material may give a list, with one value along each axis. The law is
            then a diagonal matrix.
    """

    unit: str | None = None
    sign: Literal["positive", "non-negative", "any"] = "positive"
    required: bool = True
    stored_as: str | None = None
    by_axis: bool = False

    def __post_init__(self) -> None:
        if self.stored_as and self.by_axis:
            raise ValueError("a stored amount has no direction, so it cannot differ by axis")


@dataclass(frozen=True)
class Surface:
    """The keys of `[boundaries.NAME]` that act on one field's equation.

    Attributes:
        fixed: The keys that fix the field, here and in `initial`. With "_air" added, they are the
            keys that describe the air.
        flux: The key of a given flow into the wall.
        transfer: The key of the coefficient of transfer from the air.
        more: Further keys, to which `Physics.inflow` gives a meaning.
    """

    fixed: tuple[str, ...]
    flux: str
    transfer: str
    more: tuple[str, ...] = ()

    @property
    def air(self) -> tuple[str, ...]:
        """The keys that describe the air."""
        return tuple(f"{name}_air" for name in self.fixed)


HEAT = Surface(fixed=("T",), flux="heat_flux", transfer="h", more=("emissivity", "T_radiant"))
HEAT_SOURCE = Property("W/m^3", sign="any", required=False)
"""The solver adds this very property to the equation of T, so a residual leaves it out."""
STEFAN_BOLTZMANN = 5.670374419e-8  # W/m²/K⁴


def diagonal_matrix(entries: Sequence[Expr]) -> Expr:
    """Return the matrix that stands for a law with these values along the axes."""
    axes = range(len(entries))
    return as_matrix([[entries[i] if i == j else 0 for j in axes] for i in axes])


def weighted_dot(weight: Expr, a: Expr, b: Expr) -> Expr:
    """Return (weight a) · b, for two vectors and a law that is a scalar or a matrix."""
    if as_ufl(weight).ufl_shape:
        return dot(weight * a, b)
    return weight * dot(a, b)  # the same value, in fewer operations


def _fourth_power(value: Expr) -> Expr:
    return (value * value) * (value * value)


class Physics(ABC):
    """A system of first order in time, in scalar fields, given by its weak form."""

    fields: tuple[str, ...] = ()
    """The unknowns."""

    properties: Mapping[str, Property] = {
        "heat_capacity": Property("J/m^3/K"),
        "conductivity": Property("W/m/K", by_axis=True),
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
    """The default of `model.latent_heat`, which arrives as `material.latent_heat`; or None."""

    @abstractmethod
    def residual(self, state: Fields, rate: Fields, test: Fields, material: Material) -> Expr:
        """Return the integrand of the weak form over the volume.

        It has no boundary terms, so a face is sealed unless the study says otherwise.

        Args:
            state: The fields, what is derived from them, and the stored amounts, in SI.
            rate: The derivatives by time of the fields and the stored amounts.
            test: A test function for each field.
            material: The material's laws at this state.

        Returns:
            A scalar expression that is linear in the test functions, without a measure.
        """

    def derived(self, state: Fields) -> dict[str, Expr]:
        """Return functions of the fields alone, which laws, sensors and limits may use by name.

        Args:
            state: The fields.
        """
        return {}

    def readings(self, state: Fields, material: Material) -> dict[str, Expr]:
        """Return what else sensors and limits may read at a point: scalars or vectors, by name.

        Args:
            state: As for `residual`.
            material: The material's laws at this state.
        """
        return {}

    def surface(self, field: str) -> Surface:
        """Return the boundary keys that act on the equation of the named field."""
        return HEAT if field == "T" else Surface((field,), f"{field}_flux", f"{field}_transfer")

    def fixed(self, field: str, state: Fields, given: Mapping[str, Expr]) -> Expr:
        """Return the value of a field where one of its surface's `fixed` keys is given.

        Args:
            field: The name of the field.
            state: The fields at that place.
            given: The values of the boundary or of the initial state, by key, in SI.
        """
        return given[field]

    def drive(self, field: str, state: Fields, given: Mapping[str, Expr]) -> Expr:
        """Return what the transfer coefficient multiplies to give the flow in from the air.

        Args:
            field: The name of the field whose equation takes the flow.
            state: The fields at the surface.
            given: The boundary's values, by key, in SI.
        """
        return given[f"{field}_air"] - getattr(state, field)

    def inflow(self, field: str, state: Fields, given: Mapping[str, Expr]) -> Expr:
        """Return the flow into the wall, per unit area, that a surface's `more` keys add.

        By default that is the long-wave exchange for heat, and zero for any other field.

        Args:
            field: The name of the field whose equation takes the flow.
            state: The fields at the surface.
            given: The boundary's values, by key, in SI.
        """
        if field != "T" or "emissivity" not in given:
            return 0
        surroundings = given["T_radiant" if "T_radiant" in given else "T_air"]
        return (
            given["emissivity"]
            * STEFAN_BOLTZMANN
            * (_fourth_power(surroundings) - _fourth_power(state.T))
        )

    def check(self, material: Mapping[str, object]) -> str | None:
        """Return why a material's keys do not go together, or None if they do.

        Args:
            material: The laws that the material gives, by key.
        """
        return None
