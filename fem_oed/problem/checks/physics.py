"""Call a physics on stand-ins for its fields and laws, to learn its names and find its mistakes."""

from typing import Any

import basix.ufl
import ufl

from fem_oed.physics import Fields, Material
from fem_oed.problem.geometry.mesh import AXES
from fem_oed.problem.pde import PdeProblem


def local_names(problem: PdeProblem) -> list[str]:
    """Return the names of the fields, and of what the physics derives from them at a point."""
    return list(_without_position_and_time(_state(problem, _function_space(problem))))


def dry_run(problem: PdeProblem) -> list[str]:
    """Build each material's weak form, and return the names that can be read in all of them."""
    physics = problem.physics
    space = _function_space(problem)
    readable = []
    for given in problem.materials.values():
        state = _state(problem, space)
        rate = _fields(problem, space)
        test = _fields(problem, space)
        material = Material()
        for key, kind in physics.properties.items():
            law = ufl.Coefficient(space) if key in given.laws else None
            setattr(material, key, law)
            if kind.stored_as and law is not None:
                setattr(state, kind.stored_as, law)
                setattr(rate, kind.stored_as, ufl.Coefficient(space))
        if physics.latent_heat is not None:
            material.latent_heat = ufl.Coefficient(space)
        physics.residual(state, rate, test, material)
        readable.append(list(scalar_readings(problem, state, material)))
    return [name for name in readable[0] if all(name in names for names in readable)]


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
