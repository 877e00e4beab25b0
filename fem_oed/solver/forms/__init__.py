"""From a study and its physics to code: expressions in UFL, their tangents, and compiling with its cache."""

from fem_oed.solver.forms.cache import compile_form, compile_library
from fem_oed.solver.forms.expressions import Numbers, Slot
from fem_oed.solver.forms.pointwise import FACES, PointwiseCode, braces, pointwise_code
from fem_oed.solver.forms.scalarise import UntranslatableError
from fem_oed.solver.forms.weak_form import Linearised, MaterialTerms, WeakForm

__all__ = [
    "FACES",
    "Linearised",
    "MaterialTerms",
    "Numbers",
    "PointwiseCode",
    "Slot",
    "UntranslatableError",
    "WeakForm",
    "braces",
    "compile_form",
    "compile_library",
    "pointwise_code",
]
