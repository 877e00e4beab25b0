"""A study, joined to its model and its data, and checked. Nothing is solved here.

`bind` turns a `Study` into a `Problem`, which is all that design and estimation know of it:

    >>> import fem_oed
    >>> from fem_oed.problem import bind, expand_sensors
    >>> study = fem_oed.Study(
    ...     duration="3 h",
    ...     parameters={"k": "0.5 W/m/K"},
    ...     model={
    ...         "physics": "heat",
    ...         "layers": [{"material": "brick", "thickness": "10 cm"}],
    ...         "initial": {"T": "20 degC"},
    ...     },
    ...     materials={"brick": {"conductivity": "k", "density": 1700, "specific_heat": 850}},
    ...     sensors=[{"name": "middle", "field": "T", "at": "5 cm", "every": "1 h"}],
    ... )
    >>> problem = bind(study)
    >>> problem.names, problem.dimension
    (('k',), 1)
    >>> [probe.times.tolist() for probe in expand_sensors(problem)]
    [[3600.0, 7200.0, 10800.0]]

Start with `problem.py`. These files serve any problem:

- `problem.py`: `Problem`, with the parameters, the variables, the duration and the data.
- `binding.py`: `bind`, which makes the right kind of problem and runs the `checks/`.
- `sensors.py`: the probes, which say what is read, where and when.
- `sensor_errors.py`: random errors of the probes, for simulated readings.
- `faults.py`: `Fault`, which says what makes no sense in one case.
- `user_code.py`: loading a user's physics or simulator.
- `fingerprints.py` and `code_hash.py`: the hash that tells whether a checkpoint can be reused.

A problem is of one of two kinds. `SimulatorProblem`, in `simulator.py`, has a function of the
user's own. `PdeProblem`, in `pde.py`, has a physics on a mesh, and draws on the rest:

- `geometry/`: meshes, details of blocks and layered walls.
- `detail_meshing.py`: the first mesh of a detail, graded by how far its signals penetrate.
- `materials/`: laws from data sheets and files, their values and their kinks.
- `inputs/`: weather and programmes, and how fast the inputs vary.
- `initial_values.py`: the state at t = 0.
- `reading_units.py`: the units of what sensors read.
- `wetting.py`: whether there is liquid water.
"""

# This comes first, or the community build of DOLFINx cannot find its MPI library.
from mpi4py import MPI  # noqa: F401

from fem_oed.problem.binding import bind, bind_pde
from fem_oed.problem.checks.physics import scalar_readings
from fem_oed.problem.checks.values import case_fault, check_values, law_faults, signal_faults
from fem_oed.problem.detail_meshing import max_unknowns, on_graded_mesh
from fem_oed.problem.faults import Fault
from fem_oed.problem.fingerprints import fingerprint
from fem_oed.problem.geometry.blocks import EMPTY, Detail, Grid
from fem_oed.problem.geometry.grading import Refinement, refined_grid
from fem_oed.problem.geometry.layered_wall import Wall
from fem_oed.problem.geometry.mesh import Section
from fem_oed.problem.geometry.splitting import reference_children, split_cells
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
from fem_oed.problem.sensor_errors import (
    draw_moves,
    draw_noise,
    draw_shared_offsets,
    require_noise,
)
from fem_oed.problem.sensors import (
    Probe,
    expand_sensors,
    group_by_times,
    reading_times,
    select_probes,
    shared_offsets_of,
)
from fem_oed.problem.simulator import SimulatorProblem
from fem_oed.problem.user_code import describe_error

__all__ = [
    "EMPTY",
    "HIGH_MARGIN",
    "LOW_MARGIN",
    "Detail",
    "Fault",
    "Grid",
    "Kinks",
    "PdeProblem",
    "PlacedProgramme",
    "Probe",
    "Problem",
    "Refinement",
    "Section",
    "SimulatorProblem",
    "Variation",
    "Wall",
    "bind",
    "bind_pde",
    "bundled_materials",
    "case_fault",
    "check_values",
    "describe_error",
    "draw_moves",
    "draw_noise",
    "draw_shared_offsets",
    "expand_sensors",
    "field_along",
    "fingerprint",
    "formulas_in_time",
    "group_by_times",
    "knot_positions",
    "law_faults",
    "law_values",
    "max_unknowns",
    "names_in",
    "on_graded_mesh",
    "potential_span",
    "reading_times",
    "reference_children",
    "refined_grid",
    "require_differentiable",
    "require_noise",
    "scalar_readings",
    "select_probes",
    "shared_offsets_of",
    "signal_faults",
    "signals_in_time",
    "split_cells",
    "switch_parameters",
    "switch_times",
    "variation_in_depth",
    "variation_in_time",
    "with_initial_roots",
]
