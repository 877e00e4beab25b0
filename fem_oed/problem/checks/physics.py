"""Call a physics on stand-ins for its fields and laws, to learn its names and find its mistakes."""

from collections.abc import Collection, Set
from typing import Any

import basix.ufl
import ufl
from ufl.corealg.traversal import unique_pre_traversal

from fem_oed.errors import InputError
from fem_oed.physics import Expr, Fields, Hygrothermal, Material, diagonal_matrix
from fem_oed.problem.geometry.mesh import AXES
from fem_oed.problem.pde import PdeProblem
from fem_oed.problem.user_code import describe_error

_COMPARISONS = (ufl.classes.LT, ufl.classes.LE, ufl.classes.GT, ufl.classes.GE)


def local_names(problem: PdeProblem) -> list[str]:
    """Return the names of the fields, and of what the physics derives from them at a point."""
    return list(_without_position_and_time(_state(problem, _function_space(problem))))


def dry_run(problem: PdeProblem) -> list[str]:
    """Build each material's weak form, and return the names that can be read in all of them.

    Raises:
        InputError: If a law differs by axis, and the physics was written for a scalar.
    """
    readable = []
    for region, given in problem.materials.items():
        by_axis = [key for key, law in given.laws.items() if isinstance(law, tuple)]
        try:
            readable.append(_trial(problem, region, by_axis))
        except Exception:
            if by_axis:
                _blame_a_list(problem, region, by_axis)
            raise
    return [name for name in readable[0] if all(name in names for names in readable)]


def _trial(problem: PdeProblem, region: str, by_axis: Collection[str]) -> list[str]:
    """Build a region's weak form with matrices for some laws, and return what can be read."""
    physics = problem.physics
    space = _function_space(problem)
    state = _state(problem, space)
    rate = _fields(problem, space)
    test = _fields(problem, space)
    material = Material()
    for key, kind in physics.properties.items():
        law = ufl.Coefficient(space) if key in problem.materials[region].laws else None
        if key in by_axis:
            law = diagonal_matrix([ufl.Coefficient(space) for _ in problem.axes])
        setattr(material, key, law)
        if kind.stored_as and law is not None:
            setattr(state, kind.stored_as, law)
            setattr(rate, kind.stored_as, ufl.Coefficient(space))
    if physics.latent_heat is not None:
        material.latent_heat = ufl.Coefficient(space)
    terms = [physics.residual(state, rate, test, material)]
    readings = scalar_readings(problem, state, material)
    if by_axis:
        if isinstance(physics, Hygrothermal):
            terms.append(physics.wet_residual(state, test, material))
        for term in (*terms, *readings.values()):
            _require_sound_use(ufl.as_ufl(term), {getattr(material, key) for key in by_axis})
    return list(readings)


def _require_sound_use(term: Expr, matrices: Set[Expr]) -> None:
    """Refuse the uses of a matrix in place of a scalar that UFL itself lets pass."""
    if term.ufl_shape:
        raise ValueError("the residual or a reading comes out as a matrix")
    for node in unique_pre_traversal(term):
        operands = node.ufl_operands
        # UFL takes the square of a matrix to be the sum of the squares of its entries.
        is_square = isinstance(node, ufl.classes.Inner) and operands[0] == operands[1]
        if not is_square and not isinstance(node, _COMPARISONS):
            continue
        for operand in operands:
            if len(operand.ufl_shape) == 2 and not matrices.isdisjoint(
                unique_pre_traversal(operand)
            ):
                raise ValueError("a matrix is squared or compared")


def _blame_a_list(problem: PdeProblem, region: str, by_axis: Collection[str]) -> None:
    """Raise an InputError for the first law that the physics takes as a scalar only.

    If the physics fails on scalars too, that error is raised instead.
    """
    _trial(problem, region, ())
    for key in by_axis:
        try:
            _trial(problem, region, [key])
        except Exception as error:
            raise InputError(
                f"{problem.key_of(region)}.{key}: differs by axis, and so is a matrix, but "
                f"{type(problem.physics).__name__} uses it as a scalar: {describe_error(error)}. "
                "Give one value, or write k * dot(a, b) as dot(k * a, b)"
            ) from None


def scalar_readings(problem: PdeProblem, state: Fields, material: Material) -> dict[str, Any]:
    """Return every scalar that can be read at a point of a material.

    Args:
        problem: The problem, whose physics defines the readings.
        state: The fields and what is derived from them, as UFL.
        material: The material's laws, as UFL.

    Returns:
        UFL expressions by name. A vector such as "heat_flux" gives "heat_flux_x" and so on, and
        its bare name stands for the x component.
    """
    readings = _without_position_and_time(state)
    for name, value in problem.physics.readings(state, material).items():
        if not ufl.as_ufl(value).ufl_shape:
            readings[name] = value
            continue
        readings[name] = value[0]
        for axis, component in zip(AXES, value, strict=False):
            readings[f"{name}_{axis}"] = component
    return readings


def _without_position_and_time(state: Fields) -> dict[str, Any]:
    return {name: value for name, value in vars(state).items() if name not in ("x", "t")}


def _function_space(problem: PdeProblem) -> Any:
    """Return a scalar space on an abstract mesh of the problem's cells."""
    cell = problem.section.cell_type
    domain = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(problem.dimension,)))
    return ufl.FunctionSpace(domain, basix.ufl.element("Lagrange", cell, 1))


def _fields(problem: PdeProblem, space: Any) -> Fields:
    return Fields(**{name: ufl.Coefficient(space) for name in problem.physics.fields})


def _state(problem: PdeProblem, space: Any) -> Fields:
    """Return stand-ins for the fields, x and t, with what the physics derives from them."""
    state = _fields(problem, space)
    state.x = ufl.SpatialCoordinate(space.ufl_domain())
    state.t = ufl.Constant(space.ufl_domain())
    vars(state).update(problem.physics.derived(state))
    return state
