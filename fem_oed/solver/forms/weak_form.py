"""A problem's weak form and its tangents, as UFL integrands over placeholders. Both kinds of stage start here.

The form's *variables*, not to be confused with a study's, are the fields,
followed by the amounts that the materials store, such as the water content w.
A stored amount is a function of the fields. It is evaluated at each cell's nodes, and its rate and its gradient are
taken from those values, never by the chain rule. So it is conserved, and its law may have corners.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type

from fem_oed.expressions import Expression, balanced_sum
from fem_oed.physics import HEAT_SOURCE, Expr, Fields, Hygrothermal, Material, liquid_water
from fem_oed.problem import HIGH_MARGIN, LOW_MARGIN, PdeProblem, potential_span, scalar_readings
from fem_oed.solver.forms.expressions import Slot, Translator, larger, smaller
from fem_oed.solver.forms.geometry import Placement, placements
from fem_oed.study import Material as Laws

_LEAST_VALUES = {
    "positive": 0.0,
    "non-negative": -1e-20,
}  # a table that comes back to zero may miss it by round-off


@dataclass(frozen=True, eq=False)
class Linearised:
    """An expression with its derivatives."""

    value: Expr
    change: Expr
    """Its change when the variables and their rates move by `WeakForm.changes` and `WeakForm.rate_changes`."""
    by_parameter: Sequence[Expr]


@dataclass(frozen=True, eq=False)
class MaterialTerms:
    """What holds within one material."""

    stored: Sequence[Linearised]
    integrand: Linearised
    sign_check: Expr
    """NaN where a property has the wrong sign, and zero elsewhere. It is added to the first field's residual."""
    readings: Mapping[str, Expr]
    initial: Sequence[Linearised]
    """Of each field."""


@dataclass(frozen=True, eq=False)
class BoundaryTerm:
    """What a boundary does to one field."""

    is_fixed: bool
    term: Linearised
    """The field minus its fixed value, or else the flow in."""


