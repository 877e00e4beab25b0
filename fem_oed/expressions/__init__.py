"""Numbers with units, and the formulas that a study may contain.

Every value is converted to SI when it is read, and remembers the unit that it was written in, so
that results can be shown in it. A formula is parsed into a tree, and is never run as Python.

    >>> from fem_oed.expressions import parse_expression, parse_quantity
    >>> thickness = parse_quantity("10 cm")
    >>> float(thickness), str(thickness)
    (0.1, '10 cm')
    >>> law = parse_expression("k0 + k1*T")
    >>> sorted(law.names)
    ['T', 'k0', 'k1']
    >>> float(law.evaluate({"k0": 1.0, "k1": 0.5, "T": 300.0}))
    151.0

Start with `units.py`, and then `tree.py`.

- `units.py`: `Unit` and `Quantity`, and how they are read from text.
- `plausibility.py`: guards against a temperature or a humidity written without its unit.
- `tree.py`: `Expression`, its evaluation on NumPy arrays, and substitution.
- `parser.py`: from text to an `Expression`.
- `interpolation.py`: the curves `table` and `smooth`, for NumPy and UFL alike.
- `interval.py`: interval arithmetic, which bounds an expression over a range of its names.

A new function needs an entry in `tree.FUNCTIONS` and `tree.NUMPY_OPERATIONS`, a rule in
`interval.py`, and a translation to UFL in `fem_oed.solver.forms`.
"""

from fem_oed.expressions.interpolation import Polyline, balanced_sum, monotone_cubic, polyline
from fem_oed.expressions.interval import Enclosure, enclose
from fem_oed.expressions.parser import formula, parse_expression
from fem_oed.expressions.plausibility import LOWEST_BARE_TEMPERATURE, field_of, require_plausible
from fem_oed.expressions.tree import CURVES, RESERVED, Expression, substitute
from fem_oed.expressions.units import (
    BARE,
    Quantity,
    Unit,
    is_quantity,
    parse_quantity,
    parse_unit,
    require_dimension,
)

__all__ = [
    "BARE",
    "CURVES",
    "LOWEST_BARE_TEMPERATURE",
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
