"""Whether a problem has liquid water, for which the solver has a method of its own."""

from fem_oed.expressions import Expression
from fem_oed.physics import Hygrothermal, Physics
from fem_oed.study import Study

WET_RANGE = (-0.01, 1.1, "")
"""The range of RH with liquid water. RH may undershoot a little as condensate dries out."""


def can_saturate(physics: Physics) -> bool:
    """Tell whether a physics holds over the whole range of RH, up to saturation."""
    return isinstance(physics, Hygrothermal) and physics.ranges["RH"][:2] == (0, 1)


def wetted_faces(study: Study) -> list[str]:
    """Return the boundaries that have rain, or are held at saturation."""
    boundaries = study.boundaries.items()
    return [face for face, keys in boundaries if "rain" in keys or _is_one(keys.get("RH"))]


def is_wet_from_the_start(study: Study) -> bool:
    """Tell whether a boundary or the initial state brings liquid water.

    Otherwise a wall can get wet only by condensation, which the solver finds as it goes.
    """
    if wetted_faces(study):
        return True
    initial = [(key, law) for key, law in study.expressions() if key.kind == "initial"]
    return any(key.name == "RH" and _is_one(law) for key, law in initial)


def _is_one(law: Expression | None) -> bool:
    return law is not None and law.op == "number" and law.number == 1
