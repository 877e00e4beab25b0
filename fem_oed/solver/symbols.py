"""A study's expressions and its physics, as UFL integrands over placeholder fields."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl

from fem_oed.physics import Expr, Fields, Material
from fem_oed.solver.problem import Problem
from fem_oed.study.expressions import Expression
from fem_oed.study.schema import Material as Laws

# The one Constant: the time, a time inside the current piece of `steps`, the Jacobian's shift, the weight of
# fixed values, a NaN, the data signals, then every number in the study, so that changing one does not recompile.
TIME, PIECE, SHIFT, WEIGHT, NAN, SIGNALS = range(6)

_FLOORS = {"positive": 0.0, "non-negative": -1e-20}  # a table that comes back to zero may miss it by round-off
_UFL: dict[str, Callable[..., Expr]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
    "abs": abs,
    "log": ufl.ln,
    "min": lambda *args: reduce(_min, args),
    "max": lambda *args: reduce(_max, args),
    **{name: getattr(ufl, name) for name in ("sin", "cos", "tan", "tanh", "exp", "sqrt")},
}


def _min(a: Expr, b: Expr) -> Expr:
    return ufl.conditional(ufl.lt(b, a), b, a)


def _max(a: Expr, b: Expr) -> Expr:
    return ufl.conditional(ufl.gt(b, a), b, a)


def _total(terms: Sequence[Expr]) -> Expr:
    """A balanced sum: UFL's algorithms recurse, and a long table would be too deep for them."""
    half = len(terms) // 2
    return _total(terms[:half]) + _total(terms[half:]) if half else terms[0]


def _table(arg: Expr, points: Sequence[Expr], rounding: float) -> Expr:
    """A polyline, level beyond its ends, whose inner corners are cut by at most `rounding` of their value."""
    xs, ys = points[::2], points[1::2]
    slopes = [(y1 - y0) / (x1 - x0) for x0, x1, y0, y1 in zip(xs, xs[1:], ys, ys[1:], strict=False)]
    arg = _min(_max(arg, xs[0]), xs[-1])
    terms = [ys[0] + slopes[0] * (arg - xs[0])]
    for i in range(1, len(slopes)):
        bend, ramp = slopes[i] - slopes[i - 1], _max(arg - xs[i], 0)
        if rounding:
            room = _min(xs[i] - xs[i - 1], xs[i + 1] - xs[i])
            size = _max(abs(ys[i]), abs(ys[i + 1] - ys[i - 1]) / 2)
            width = _min(room, (6 * rounding * size + 1e-100) / (abs(bend) + 1e-100))
            near = _max(1 - abs(arg - xs[i]) / width, 0)
            ramp += width / 6 * near * near * near
        terms.append(bend * ramp)
    return _total(terms)


