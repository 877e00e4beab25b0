"""The expressions for the state at t = 0, or for a first guess at a steady state."""

from collections.abc import Iterable, Mapping

from fem_oed.expressions import Expression, parse_expression
from fem_oed.physics import Physics
from fem_oed.study import Study

# Where the search for a steady state starts if no boundary gives a hint: ordinary room air.
_USUAL_VALUES = {"T": 293.15, "RH": 0.5, "Pv": 1000.0}


def initial_values_by_material(
    study: Study, physics: Physics, materials: Iterable[str]
) -> dict[str, dict[str, Expression]]:
    """Return the initial values of each of some materials, by key.

    For a steady start, they are a first guess that is taken from the boundaries.
    """
    initial = study.model.initial or _steady_guess(study, physics)
    values = {}
    for name in materials:
        values[name] = {
            key: law[name] if isinstance(law, Mapping) else law for key, law in initial.items()
        }
    return values


def _steady_guess(study: Study, physics: Physics) -> dict[str, Expression]:
    """Return a uniform value for each field, from which to search for the steady state."""
    return dict(_guess_for(study, physics, field) for field in physics.fields)


def _guess_for(study: Study, physics: Physics, field: str) -> tuple[str, Expression]:
    """Return a key and a value for a field: one that a boundary fixes, or else that of the air."""
    surface = physics.surface(field)
    for key in (*reversed(surface.fixed), *reversed(surface.air)):
        for boundary in study.boundaries.values():
            if key in boundary:
                return key.removesuffix("_air"), boundary[key]
    usual = 1.0 if study.dimensionless else _USUAL_VALUES.get(field, 1.0)
    return field, parse_expression(usual)
