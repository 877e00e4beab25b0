"""Call a physics once on stand-ins for its fields and laws, to learn its names and to catch its mistakes early."""

from typing import Any

import basix.ufl
import ufl

from fem_oed.physics import Fields, Material
from fem_oed.problem.problem import PdeProblem


def _space(problem: PdeProblem) -> Any:
    section = problem.section
    domain = ufl.Mesh(basix.ufl.element("Lagrange", section.cell_type, 1, shape=(section.dim,)))
    return ufl.FunctionSpace(domain, basix.ufl.element("Lagrange", section.cell_type, 1))


def _fields(problem: PdeProblem, space: Any) -> Fields:
    return Fields(**{name: ufl.Coefficient(space) for name in problem.physics.fields})


def _state(problem: PdeProblem, space: Any) -> Fields:
    state = _fields(problem, space)
    state.x = ufl.SpatialCoordinate(space.ufl_domain())
    state.t = ufl.Constant(space.ufl_domain())
    vars(state).update(problem.physics.derived(state))
    return state


def local_names(problem: PdeProblem) -> list[str]:
    """The fields, and what the physics derives from them."""
    return [name for name in vars(_state(problem, _space(problem))) if name not in ("x", "t")]


def dry_run(problem: PdeProblem) -> list[str]:
    """Build each material's weak form. Returns the names that can be read at a point of every material."""
    physics, space = problem.physics, _space(problem)
    readable = []
    for laws in problem.materials.values():
        state, rate, material = _state(problem, space), _fields(problem, space), Material()
        for key, kind in physics.properties.items():
            law = ufl.Coefficient(space) if key in laws.laws else None
            setattr(material, key, law)
            if kind.stored_as and law is not None:
                setattr(state, kind.stored_as, law)
                setattr(rate, kind.stored_as, ufl.Coefficient(space))
        if physics.latent_heat is not None:
            material.latent_heat = ufl.Coefficient(space)
        physics.residual(state, rate, _fields(problem, space), material)
        readable.append(list(scalar_readings(problem, state, material)))
    return [name for name in readable[0] if all(name in others for others in readable)]


def scalar_readings(problem: PdeProblem, state: Fields, material: Material) -> dict[str, Any]:
    """Every scalar that can be read at a point of a material. A vector's bare name is its x component."""
    found = {name: value for name, value in vars(state).items() if name not in ("x", "t")}
    for name, value in problem.physics.readings(state, material).items():
        if ufl.as_ufl(value).ufl_shape:
            found[name] = value[0]
            found |= {f"{name}_{axis}": part for axis, part in zip("xyz", value, strict=False)}
        else:
            found[name] = value
    return found
