"""The study file: its schema, units and expressions. Nothing here needs DOLFINx."""

from fem_oed.study.apply_design import under_best_plans
from fem_oed.study.derived_quantities import check_quantity, expression_of, gradient
from fem_oed.study.design_space import (
    Span,
    count_plans,
    is_logarithmic,
    only_plan,
    plan_grid,
    plan_of,
    require_affordable,
)
from fem_oed.study.names import candidate_name, is_candidate_of
from fem_oed.study.schema import (
    MAX_ALL_READINGS,
    MAX_READINGS,
    Data,
    Design,
    Fit,
    Layer,
    Material,
    Parameter,
    Readings,
    Robust,
    Sensor,
    Sheet,
    Weather,
    WeatherData,
)
from fem_oed.study.schema_base import require_alike
from fem_oed.study.schema_variables import Free, InputLevel, Programme
from fem_oed.study.study import Study, key_name, load

__all__ = [
    "MAX_ALL_READINGS",
    "MAX_READINGS",
    "Data",
    "Design",
    "Fit",
    "Free",
    "InputLevel",
    "Layer",
    "Material",
    "Parameter",
    "Programme",
    "Readings",
    "Robust",
    "Sensor",
    "Sheet",
    "Span",
    "Study",
    "Weather",
    "WeatherData",
    "candidate_name",
    "check_quantity",
    "count_plans",
    "expression_of",
    "gradient",
    "is_candidate_of",
    "is_logarithmic",
    "key_name",
    "load",
    "only_plan",
    "plan_grid",
    "plan_of",
    "require_affordable",
    "require_alike",
    "under_best_plans",
]