class Symbols:
    """The placeholders, and everything that the physics makes of them."""

    def __init__(self, problem: Problem, degree: int) -> None:
        self.problem, self.physics, self.degree = problem, problem.physics, degree
        section, study = problem.section, problem.study
        self.domain = ufl.Mesh(basix.ufl.element("Lagrange", section.cell_type, 1, shape=(section.dim,)))
        numbers = {id(node): node for _, law in study.expressions() for node in law.walk() if node.op == "number"}
        first = SIGNALS + len(problem.signals)
        self._slot = {key: first + i for i, key in enumerate(numbers)}
        self.numbers = np.array([0.0] * first + [node.number for node in numbers.values()])
        self.numbers[NAN] = np.nan
        self.constants = ufl.Constant(self.domain, shape=self.numbers.shape)
        cellwise = basix.ufl.element("DG", section.cell_type, 0, shape=(max(len(problem.names), 1),))
        self.case = ufl.Coefficient(ufl.FunctionSpace(self.domain, cellwise))
        self.inputs = {name: ufl.variable(self.case[i]) for i, name in enumerate(problem.names)}
        self.fields, self.rates, self.tests = (self.placeholders() for _ in range(3))

        x, t = ufl.SpatialCoordinate(self.domain), self.constants[TIME]
        self.state = Fields(**self._named(self.fields), x=x, t=t)
        self.local = self._named(self.fields) | self.physics.derived(self.state)
        vars(self.state).update(self.local)
        self._names = {
            **{axis: x[i] for i, axis in enumerate("xyz"[: section.dim])},
            **{name: self.constants[SIGNALS + i] for i, name in enumerate(problem.signals)},
            **self.inputs,
            "t": t,
        }
        # A front that is steeper than the mesh ripples past the ends of a field's range, where a law may have no
        # value. Laws therefore see the field held inside it, and stored amounts go on in a straight line.
        held, self._beyond = self._named(self.fields), 1
        for name, (low, high, _) in self.physics.ranges.items():
            if np.isfinite(high - low):
                value, dry, wet = held[name], low + 1e-4 * (high - low), high - 1e-7 * (high - low)
                held[name] = _min(_max(value, dry), wet)
                self._beyond *= 1 + _min(value - dry, 0) / (dry - low) + _max(value - wet, 0) / (high - low)
        self._in_laws = held | self.physics.derived(Fields(**held, x=x, t=t))

    def element(self, components: int | None, *, discontinuous: bool = False) -> Any:
        """The Lagrange element, scalar or blocked."""
        return basix.ufl.element(
            "Lagrange",
            self.problem.section.cell_type,
            self.degree,
            basix.LagrangeVariant.gll_warped,
            shape=None if components is None else (components,),
            discontinuous=discontinuous,
        )

    def placeholders(self) -> tuple[Expr, ...]:
        """A new scalar coefficient for each field."""
        return tuple(ufl.Coefficient(ufl.FunctionSpace(self.domain, self.element(None))) for _ in self.physics.fields)

    def _named(self, values: Sequence[Expr]) -> dict[str, Expr]:
        return dict(zip(self.physics.fields, values, strict=True))

    def translate(self, node: Expression, laws: Mapping[str, Expression] | None = None, rounding: float = 0.0) -> Expr:
        """An expression in UFL. In a material, `laws` are further names, which stand for expressions."""
        known = self._names | (self.local if laws is None else self._in_laws)

        def visit(node: Expression) -> Expr:
            if node.op == "number":
                return self.constants[self._slot[id(node)]]
            if node.op == "name":
                if node.name not in known:
                    known[node.name] = visit((laws or {})[node.name])
                return known[node.name]
            args = [visit(arg) for arg in node.args]
            if node.op == "^" and node.args[1].op == "number" and node.args[1].number in range(1, 9):
                return reduce(operator.mul, args[:1] * int(node.args[1].number))
            if node.op == "steps":
                values, past = args[::2], [ufl.gt(self.constants[PIECE], switch) for switch in args[1::2]]
                jumps = (ufl.conditional(p, b - a, 0) for p, a, b in zip(past, values, values[1:], strict=False))
                return _total([values[0], *jumps])
            return _table(args[0], args[1:], rounding) if node.op == "table" else _UFL[node.op](*args)

        return visit(node)

    def material(self, laws: Laws) -> tuple[Fields, Fields, Material]:
        """The state, its rate and the laws within one material."""
        state, rate, material = Fields(**vars(self.state)), Fields(**self._named(self.rates)), Material()
        shorthands, study = named_laws(self.problem, laws), self.problem.study
        for key, kind in self.physics.properties.items():
            # A stored amount is differentiated twice on the way to a tangent, and UFL would
            # drop the Dirac terms at a table's corners. Rounded corners keep them.
            rounding = max(study.model.tolerance, 1e-3) if kind.stored_as else 0.0
            value = self.translate(laws.laws[key], shorthands, rounding) if key in laws.laws else None
            setattr(material, key, value)
            if kind.stored_as and value is not None:
                value *= self._beyond
                setattr(state, kind.stored_as, value)
                setattr(rate, kind.stored_as, ufl.derivative(value, self.fields, self.rates))
        if self.physics.latent_heat is not None:
            given = study.model.latent_heat
            material.latent_heat = self.translate(given) if given else self.physics.latent_heat
        return state, rate, material

    def residual(self, laws: Laws) -> tuple[Expr, Expr]:
        """A material's weak form, and a term that is NaN where a property has the wrong sign, else zero."""
        state, rate, material = self.material(laws)
        kinds = {key: self.physics.properties[key] for key in laws.laws}
        alarm = sum(
            ufl.conditional(ufl.gt(getattr(material, key), _FLOORS[kind.sign]), 0, self.constants[NAN])
            for key, kind in kinds.items()
            if kind.sign == "positive" or (kind.sign in _FLOORS and not kind.stored_as)  # ripples may dip an amount
        )
        return self.physics.residual(state, rate, Fields(**self._named(self.tests)), material), alarm * self.tests[0]

    def readings(self, laws: Laws) -> dict[str, Expr]:
        """Every scalar that can be read at a point of a material. A vector's bare name is its x component."""
        state, _, material = self.material(laws)
        found = {name: value for name, value in vars(state).items() if name not in ("x", "t")}
        for name, value in self.physics.readings(state, material).items():
            if ufl.as_ufl(value).ufl_shape:
                found |= {name: value[0]} | {f"{name}_{axis}": part for axis, part in zip("xyz", value, strict=False)}
            else:
                found[name] = value
        return found

    def surface(self, keys: Mapping[str, Expression]) -> tuple[dict[str, Expr], dict[str, Expr]]:
        """The values that a boundary fixes and the flows that it lets in, by field."""
        given = {key: self.translate(value) for key, value in keys.items()}
        fixed, inflow = {}, {}
        for field in self.physics.fields:
            surface = self.physics.surface(field)
            if given.keys() & surface.fixed:
                fixed[field] = self.physics.fixed(field, self.state, given)
            inflow[field] = given.get(surface.flux, 0)
            if surface.transfer in given:
                inflow[field] += given[surface.transfer] * self.physics.drive(field, self.state, given)
        return fixed, inflow

    def signature(self) -> str:
        """A fingerprint of all that the physics has defined, wherever its code lives."""
        terms = []
        for laws in self.problem.materials.values():
            terms += [self.residual(laws)[0], *self.readings(laws).values()]
        for keys in self.problem.study.boundaries.values():
            terms += [value for part in self.surface(keys) for value in part.values()]
        return str(_total([(1 + term) * ufl.dx(i, domain=self.domain) for i, term in enumerate(terms)]).signature())


def named_laws(problem: Problem, laws: Laws) -> dict[str, Expression]:
    """The names that stand for expressions within a material: its `where` table and its stored amounts."""
    kinds = problem.physics.properties
    stored = {symbol: law for key, law in laws.laws.items() if (symbol := kinds[key].stored_as)}
    return {**laws.where, **stored}


def start_values(problem: Problem) -> dict[str, Expression]:
    """The initial values; for a steady start, a first guess taken from the boundaries."""
    if problem.study.model.initial is not None:
        return dict(problem.study.model.initial)
    guess = {}
    for field in problem.physics.fields:
        surface = problem.physics.surface(field)
        for key in (*surface.fixed[::-1], *surface.air[::-1]):
            if found := [keys[key] for keys in problem.study.boundaries.values() if key in keys]:
                guess[key.removesuffix("_air")] = found[0]
                break
    return guess
