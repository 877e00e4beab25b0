"""The parts of a weak form, and the names of the readings that it adds to those of the physics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fem_oed.physics import Expr


@dataclass(frozen=True, eq=False)
class Linearised:
    """A UFL expression with its first derivatives.

    Attributes:
        value: The expression.
        change: Its directional (Gateaux) derivative, for a move of the variables by
            `WeakForm.changes` and of their rates by `WeakForm.rate_changes`.
        by_parameter: Its partial derivative by each parameter in `WeakForm.tangents`.
    """

    value: Expr
    change: Expr
    by_parameter: Sequence[Expr]

    def times(self, factor: Expr) -> "Linearised":
        """Return the product with a factor that depends on no variable and no parameter."""
        by_parameter = [factor * partial for partial in self.by_parameter]
        return Linearised(factor * self.value, factor * self.change, by_parameter)


@dataclass(frozen=True, eq=False)
class MaterialTerms:
    """The terms of the weak form within one material.

    Attributes:
        stored: Each stored amount, as a function of the fields.
        integrand: The integrand of the residual. It is linear in `WeakForm.tests`.
        sign_check: NaN where a property has the wrong sign, and zero elsewhere. It is added to the
            first field's residual, so that such a solve fails.
        readings: What sensors can read beside the variables, by name.
        initial: The initial value of each field.
    """

    stored: Sequence[Linearised]
    integrand: Linearised
    sign_check: Expr
    readings: Mapping[str, Expr]
    initial: Sequence[Linearised]


@dataclass(frozen=True, eq=False)
class BoundaryTerm:
    """The condition of one boundary on one field.

    Attributes:
        is_fixed: Whether it is a Dirichlet condition.
        term: The field minus its fixed value if it is, and otherwise the flow into the body.
    """

    is_fixed: bool
    term: Linearised


def run_off_name(boundary: str) -> str:
    """Return the name of the reading of the rain that a boundary does not absorb."""
    return f"run_off on {boundary}"


def unreleased_heat_name(boundary: str) -> str:
    """Return the name of the reading of `liquid_water.unreleased_heat` on a boundary."""
    return f"unreleased heat on {boundary}"


def volume_weighted_name(reading: str) -> str:
    """Return the name of a reading times the body's volume per unit of the mesh's volume.

    The integral of that product over the mesh is the integral of the reading over the body.
    """
    return f"{reading} in the body"
