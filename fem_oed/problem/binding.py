"""Make the problem of a study, and check it before anything is solved."""

from fem_oed.errors import InputError
from fem_oed.problem.checks.blocks import check_blocks
from fem_oed.problem.checks.common import check_quantities, check_sensor_name, check_variable_names
from fem_oed.problem.checks.expressions import check_expressions
from fem_oed.problem.checks.geometry import check_geometry
from fem_oed.problem.checks.keys import check_keys
from fem_oed.problem.checks.liquid_water import liquid_warnings
from fem_oed.problem.checks.physics import dry_run, local_names
from fem_oed.problem.checks.sensors import check_limits, check_sensors
from fem_oed.problem.checks.values import check_values
from fem_oed.problem.detail_meshing import max_unknowns, on_graded_mesh
from fem_oed.problem.pde import PdeProblem
from fem_oed.problem.problem import Problem
from fem_oed.problem.simulator import SimulatorProblem
from fem_oed.problem.user_code import describe_error
from fem_oed.study import Study


def bind(study: Study) -> Problem:
    """Load the code and the mesh that a study names, and check the study against them.

    Args:
        study: The study.

    Returns:
        A `SimulatorProblem` if the study has `[model] simulator`, and otherwise a `PdeProblem`.

    Raises:
        InputError: For the first thing that is wrong with the study.
    """
    if study.model.simulator is not None:
        return _bind_simulator(study)
    return bind_pde(study)


def bind_pde(study: Study) -> PdeProblem:
    """Do as `bind` does, for a study that is known to have `[model] physics`."""
    problem = PdeProblem(study)
    check_blocks(problem)
    check_geometry(problem)
    check_keys(problem)
    try:  # these steps call the physics, which may be the user's
        check_expressions(problem, local_names(problem))
        readable = dry_run(problem)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"model.physics: {describe_error(error)}") from None
    check_sensors(problem, readable)
    check_limits(problem, readable)
    check_values(problem, problem.nominal)
    problem.warnings += liquid_warnings(problem)
    if problem.detail:
        return on_graded_mesh(problem, max_unknowns(problem, is_reduced=True))
    return problem


def _bind_simulator(study: Study) -> SimulatorProblem:
    """Check what can be checked without a call. Only a call shows which names it returns."""
    problem = SimulatorProblem(study)
    check_variable_names(problem)
    check_quantities(problem)
    for i, sensor in enumerate(problem.study.sensors):
        check_sensor_name(f"sensors[{i}]", sensor)
    return problem
