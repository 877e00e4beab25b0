"""A study: the user's description of one experiment, checked and converted to SI.

`load` reads one from a TOML file, and `Study` takes the same tables from Python. This package opens
none of the files that a study names, and needs neither DOLFINx nor MPI. `fem_oed.problem` does the
next step, and joins a study to its physics, mesh and data.

    >>> from fem_oed.study import Study, plan_grid
    >>> study = Study(
    ...     duration="1 h",
    ...     parameters={"rate": "0.5 1/h"},
    ...     variables={"depth": ["10 cm", "20 cm"]},
    ...     model={"simulator": "tank.py:drain"},
    ...     sensors=[{"name": "level", "noise": "1 mm", "every": "1 min"}],
    ... )
    >>> plan_grid(study).tolist()
    [[0.1], [0.2]]
    >>> plan_grid(study.set(depth="15 cm")).tolist()
    [[0.15]]

Start with `study.py`, and then `schema/root.py`.

- `study.py`: `Study` and `load`.
- `schema/`: a class for each table of the file, with the checks on its keys.
- `editing.py`: how `Study.set` and `Study.change` alter the tables.
- `expression_keys.py`: all the expressions of a study, each with the place where it stands.
- `design_space.py`: the plans that the variables allow, as a grid or as a box.
- `derived_quantities.py`: the formulas of `[quantities]`, and their gradients.
- `apply_design.py`: a study under the best plan of a stored design.
- `names.py`: the names of a sensor's candidates.
"""

from fem_oed.study.apply_design import under_best_plans
from fem_oed.study.derived_quantities import check_quantity, expression_of, quantity_gradient
from fem_oed.study.design_space import (
    VariableBox,
    count_plans,
    is_logarithmic,
    only_plan,
    plan_grid,
    plan_of,
    require_affordable,
)
from fem_oed.study.expression_keys import ExpressionKey
from fem_oed.study.names import candidate_name, is_candidate_of
from fem_oed.study.schema.blocks import Block
from fem_oed.study.schema.data import Data, Readings, Weather, WeatherData
from fem_oed.study.schema.designs import Design, Robust
from fem_oed.study.schema.fit import Fit
from fem_oed.study.schema.laws import Component, Law
from fem_oed.study.schema.limits import MAX_ALL_READINGS, MAX_READINGS
from fem_oed.study.schema.model import Layer, Material, Sheet
from fem_oed.study.schema.parameters import Parameter
from fem_oed.study.schema.sensors import Candidates, Sensor
from fem_oed.study.schema.values import require_alike
from fem_oed.study.schema.variables import InputLevel, Programme, ProgrammeVariable
from fem_oed.study.study import Study, load

__all__ = [
    "MAX_ALL_READINGS",
    "MAX_READINGS",
    "Block",
    "Candidates",
    "Component",
    "Data",
    "Design",
    "ExpressionKey",
    "Fit",
    "InputLevel",
    "Law",
    "Layer",
    "Material",
    "Parameter",
    "Programme",
    "ProgrammeVariable",
    "Readings",
    "Robust",
    "Sensor",
    "Sheet",
    "Study",
    "VariableBox",
    "Weather",
    "WeatherData",
    "candidate_name",
    "check_quantity",
    "count_plans",
    "expression_of",
    "is_candidate_of",
    "is_logarithmic",
    "load",
    "only_plan",
    "plan_grid",
    "plan_of",
    "quantity_gradient",
    "require_affordable",
    "require_alike",
    "under_best_plans",
]
