"""Find from its UFL whether a weak form is linear, and separate time from space in it.

A *signal* is a largest subexpression that is one number for the whole body, and that changes with
time or from case to case. Each is replaced by a placeholder. What is left must be affine in the
field, its rate and those placeholders together.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import ufl
from ufl import classes
from ufl.corealg.traversal import unique_post_traversal

from fem_oed.physics import Expr
from fem_oed.solver.forms import WeakForm

# These operators are linear in their operands together, as a sum is.
_LINEAR_OPERATORS = (
    classes.Sum,
    classes.Indexed,
    classes.IndexSum,
    classes.ComponentTensor,
    classes.ListTensor,
    classes.Grad,
    classes.Variable,
)


class IrreducibleError(Exception):
    """The reduced model cannot be used. The message completes "since ..."."""


@dataclass(frozen=True, eq=False)
class SeparatedForm:
    """A weak form whose terms have placeholders for their signals.

    Attributes:
        signals: The expression that each placeholder stands for.
        placeholders: The UFL constant whose entries they are.
        integrands: That of the residual in each material.
        boundary_terms: That of each boundary's `BoundaryTerm`.
        initial_values: The initial field in each material.
        readings: The wanted readings in each material.
        operator_names: The parameters and variables that are left outside the signals. Cases that
            agree in these share their matrices.
    """

    signals: Sequence[Expr]
    placeholders: Expr
    integrands: Sequence[Expr]
    boundary_terms: Mapping[str, Expr]
    initial_values: Sequence[Expr]
    readings: Sequence[Sequence[Expr]]
    operator_names: frozenset[str]


@dataclass(frozen=True)
class _Dependence:
    """What an expression depends on."""

    on_time: bool = False
    on_space: bool = False
    names: frozenset[str] = frozenset()

    def __or__(self, other: "_Dependence") -> "_Dependence":
        return _Dependence(
            self.on_time or other.on_time, self.on_space or other.on_space, self.names | other.names
        )


@dataclass(frozen=True, eq=False)
class _Term:
    """An expression of the weak form.

    Attributes:
        place: What the study calls it.
        is_datum: Whether it prescribes the field, as an initial or a Dirichlet value does.
    """

    expression: Expr
    place: str
    is_datum: bool = False


def separate(form: WeakForm, reading_names: Sequence[str]) -> SeparatedForm:
    """Separate the signals from a weak form, and from some of its readings.

    Raises:
        IrreducibleError: If the form is not linear, or time and space do not separate in it.
    """
    problem = form.problem
    if len(form.variables) > 1:
        raise IrreducibleError("its physics has several fields, or a stored amount")
    places = [problem.key_of(region) for region in problem.materials]
    by_material = list(zip(form.materials, places, strict=True))
    integrands = [_Term(terms.integrand.value, place) for terms, place in by_material]
    boundaries = {
        name: _Term(condition.term.value, f"boundaries.{name}", condition.is_fixed)
        for name, (condition,) in form.boundaries.items()
    }
    initial = [_Term(each.initial[0].value, "model.initial", True) for each in form.materials]
    readings = [
        [_Term(form.linearise(each.readings[name]).value, name) for name in reading_names]
        for each in form.materials
    ]
    terms = [*integrands, *boundaries.values(), *initial]
    terms += [term for of_material in readings for term in of_material]

    analysis = _Analysis(form)
    coefficient_names = analysis.names_in_coefficients(terms)
    found = {term: analysis.signals_of(term, coefficient_names) for term in terms}
    signals = list(dict.fromkeys(signal for own in found.values() for signal in own))
    placeholders = ufl.Constant(form.domain, shape=(max(len(signals), 1),))
    separated = {}
    for term, own in found.items():
        mapping = {signal: placeholders[signals.index(signal)] for signal in own}
        separated[term] = ufl.replace(term.expression, mapping)

    operator_names: frozenset[str] = frozenset()
    for expression in separated.values():
        operator_names |= analysis.dependence(expression).names
    for material, place in by_material:
        of_sign_check = analysis.dependence(material.sign_check)
        if of_sign_check.on_time:
            raise IrreducibleError(f"a property of {place} changes with time")
        operator_names |= of_sign_check.names
    return SeparatedForm(
        signals=signals,
        placeholders=placeholders,
        integrands=[separated[term] for term in integrands],
        boundary_terms={name: separated[term] for name, term in boundaries.items()},
        initial_values=[separated[term] for term in initial],
        readings=[[separated[term] for term in of_material] for of_material in readings],
        operator_names=operator_names,
    )


class _Analysis:
    """Answers questions about the structure of one weak form's expressions."""

    def __init__(self, form: WeakForm) -> None:
        self._form = form
        self._state = {*form.values, *form.rates}
        self._known = {entry: _Dependence(on_time=True) for entry in form.time_dependent_numbers}
        for i, name in enumerate(form.problem.names):
            self._known[form.case[i]] = _Dependence(names=frozenset([name]))
        self._known[form.case] = _Dependence()

    def dependence(self, expression: Expr) -> _Dependence:
        """Return what an expression depends on. Fields and test functions vary in space."""
        known = self._known
        if expression not in known:
            for node in unique_post_traversal(ufl.as_ufl(expression)):
                if node in known:
                    continue
                varies = isinstance(node, classes.FormArgument | classes.GeometricQuantity)
                dependence = _Dependence(on_space=varies)
                for operand in node.ufl_operands:
                    dependence |= known[operand]
                known[node] = dependence
        return known[expression]

    def names_in_coefficients(self, terms: Iterable[_Term]) -> frozenset[str]:
        """Return the names on which the field's coefficients depend, if those are constant."""
        names: frozenset[str] = frozenset()
        for term in terms:
            if _degree(term.expression, self._state) > 1:
                raise IrreducibleError(f"{term.place} is not linear in {self._form.fields[0]}")
            dependence = self.dependence(self._form.linearise(term.expression).change)
            if dependence.on_time:
                raise IrreducibleError(f"a coefficient of {term.place} changes with time")
            names |= dependence.names
        return names

    def signals_of(self, term: _Term, coefficient_names: frozenset[str]) -> list[Expr]:
        """Return a term's signals.

        As many names as possible go into signals, so that more cases share their matrices. In a
        datum all must, since its shape in space is not differentiated.
        """
        all_names = frozenset(self._form.problem.names)
        choices = [all_names] if term.is_datum else [all_names - coefficient_names, frozenset()]
        for names in choices:
            signals = self._largest_scalars(term.expression, names)
            if _degree(term.expression, {*self._state, *signals}) <= 1:
                return signals
        raise IrreducibleError(f"{term.place} is not a sum of fixed shapes times numbers")

    def _largest_scalars(self, expression: Expr, names: frozenset[str]) -> list[Expr]:
        """Return the largest uniform subexpressions that depend on time or on any of the names."""
        found, seen, waiting = [], set(), [expression]
        while waiting:
            node = waiting.pop()
            if node in seen:
                continue
            seen.add(node)
            dependence = self.dependence(node)
            if not dependence.on_time and not dependence.names & names:
                continue
            if dependence.on_space or not _is_scalar(node):
                waiting += node.ufl_operands
            else:
                found.append(node)
        return found


def _is_scalar(node: Expr) -> bool:
    if isinstance(node, classes.Condition):
        return False
    return not node.ufl_shape and not node.ufl_free_indices


def _degree(expression: Expr, unknowns: Collection[Expr]) -> float:
    """Return an expression's polynomial degree in some of its nodes, or infinity if it has none."""
    degrees: dict[Expr, float] = {}
    for node in unique_post_traversal(expression):
        of_operands = [degrees[operand] for operand in node.ufl_operands]
        if node in unknowns:
            degrees[node] = 1
        elif not any(of_operands):
            degrees[node] = 0
        elif isinstance(node, _LINEAR_OPERATORS):
            degrees[node] = max(of_operands)
        elif isinstance(node, classes.Product):
            degrees[node] = sum(of_operands)
        elif isinstance(node, classes.Division) and not of_operands[1]:
            degrees[node] = of_operands[0]
        elif isinstance(node, classes.Conditional) and not of_operands[0]:
            degrees[node] = max(of_operands)
        else:
            degrees[node] = math.inf
    return degrees[expression]
