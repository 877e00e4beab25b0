"""The first mesh of a detail of blocks, which is graded before anything is solved."""

from collections.abc import Mapping

import numpy as np

from fem_oed.physics import Hygrothermal, Luikov, suction
from fem_oed.problem.geometry.grading import equidistribute, finest_within, graded_counts
from fem_oed.problem.geometry.mesh import AXES
from fem_oed.problem.inputs.discontinuities import switch_times
from fem_oed.problem.inputs.resolution import signals_in_time, variation_in_time
from fem_oed.problem.materials.evaluate import Scope, evaluate_scalar, initial_state, scope_at
from fem_oed.problem.pde import PdeProblem

# The default of `model.max_unknowns`. The reduced model factors a few matrices for a whole sweep,
# where the full solve factors one every few time steps of every plan. The first is by
# dimension, since the cost of factoring grows much faster in 3-D.
_MAX_UNKNOWNS_REDUCED = {2: 20_000, 3: 10_000}
_MAX_UNKNOWNS_FULL = 4_000

_REFERENCE_TOLERANCE = 1e-3  # the grading is tuned for this with degree 2, and scaled for others
_DENSITY_BY_DEGREE = {1: 2.0, 2: 1.0, 3: 0.7}  # which gives each degree about as many nodes
_TIGHTEST_START = 0.1  # of the reference tolerance: a tighter one does not start any finer
_TRANSIENT = 0.005  # of the duration: the mesh resolves what follows a jump from then onwards
_DIFFERENCE_STEP = 1e-3  # of the moisture potential, for the slope of the isotherm


def max_unknowns(problem: PdeProblem, *, is_reduced: bool) -> int:
    """Return how many unknowns a detail's mesh may have, for the reduced model or the full one."""
    default = _MAX_UNKNOWNS_REDUCED[problem.dimension] if is_reduced else _MAX_UNKNOWNS_FULL
    return problem.study.model.max_unknowns or default


def on_graded_mesh(problem: PdeProblem, budget: int) -> PdeProblem:
    """Return a problem with blocks on its first mesh.

    Args:
        problem: A problem that has a `detail`, and has been checked.
        budget: The most unknowns. The grading is thinned to meet it, down to one cell for each box.
    """
    detail = problem.detail
    assert detail is not None
    open_airs = [name for name, keys in problem.study.boundaries.items() if keys]
    middle_plan = [values[len(values) // 2] for values in problem.study.variables.values()]
    (case,) = problem.cases(np.array(middle_plan))
    depths = _penetration_depths(problem, case)
    counts = graded_counts(detail, open_airs, depths, is_revolved=problem.revolved_dimensions > 0)

    degree = problem.degree_on_mesh
    looseness = max(problem.study.model.tolerance / _REFERENCE_TOLERANCE, _TIGHTEST_START)
    density = _DENSITY_BY_DEGREE[degree] * looseness ** (-1 / (2 * degree + 2))
    grid = finest_within(
        detail,
        lambda share: equidistribute(detail, counts, share * density),
        degree=degree,
        max_nodes=budget / len(problem.physics.fields),
    )
    return problem.on_grid(grid)


def _penetration_depths(problem: PdeProblem, case: np.ndarray) -> dict[str, float]:
    """Return sqrt(diffusivity * time scale) for each material. In a steady state there is none."""
    if problem.study.model.initial is None and not signals_in_time(problem):
        return {}
    time_scale = _time_scale(problem, case)
    return {
        region: float(np.sqrt(_least_diffusivity(problem, region, case) * time_scale))
        for region in problem.materials
    }


def _time_scale(problem: PdeProblem, case: np.ndarray) -> float:
    """Return the time in which the inputs change, or that to the first reading after a jump."""
    duration = float(problem.duration)
    switches = np.unique(switch_times(problem, case[None]))
    switches = switches[(switches > 0) & (switches < duration)]
    changes = 1 + len(switches) + variation_in_time(problem, case[None]).steps[-1]
    first_reading = min((sensor.every or 0.0 for sensor in problem.study.sensors), default=0.0)
    return float(min(duration / changes, max(first_reading, _TRANSIENT * duration)))


def _least_diffusivity(problem: PdeProblem, region: str, case: np.ndarray) -> float:
    """Return that of heat or of moisture at the start, in m²/s, along a region's slowest axis.

    It is infinite where the laws do not tell, as in a user's physics with other properties.
    Refinement alone must then find the boundary layers.
    """
    section = problem.section
    middle = section.points[section.cells[section.regions[region][0]]].mean(axis=0)
    position = dict(zip(AXES, middle.tolist(), strict=False))
    state = position | initial_state(problem, region, case, position)
    scope = scope_at(problem, region, case, 0.0, state)
    laws = _least_values(problem, region, scope)

    with np.errstate(all="ignore"):
        diffusivities = [np.divide(laws.get("conductivity", 0), laws.get("heat_capacity", 0))]
        if isinstance(problem.physics, Hygrothermal | Luikov):
            potential = problem.physics.fields[-1]
            drier_state = state | {potential: state[potential] * (1 - _DIFFERENCE_STEP)}
            drier = scope_at(problem, region, case, 0.0, drier_state)
            diffusivities.append(_moisture_diffusivity(laws, scope, drier))
    return float(min((each for each in diffusivities if each > 0), default=np.inf))


def _least_values(problem: PdeProblem, region: str, scope: Scope) -> dict[str, float]:
    """Return the value of each of a region's laws, or its least if it differs by axis."""
    values = {}
    for key, law in problem.materials[region].laws.items():
        components = law if isinstance(law, tuple) else (law,)
        try:
            values[key] = min(evaluate_scalar(component, scope) for component in components)
        except KeyError:  # the law uses something that has no value as a number here
            continue
    return values


def _moisture_diffusivity(laws: Mapping[str, float], scope: Scope, drier: Scope) -> float:
    """Return the flux of water for a unit gradient of its content, from two nearby states."""

    def rise(name: str) -> float:
        return float(np.ravel(scope[name] - drier[name])[0])

    flux = laws["vapour_permeability"] * rise("Pv")
    if "liquid_conductivity" in laws:
        fall_in_suction = suction(scope["T"], drier["RH"]) - suction(scope["T"], scope["RH"])
        flux += laws["liquid_conductivity"] * float(fall_in_suction)
    return float(np.divide(flux, rise("w")) + laws.get("liquid_diffusivity", 0.0))
