"""Turn a problem's physics and expressions into UFL, differentiate it, and compile it.

Start with `weak_form.py`. `WeakForm` calls the physics' `residual` once for each material, and has
UFL differentiate the result. Its *tangents* are the forward sensitivities: the derivatives of the
solution by the parameters. Both backends in `solver.stages` start from that one object, and no
derivative of a physics is written by hand.

The weak form:

    weak_form.py     `WeakForm`, which builds the integrands, boundary terms and initial values
    terms.py         the values in which it holds them
    expressions.py   a study's expressions in UFL, and the numbers that they read at run time
    geometry.py      cylinders, spheres and variable thicknesses, as a change of variables

From the weak form to C, for the kernel that solves layered walls:

    scalarise.py     UFL on an interval as a graph of scalar operations
    scalar_graph.py  that graph, which shares common subexpressions
    pointwise.py     the functions that the kernel needs at a point, with their derivatives
    c_writer.py      those functions as C text

For both backends:

    integrals.py     quadrature rules, and sums of integrals for FFCx
    cache.py         compiling, into a cache that many processes can share
"""

from fem_oed.solver.forms.c_writer import c_initialiser
from fem_oed.solver.forms.cache import compile_form, compile_library
from fem_oed.solver.forms.expressions import Numbers, Slot
from fem_oed.solver.forms.integrals import compile_integrals, nodal_rule, quadrature_rules
from fem_oed.solver.forms.pointwise import FACES, PointwiseCode, pointwise_code
from fem_oed.solver.forms.scalarise import UntranslatableError
from fem_oed.solver.forms.terms import (
    Linearised,
    MaterialTerms,
    run_off_name,
    unreleased_heat_name,
    volume_weighted_name,
)
from fem_oed.solver.forms.weak_form import WeakForm

__all__ = [
    "FACES",
    "Linearised",
    "MaterialTerms",
    "Numbers",
    "PointwiseCode",
    "Slot",
    "UntranslatableError",
    "WeakForm",
    "c_initialiser",
    "compile_form",
    "compile_integrals",
    "compile_library",
    "nodal_rule",
    "pointwise_code",
    "quadrature_rules",
    "run_off_name",
    "unreleased_heat_name",
    "volume_weighted_name",
]