class WeakForm:
    """The placeholders, and everything that the physics makes of them."""

    def __init__(self, problem: PdeProblem, tangents: Sequence[str], degree: int) -> None:
        self.problem, self.tangents, self.degree = problem, tuple(tangents), degree
        self.fields = problem.physics.fields
        self.variables = (*self.fields, *problem.stored)
        self.blocks = 1 + len(tangents)
        """The state, and then its derivative by each parameter."""

        self.saturating = self.fields.index("RH") if problem.is_wet else 0
        """In a wet problem, the field that is one at saturation."""

        section = problem.section
        case_values = len(problem.names) + len(problem.materials) * problem.starts_from_amount
        self.domain = ufl.Mesh(
            basix.ufl.element("Lagrange", section.cell_type, 1, shape=(section.dim,))
        )
        self._translator = Translator(problem, self.domain)
        self.numbers = self._translator.numbers
        cellwise = basix.ufl.element("DG", section.cell_type, 0, shape=(max(case_values, 1),))
        self.case = ufl.Coefficient(ufl.FunctionSpace(self.domain, cellwise))
        self._inputs = {name: ufl.variable(self.case[i]) for i, name in enumerate(problem.names)}
        self.values = self._placeholders(self.variables)
        self.rates = self._placeholders(self.variables)
        self.changes = self._placeholders(self.variables)
        self.rate_changes = self._placeholders(self.variables)
        self.tests = self._placeholders(self.fields)

        self._state = self._state_of(self._by_field(self.values))
        self._regions, self._faces = placements(
            problem, self.domain, lambda law: self._translate_all({"": law})[""]
        )
        given = {
            name: self._boundary_values(keys) for name, keys in problem.study.boundaries.items()
        }
        self.boundaries = {
            name: self._boundary_terms(self._faces[name], values) for name, values in given.items()
        }
        self._surface_readings = {
            key: reading
            for name, values in given.items()
            for key, reading in self._readings_on(name, values).items()
        }
        self.materials = [
            self._material_terms(name, laws) for name, laws in problem.materials.items()
        ]

    def element(self, components: int | None = None, *, discontinuous: bool = False) -> Any:
        """The Lagrange element, scalar or blocked. On an interval its nodes are the Gauss-Lobatto points."""
        return basix.ufl.element(
            "Lagrange",
            self.problem.section.cell_type,
            self.degree,
            basix.LagrangeVariant.gll_warped,
            shape=None if components is None else (components,),
            discontinuous=discontinuous,
        )

    def linearise(self, expression: Expr) -> Linearised:
        """Differentiate by the variables and by the parameters. All the tangents come from here."""
        value = expand_derivatives(ufl.as_ufl(expression))
        change = ufl.derivative(value, self.values + self.rates, self.changes + self.rate_changes)
        used = extract_type(value, ufl.classes.Variable)
        parameters = (self._inputs[name] for name in self.tangents)
        partials = [
            ufl.diff(value, parameter) if parameter in used else ufl.zero()
            for parameter in parameters
        ]
        return Linearised(
            value, expand_derivatives(change), [expand_derivatives(partial) for partial in partials]
        )

    def signature(self) -> str:
        """A fingerprint of all that the physics has defined, wherever its code lives."""
        terms = [
            boundary.term.value for by_field in self.boundaries.values() for boundary in by_field
        ]
        for material in self.materials:
            terms += [material.integrand.value, *material.readings.values()]
        integrals = [(1 + term) * ufl.dx(i, domain=self.domain) for i, term in enumerate(terms)]
        return str(balanced_sum(integrals).signature())

    def _placeholders(self, names: Sequence[str]) -> tuple[Expr, ...]:
        space = ufl.FunctionSpace(self.domain, self.element())
        return tuple(ufl.Coefficient(space) for _ in names)

    def _by_field(self, placeholders: Sequence[Expr]) -> dict[str, Expr]:
        return dict(zip(self.fields, placeholders, strict=False))

    def _state_of(self, fields: Mapping[str, Expr]) -> Fields:
        """The fields with x, t, and what the physics derives from them."""
        state = Fields(
            **fields, x=ufl.SpatialCoordinate(self.domain), t=self._translator.slot(Slot.TIME)
        )
        vars(state).update(self.problem.physics.derived(state))
        return state

    def _names(self, state: Fields) -> dict[str, Expr]:
        """What the study's expressions may use."""
        axes = dict(zip("xyz", state.x, strict=False))
        return {**self._translator.signals, **self._inputs, **vars(state), **axes}

    def _translate_all(self, expressions: Mapping[str, Expression]) -> dict[str, Expr]:
        names = self._names(self._state)
        return {
            key: self._translator.translate(expression, names)
            for key, expression in expressions.items()
        }

    def _clipped_state(self) -> tuple[Fields, Expr]:
        """The state that the laws see, and a factor that continues stored amounts in a straight line beyond it.

        A front that is steeper than the mesh ripples past the ends of a field's range, where a law may have no value.
        """
        fields, continuation = self._by_field(self.values), 1
        for name, (low, high, _) in self.problem.physics.ranges.items():
            width = high - low
            if np.isfinite(width):
                value, least, most = (
                    fields[name],
                    low + LOW_MARGIN * width,
                    high - HIGH_MARGIN * width,
                )
                fields[name] = smaller(larger(value, least), most)
                below = smaller(value - least, 0) / (least - low)  # the amount is nothing at `low`
                above = larger(value - most, 0) / width  # and keeps its mean slope beyond `high`
                continuation *= 1 + below + above
        return self._state_of(fields), continuation

    def _material_terms(self, name: str, laws: Laws) -> MaterialTerms:
        problem, physics = self.problem, self.problem.physics
        clipped, continuation = self._clipped_state()
        names, shorthands = self._names(clipped), problem.named_laws(laws)
        material = Material(**dict.fromkeys(physics.properties))
        for key, law in laws.laws.items():
            setattr(material, key, self._translator.translate(law, names, shorthands))
        if physics.latent_heat is not None:
            given = problem.study.model.latent_heat
            material.latent_heat = (
                self._translator.translate(given, names) if given else physics.latent_heat
            )

        state, rate = Fields(**vars(self._state)), Fields(**self._by_field(self.rates))
        stored = dict.fromkeys(self.values[len(self.fields) :], ufl.zero())
        for i, (symbol, key) in enumerate(problem.stored.items(), len(self.fields)):
            if key in laws.laws:
                stored[self.values[i]] = getattr(material, key) * continuation
                setattr(state, symbol, self.values[i])
                setattr(rate, symbol, self.rates[i])
        test = Fields(**self._by_field(self.tests))
        integrand = physics.residual(state, rate, test, material)
        if physics.properties.get("heat_source") is HEAT_SOURCE and "heat_source" in laws.laws:
            integrand -= material.heat_source * test.T
        initial, placed = self._initial(name, stored), self._regions[name]
        if problem.is_wet and isinstance(physics, Hygrothermal):
            integrand += physics.wet_residual(state, test, material)
            stored[state.w] += liquid_water.condensate(state.RH, material)

        def in_mesh(expression: Expr) -> Expr:
            return placed(_with_laws_under_derivatives(expression, stored))

        readings = {
            key: in_mesh(value) for key, value in scalar_readings(problem, state, material).items()
        }
        readings |= {
            key: in_mesh(value) * placed.area for key, value in self._surface_readings.items()
        }
        if problem.is_mapped:
            readings |= {
                f"{key} in the body": readings[key] * placed.volume
                for key in physics.totals.values()
                if key in readings
            }
        return MaterialTerms(
            stored=[self.linearise(placed(amount)) for amount in stored.values()],
            integrand=self.linearise(in_mesh(integrand) * placed.volume),
            sign_check=placed(self._sign_check(laws, material)),
            readings=readings,
            initial=[self.linearise(placed(value)) for value in initial],
        )

    def _initial(self, material: str, stored: Mapping[Expr, Expr]) -> list[Expr]:
        problem, given = self.problem, self._translate_all(self.problem.start_values[material])
        if not problem.starts_from_amount:
            return [problem.physics.fixed(field, self._state, given) for field in self.fields]
        # The isotherm's root is known as a number. One Newton step from it keeps its value, and gives its tangents.
        root = self.case[len(problem.names) + list(problem.materials).index(material)]
        others = [problem.physics.fixed(field, self._state, given) for field in self.fields[:-1]]
        if material in problem.sheets:
            return [*others, root]
        symbol, isotherm = next(iter(problem.stored)), self.linearise(next(iter(stored.values())))
        at_root = dict(zip(self.values, [*others, root], strict=False))
        at_root |= dict.fromkeys(self.changes, ufl.zero()) | {
            self.changes[len(others)]: ufl.as_ufl(1.0)
        }
        amount, slope = (ufl.replace(part, at_root) for part in (isotherm.value, isotherm.change))
        is_below_end = ufl.lt(root, potential_span(problem)[1])
        return [
            *others,
            ufl.conditional(is_below_end, root + (given[symbol] - amount) / slope, root),
        ]

    def _sign_check(self, laws: Laws, material: Material) -> Expr:
        check = ufl.zero()
        for key in laws.laws:
            kind = self.problem.physics.properties[key]
            may_dip = (
                kind.stored_as and kind.sign == "non-negative"
            )  # in the ripple ahead of a front
            if kind.sign in _LEAST_VALUES and not may_dip:
                is_sound = ufl.gt(getattr(material, key), _LEAST_VALUES[kind.sign])
                check += ufl.conditional(is_sound, 0, self._translator.slot(Slot.NAN))
        return check

    def _boundary_values(self, keys: Mapping[str, Expression]) -> dict[str, Expr]:
        own = self.problem.study.model.latent_heat
        given = self._translate_all({**keys, **({"latent_heat": own} if own else {})})
        return {"latent_heat": self.problem.physics.latent_heat} | given

    def _readings_on(self, boundary: str, given: Mapping[str, Expr]) -> dict[str, Expr]:
        """What can be read on a boundary beside its flows. These are defined at every node, and read at its own."""
        if "rain" not in given:
            return {}
        unreleased = liquid_water.unreleased_heat(self._state, given)
        return {
            f"run_off on {boundary}": liquid_water.run_off(self._state),
            f"unreleased heat on {boundary}": unreleased,
        }

    def _boundary_terms(self, placed: Placement, given: Mapping[str, Expr]) -> list[BoundaryTerm]:
        physics, terms = self.problem.physics, []
        for field, value in self._by_field(self.values).items():
            surface = physics.surface(field)
            is_fixed = bool(given.keys() & surface.fixed)
            term = (
                value - physics.fixed(field, self._state, given)
                if is_fixed
                else given.get(surface.flux, 0)
            )
            if surface.transfer in given:
                term += given[surface.transfer] * physics.drive(field, self._state, given)
            if not is_fixed:
                term += physics.inflow(field, self._state, given)
            terms.append(
                BoundaryTerm(
                    is_fixed, self.linearise(placed(term) * (1 if is_fixed else placed.area))
                )
            )
        return terms


def _with_laws_under_derivatives(expression: Expr, stored: Mapping[Expr, Expr]) -> Expr:
    """Where a physics itself calls `ufl.derivative` on a stored amount, it means the law and not the placeholder."""
    expression = ufl.as_ufl(expression)
    if not extract_type(expression, ufl.classes.CoefficientDerivative):
        return expression
    operands = [
        _with_laws_under_derivatives(operand, stored) for operand in expression.ufl_operands[:1]
    ]
    if isinstance(expression, ufl.classes.CoefficientDerivative):
        return expression._ufl_expr_reconstruct_(
            ufl.replace(operands[0], stored), *expression.ufl_operands[1:]
        )
    operands += [
        _with_laws_under_derivatives(operand, stored) for operand in expression.ufl_operands[1:]
    ]
    return expression._ufl_expr_reconstruct_(*operands)
