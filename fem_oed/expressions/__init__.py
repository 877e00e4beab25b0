"""The package expressions."""

from fem_oed.expressions.interpolation import Polyline, balanced_sum, monotone_cubic, polyline
from fem_oed.expressions.interval import Enclosure, enclose
from fem_oed.expressions.tree import (
    CURVES,
    RESERVED,
    Expression,
    formula,
    parse_expression,
    substitute,
)
from fem_oed.expressions.units import (
    BARE,
    Quantity,
    Unit,
    field_of,
    is_quantity,
    parse_quantity,
    parse_unit,
    require_dimension,
    require_plausible,
)

__all__ = [
    "BARE",
    "CURVES",
    "RESERVED",
    "Enclosure",
    "Expression",
    "Polyline",
    "Quantity",
    "Unit",
    "balanced_sum",
    "enclose",
    "field_of",
    "formula",
    "is_quantity",
    "monotone_cubic",
    "parse_expression",
    "parse_quantity",
    "parse_unit",
    "polyline",
    "require_dimension",
    "require_plausible",
    "substitute",
]
