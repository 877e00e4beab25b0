"""A study bound to its physics, its geometry and its data, and checked. Nothing is solved here."""

from mpi4py import MPI  # noqa: F401 (the community build of DOLFINx cannot find its MPI library otherwise)

from fem_oed.problem.binding import bind, bind_pde
from fem_oed.problem.checks.physics import scalar_readings
from fem_oed.problem.checks.values import case_fault, check_values, law_faults, signal_faults
from fem_oed.problem.faults import Fault
from fem_oed.problem.fingerprints import fingerprint
from fem_oed.problem.geometry.layered_wall import Wall
from fem_oed.problem.geometry.mesh import Section
from fem_oed.problem.inputs.discontinuities import (
    knot_positions,
    require_differentiable,
    switch_parameters,
    switch_times,
)
from fem_oed.problem.inputs.piecewise_constant import PlacedProgramme
from fem_oed.problem.inputs.resolution import (
    Variation,
    formulas_in_time,
    signals_in_time,
    variation_in_depth,
    variation_in_time,
)
from fem_oed.problem.materials.curves import field_along, law_values, names_in
from fem_oed.problem.materials.evaluate import (
    HIGH_MARGIN,
    LOW_MARGIN,
    potential_span,
    with_initial_roots,
)
from fem_oed.problem.materials.kinks import Kinks
from fem_oed.problem.materials.library import bundled_materials
from fem_oed.problem.pde import PdeProblem
from fem_oed.problem.problem import Problem
from fem_oed.problem.sensor_errors import draw_moves, draw_noise, require_noise
from fem_oed.problem.sensors import Probe, by_times, expand_sensors, reading_times, select
from fem_oed.problem.simulator import SimulatorProblem
from fem_oed.problem.user_code import describe_error

__all__ = [
    "HIGH_MARGIN",
    "LOW_MARGIN",
    "Corners",  # TRANSITIONAL
    "Fault",
    "Kinks",
    "PdeProblem",
    "PlacedProgramme",
    "Probe",
    "Problem",
    "Section",
    "SimulatorProblem",
    "Variation",
    "Wall",
    "bind",
    "bind_pde",
    "bundled_materials",
    "by_times",
    "case_fault",
    "check_values",
    "describe_error",
    "draw_moves",
    "draw_noise",
    "expand_sensors",
    "field_along",
    "fingerprint",
    "formulas_in_time",
    "knot_positions",
    "law_faults",
    "law_values",
    "names_in",
    "potential_span",
    "reading_times",
    "require_differentiable",
    "require_noise",
    "scalar_readings",
    "select",
    "signal_faults",
    "signals_in_time",
    "switch_parameters",
    "switch_times",
    "variation_in_depth",
    "variation_in_time",
    "with_initial_roots",
]

Corners = Kinks  # TRANSITIONAL
