"""A problem's weak form and its derivatives, as UFL integrands over placeholder coefficients.

The form's *variables*, not to be confused with a study's, are the fields followed by the amounts
that the materials store, such as the water content w.

A stored amount is a function of the fields. It is evaluated at each cell's nodes, and its rate and
its gradient are taken from those values, never by the chain rule. The discretisation therefore
conserves it, and its law may have kinks.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type

from fem_oed.expressions import Expression, balanced_sum
from fem_oed.physics import (
    HEAT_SOURCE,
    Expr,
    Fields,
    Hygrothermal,
    Material,
    diagonal_matrix,
    liquid_water,
)
from fem_oed.problem import HIGH_MARGIN, LOW_MARGIN, PdeProblem, potential_span, scalar_readings
from fem_oed.solver.forms.expressions import Slot, Translator, maximum, minimum
from fem_oed.solver.forms.geometry import CoordinateMap, coordinate_maps
from fem_oed.solver.forms.terms import (
    BoundaryTerm,
    Linearised,
    MaterialTerms,
    run_off_name,
    unreleased_heat_name,
    volume_weighted_name,
)
from fem_oed.solver.scheme import scheme_of
from fem_oed.study import Material as MaterialLaws

# What a property must exceed. A table that comes back to zero may miss it by round-off.
_LOWER_BOUNDS = {"positive": 0.0, "non-negative": -1e-20}


class WeakForm:
    """The residual of a problem, with its boundary terms, initial values and readings.

    The expressions are written in placeholders, for which each backend puts in its own unknowns.

    Args:
        problem: The problem.
        tangents: The names of the parameters to differentiate by.
        degree: The polynomial degree of the elements.

    Attributes:
        scheme: The numerical scheme that the problem takes.
        fields: The names of the fields that are solved for.
        variables: The names of the fields, followed by those of the stored amounts.
        blocks: The number of *blocks*: one for the state, and one for each tangent.
        saturating: The index of the field that is one at saturation, if the scheme passes
            saturation. Otherwise it is 0.
        domain: The UFL mesh, which has a cell type and no cells.
        numbers: The UFL constant that stands for `Numbers.values`.
        case: The cellwise constant that holds a case's values, as `with_initial_roots` gives them.
        values: A placeholder for the value of each variable.
        rates: A placeholder for the time derivative of each variable.
        changes: A placeholder for a perturbation of each value.
        rate_changes: A placeholder for a perturbation of each rate.
        tests: A placeholder for the test function of each field.
        boundaries: For each boundary that has conditions, a `BoundaryTerm` for each field.
        materials: The `MaterialTerms` of each of `problem.materials`, in that order.
    """

    def __init__(self, problem: PdeProblem, tangents: Sequence[str], degree: int) -> None:
        self.problem = problem
        self.scheme = scheme_of(problem)
        self.tangents = tuple(tangents)
        self.degree = degree
        self.fields = problem.physics.fields
        self.variables = (*self.fields, *problem.stored)
        self.blocks = 1 + len(tangents)
        self.saturating = self.fields.index("RH") if self.scheme.passes_saturation else 0

        section = problem.section
        coordinates = basix.ufl.element("Lagrange", section.cell_type, 1, shape=(section.dim,))
        self.domain = ufl.Mesh(coordinates)
        self._translator = Translator(problem, self.domain)
        self.numbers = self._translator.numbers
        self.case = self._case_placeholder()
        self._inputs = {name: ufl.variable(self.case[i]) for i, name in enumerate(problem.names)}
        self.values = self._placeholders(self.variables)
        self.rates = self._placeholders(self.variables)
        self.changes = self._placeholders(self.variables)
        self.rate_changes = self._placeholders(self.variables)
        self.tests = self._placeholders(self.fields)

        self._state = self._state_of(self._by_field(self.values))
        self._region_maps, face_maps = coordinate_maps(problem, self.domain, self._translate)
        conditions = {
            name: self._boundary_values(keys) for name, keys in problem.study.boundaries.items()
        }
        self.boundaries: dict[str, list[BoundaryTerm]] = {}
        self._surface_readings: dict[str, Expr] = {}
        for name, given in conditions.items():
            self.boundaries[name] = [
                self._boundary_term(field, given, face_maps[name]) for field in self.fields
            ]
            self._surface_readings |= self._rain_readings(name, given)
        self.materials = [
            self._material_terms(region, laws) for region, laws in problem.materials.items()
        ]

    @property
    def time_dependent_numbers(self) -> list[Expr]:
        """The entries of `numbers` that change with time."""
        times = [self._translator.slot(Slot.TIME), self._translator.slot(Slot.PIECE)]
        return [*times, *self._translator.signals.values()]

    def element(self, components: int | None = None, *, discontinuous: bool = False) -> Any:
        """Return the Lagrange element. On an interval, its nodes are the Gauss-Lobatto points.

        Args:
            components: The number of components of a blocked element, or None for a scalar one.
            discontinuous: Whether its functions may jump between cells.
        """
        return basix.ufl.element(
            "Lagrange",
            self.problem.section.cell_type,
            self.degree,
            basix.LagrangeVariant.gll_warped,
            shape=None if components is None else (components,),
            discontinuous=discontinuous,
        )

    def linearise(self, expression: Expr) -> Linearised:
        """Differentiate an expression symbolically, by the variables and by the parameters."""
        value = expand_derivatives(ufl.as_ufl(expression))
        change = ufl.derivative(value, self.values + self.rates, self.changes + self.rate_changes)
        used = extract_type(value, ufl.classes.Variable)
        by_parameter = []
        for name in self.tangents:
            parameter = self._inputs[name]
            partial = ufl.diff(value, parameter) if parameter in used else ufl.zero()
            by_parameter.append(expand_derivatives(partial))
        return Linearised(value, expand_derivatives(change), by_parameter)

    def signature(self) -> str:
        """Return a hash of all that the physics has defined, wherever its code lives."""
        terms = []
        for conditions in self.boundaries.values():
            terms += [condition.term.value for condition in conditions]
        for material in self.materials:
            terms += [material.integrand.value, *material.readings.values()]
        # UFL drops an integral of zero, so each term has one added.
        integrals = [(1 + term) * ufl.dx(i, domain=self.domain) for i, term in enumerate(terms)]
        return str(balanced_sum(integrals).signature())

    # Placeholders and names

    def _case_placeholder(self) -> Expr:
        problem = self.problem
        size = len(problem.names)
        if problem.starts_from_amount:
            size += len(problem.materials)
        element = basix.ufl.element("DG", problem.section.cell_type, 0, shape=(max(size, 1),))
        return ufl.Coefficient(ufl.FunctionSpace(self.domain, element))

    def _placeholders(self, names: Sequence[str]) -> tuple[Expr, ...]:
        space = ufl.FunctionSpace(self.domain, self.element())
        return tuple(ufl.Coefficient(space) for _ in names)

    def _by_field(self, placeholders: Sequence[Expr]) -> dict[str, Expr]:
        """Return the fields' placeholders by name, leaving out those of the stored amounts."""
        return dict(zip(self.fields, placeholders, strict=False))

    def _state_of(self, fields: Mapping[str, Expr]) -> Fields:
        """Return the fields together with x, t, and what the physics derives from them."""
        x = ufl.SpatialCoordinate(self.domain)
        state = Fields(**fields, x=x, t=self._translator.slot(Slot.TIME))
        vars(state).update(self.problem.physics.derived(state))
        return state

    def _names(self, state: Fields) -> dict[str, Expr]:
        """Return the value of each name that the study's expressions may use."""
        axes = dict(zip("xyz", state.x, strict=False))
        return {**self._translator.signals, **self._inputs, **vars(state), **axes}

    def _translate(self, expression: Expression) -> Expr:
        return self._translator.translate(expression, self._names(self._state))

    def _translate_all(self, expressions: Mapping[str, Expression]) -> dict[str, Expr]:
        return {key: self._translate(expression) for key, expression in expressions.items()}

    # Materials

    def _material_terms(self, region: str, laws: MaterialLaws) -> MaterialTerms:
        problem = self.problem
        physics = problem.physics
        clipped_state, extrapolation = self._clipped_state()
        material = self._material(laws, clipped_state)

        # `stored` gives the law behind each stored amount's placeholder.
        state = Fields(**vars(self._state))
        rate = Fields(**self._by_field(self.rates))
        stored = dict.fromkeys(self.values[len(self.fields) :], ufl.zero())
        for i, (symbol, key) in enumerate(problem.stored.items(), len(self.fields)):
            if key in laws.laws:
                stored[self.values[i]] = getattr(material, key) * extrapolation
                setattr(state, symbol, self.values[i])
                setattr(rate, symbol, self.rates[i])

        test = Fields(**self._by_field(self.tests))
        integrand = physics.residual(state, rate, test, material)
        if physics.properties.get("heat_source") is HEAT_SOURCE and "heat_source" in laws.laws:
            integrand -= material.heat_source * test.T
        initial = self._initial_values(region, stored)  # before any condensate is added
        if self.scheme.passes_saturation and isinstance(physics, Hygrothermal):
            integrand += physics.wet_residual(state, test, material)
            stored[state.w] += liquid_water.condensate(state.RH, material)

        body = self._region_maps[region]
        readings = self._readings(state, material, stored, body)
        integrand = body.pull_back(_with_laws_under_derivatives(integrand, stored))
        return MaterialTerms(
            stored=[self.linearise(body.pull_back(amount)) for amount in stored.values()],
            integrand=self.linearise(integrand * body.volume),
            sign_check=body.pull_back(self._sign_check(laws, material)),
            readings=readings,
            initial=[self.linearise(body.pull_back(value)) for value in initial],
        )

    def _clipped_state(self) -> tuple[Fields, Expr]:
        """Return the state at which the laws are evaluated, and a factor for the stored amounts.

        At a front that is steeper than the mesh, a field overshoots the ends of its range, where a
        law may have no value. So the fields are clipped to their ranges. The factor extrapolates a
        stored amount linearly: to zero at the low end, and with its mean slope beyond the high end.
        """
        fields = self._by_field(self.values)
        extrapolation = 1
        for name, (low, high, _) in self.problem.physics.ranges.items():
            width = high - low
            if not np.isfinite(width):
                continue
            value = fields[name]
            least = low + LOW_MARGIN * width
            most = high - HIGH_MARGIN * width
            fields[name] = minimum(maximum(value, least), most)
            below = minimum(value - least, 0) / (least - low)
            above = maximum(value - most, 0) / width
            extrapolation *= 1 + below + above
        return self._state_of(fields), extrapolation

    def _material(self, laws: MaterialLaws, state: Fields) -> Material:
        """Return a material's properties at a state. A property without a law is None."""
        physics = self.problem.physics
        names = self._names(state)
        shorthands = self.problem.named_laws(laws)

        def translate(law: Expression) -> Expr:
            return self._translator.translate(law, names, shorthands=shorthands)

        material = Material(**dict.fromkeys(physics.properties))
        for key, law in laws.laws.items():
            if isinstance(law, Expression):
                setattr(material, key, translate(law))
            else:
                setattr(material, key, diagonal_matrix([translate(entry) for entry in law]))
        if physics.latent_heat is not None:
            material.latent_heat = physics.latent_heat
            if given := self.problem.study.model.latent_heat:
                material.latent_heat = self._translator.translate(given, names)
        return material

    def _readings(
        self, state: Fields, material: Material, stored: Mapping[Expr, Expr], body: CoordinateMap
    ) -> dict[str, Expr]:
        """Return all that can be read in a material beside the variables, by name."""

        def in_mesh(expression: Expr) -> Expr:
            return body.pull_back(_with_laws_under_derivatives(expression, stored))

        readings = {}
        for name, reading in scalar_readings(self.problem, state, material).items():
            readings[name] = in_mesh(reading)
        for name, reading in self._surface_readings.items():
            readings[name] = in_mesh(reading) * body.area
        if self.problem.is_mapped:
            for name in self.problem.physics.totals.values():
                if name in readings:
                    readings[volume_weighted_name(name)] = readings[name] * body.volume
        return readings

    def _initial_values(self, region: str, stored: Mapping[Expr, Expr]) -> list[Expr]:
        """Return the initial value of each field in a region."""
        problem = self.problem
        given = self._translate_all(problem.initial_values[region])
        if not problem.starts_from_amount:
            return [problem.physics.fixed(field, self._state, given) for field in self.fields]

        # The last field is the root of "isotherm = given amount", which comes with the case.
        root = self.case[len(problem.names) + list(problem.materials).index(region)]
        others = [problem.physics.fixed(field, self._state, given) for field in self.fields[:-1]]
        if region in problem.sheets:
            return [*others, root]

        # One Newton step from the root keeps its value, and has the implicit function's tangents.
        wanted_amount = given[next(iter(problem.stored))]
        isotherm = self.linearise(next(iter(stored.values())))
        at_root = dict(zip(self.values, [*others, root], strict=False))
        at_root |= dict.fromkeys(self.changes, ufl.zero())
        at_root[self.changes[len(others)]] = ufl.as_ufl(1.0)
        amount = ufl.replace(isotherm.value, at_root)
        slope = ufl.replace(isotherm.change, at_root)
        newton_step = root + (wanted_amount - amount) / slope
        _, highest_potential = potential_span(problem)
        return [*others, ufl.conditional(ufl.lt(root, highest_potential), newton_step, root)]

    def _sign_check(self, laws: MaterialLaws, material: Material) -> Expr:
        check = ufl.zero()
        for component in laws.components:
            declared = self.problem.physics.properties[component.key]
            value = getattr(material, component.key)
            if component.axis:
                axis = self.problem.axes.index(component.axis)
                value = value[axis, axis]
            # A stored amount may undershoot zero ahead of a front.
            may_undershoot = declared.stored_as and declared.sign == "non-negative"
            if declared.sign in _LOWER_BOUNDS and not may_undershoot:
                is_valid = ufl.gt(value, _LOWER_BOUNDS[declared.sign])
                check += ufl.conditional(is_valid, 0, self._translator.slot(Slot.NAN))
        return check

    # Boundaries

    def _boundary_values(self, keys: Mapping[str, Expression]) -> dict[str, Expr]:
        """Return a boundary's values in UFL, with the latent heat among them."""
        given = {"latent_heat": self.problem.physics.latent_heat} | self._translate_all(keys)
        if latent_heat := self.problem.study.model.latent_heat:
            given["latent_heat"] = self._translate(latent_heat)
        return given

    def _boundary_term(
        self, field: str, given: Mapping[str, Expr], body: CoordinateMap
    ) -> BoundaryTerm:
        physics = self.problem.physics
        surface = physics.surface(field)
        is_fixed = bool(given.keys() & surface.fixed)
        if is_fixed:
            value = self.values[self.fields.index(field)]
            term = value - physics.fixed(field, self._state, given)
        else:
            term = given.get(surface.flux, 0)
        if surface.transfer in given:
            term += given[surface.transfer] * physics.drive(field, self._state, given)
        if not is_fixed:
            term += physics.inflow(field, self._state, given)
        weight = 1 if is_fixed else body.area
        return BoundaryTerm(is_fixed, self.linearise(body.pull_back(term) * weight))

    def _rain_readings(self, boundary: str, given: Mapping[str, Expr]) -> dict[str, Expr]:
        """Return what can be read on a boundary with rain, beside its flows.

        These readings are defined at every node, but only those on the boundary are used.
        """
        if "rain" not in given:
            return {}
        return {
            run_off_name(boundary): liquid_water.run_off(self._state),
            unreleased_heat_name(boundary): liquid_water.unreleased_heat(self._state, given),
        }


def _with_laws_under_derivatives(expression: Expr, stored: Mapping[Expr, Expr]) -> Expr:
    """Put each stored amount's law in place of its placeholder, within any `ufl.derivative`.

    A physics that differentiates a stored amount means its law. The placeholder's derivative by a
    field would be zero.
    """
    expression = ufl.as_ufl(expression)
    if not extract_type(expression, ufl.classes.CoefficientDerivative):
        return expression
    if isinstance(expression, ufl.classes.CoefficientDerivative):
        differentiated, *directions = expression.ufl_operands
        differentiated = ufl.replace(_with_laws_under_derivatives(differentiated, stored), stored)
        return expression._ufl_expr_reconstruct_(differentiated, *directions)
    operands = [_with_laws_under_derivatives(each, stored) for each in expression.ufl_operands]
    return expression._ufl_expr_reconstruct_(*operands)
