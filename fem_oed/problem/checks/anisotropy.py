"""Check the laws that are given as lists, with one value along each axis."""

from collections.abc import Mapping

from fem_oed.errors import InputError, at, listed
from fem_oed.problem.materials.library import FIGURES_BY_AXIS, figures_of
from fem_oed.problem.pde import PdeProblem
from fem_oed.study import Law


def check_lists(problem: PdeProblem, name: str) -> None:
    """Refuse a list in the named material that does not fit its property or the geometry."""
    # The figures come first, so that a message names the key that the user wrote.
    written = problem.as_written.materials.get(name)
    if written:  # a sheet's material is made up
        _check_entries(problem, name, figures_of(written, problem.physics))
    _check_entries(problem, name, problem.study.materials[name].laws)


def _check_entries(problem: PdeProblem, name: str, entries: Mapping[str, Law]) -> None:
    for key, entry in entries.items():
        if isinstance(entry, tuple):
            with at(f"materials.{name}.{key}"):
                _require_direction(problem, key)
                _require_one_per_axis(problem, len(entry))


def _require_direction(problem: PdeProblem, key: str) -> None:
    properties = problem.physics.properties
    allowed = [name for name, kind in properties.items() if kind.by_axis]
    if key in allowed or (key in FIGURES_BY_AXIS and key not in properties):
        return
    others = f"only {listed(allowed)}" if allowed else "no property"
    raise InputError(f"takes one value, not a list; in this physics, {others} may differ by axis")


def _require_one_per_axis(problem: PdeProblem, count: int) -> None:
    if problem.dimension == 1:
        raise InputError(
            "a list needs a 2-D or 3-D mesh; here all flows are along x, "
            "so give the one value across the layer"
        )
    if count == problem.dimension:
        return
    if problem.revolved_dimensions:
        wanted = "2 values on a turned mesh, along the radius (x) and along the axis (y)"
    else:
        wanted = f"{problem.dimension} values, along {', '.join(problem.axes)}"
    raise InputError(f"expected {wanted}; got {count}")
