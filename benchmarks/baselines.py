"""Two other ways to the Fisher matrices of the paper's studies, sharing no code with fem_oed.

Each builder does its set-up and returns a sweep, which is the part to time:

    sweep = cvodes("luikov", *CHEAPEST["luikov"])
    fisher = sweep(CASES["luikov"].plans)
"""

from collections.abc import Callable
from contextlib import chdir
from tempfile import TemporaryDirectory
from typing import Any, Literal, NamedTuple

import casadi
import numpy as np
from numpy.polynomial import legendre
from paper_cases import CASES, Array, CaseName
from scipy.integrate import solve_ivp

# From plans of shape (plan, variable) to Fisher matrices of (plan, sensor, parameter, parameter).
type Sweep = Callable[[Array], Array]


class Setting(NamedTuple):
    """How finely a baseline solves."""

    resolution: int  # the spectral degree, or the number of finite-difference cells
    reltol: float
    abstol: float
    intervals: int  # of Simpson's rule in time


# The fastest settings within 1e-3 on every plan that tune_baselines.py found.
CHEAPEST: dict[CaseName, Setting] = {
    "luikov": Setting(9, 1e-5, 3e-7, 160),
    "heat": Setting(8, 1e-6, 3e-6, 240),
}
# The same, on ten plans at the largest amplitude.
CHEAPEST_FINITE_DIFFERENCES = Setting(32, 1e-5, 1e-6, 240)
# Good to 1e-5.
REFERENCE: dict[CaseName, Setting] = {
    "luikov": Setting(16, 1e-8, 1e-10, 1600),
    "heat": Setting(14, 1e-9, 1e-10, 1600),
}


def cvodes(
    case: CaseName, degree: int, reltol: float, abstol: float, intervals: int, *, jit: bool = True
) -> Sweep:
    """Return a sweep by CVODES with CasADi's forward sensitivities, on one Gauss-Lobatto element.

    Readings are taken on `intervals` equal intervals and integrated by Simpson's rule.
    `jit` compiles the right-hand side and its derivatives to C, as DOLFINx does its forms;
    without it CasADi interprets them, which is its default.
    """
    study = CASES[case]
    element = _Element(degree)
    values = np.array(list(study.parameters.values()))
    parameters = casadi.SX.sym("parameters", len(values))
    plan = casadi.SX.sym("plan", 2)
    t = casadi.SX.sym("t")
    equations = _heat if case == "heat" else _luikov
    state, rate, initial = equations(element, parameters, plan, t)
    probes = np.kron(np.eye(len(initial) // degree), element.probes(study.depths))
    times, weights = _simpson(study.duration, intervals)

    problem = {"x": state, "p": casadi.vertcat(parameters, plan), "t": t, "ode": rate}
    options: dict[str, Any] = {"reltol": reltol, "abstol": abstol, "max_num_steps": 100_000}
    # CasADi writes its C files to the working directory.
    with TemporaryDirectory() as folder, chdir(folder):
        if jit:
            # -O3 takes twice as long to compile and runs no faster.
            compiler = {"flags": ["-O1"], "directory": f"{folder}/", "cleanup": False}
            options |= {
                "jit": True,
                "compiler": "shell",
                "jit_options": compiler,
                "jit_cleanup": False,
            }
        integrator = casadi.integrator("wall", "cvodes", problem, 0.0, times, options)
        tangents = integrator.forward(len(values))
    # Seeds of the parameters' own size put all sensitivities on one scale for the error control.
    seeds = casadi.DM(np.vstack([np.diag(values), np.zeros((2, len(values)))]))
    chosen = casadi.MX.sym("plan", 2)
    outputs = tangents(x0=initial, p=casadi.vertcat(values, chosen), fwd_p=seeds)
    solve = casadi.Function("solve", [chosen], [outputs["fwd_xf"]])

    def sweep(plans: Array) -> Array:
        # Evaluating into NumPy's own memory saves a conversion per plan.
        buffer, run = solve.buffer()
        variables = np.empty(2)
        scaled = np.empty((len(values), len(times), len(initial)))
        buffer.set_arg(0, memoryview(variables))
        buffer.set_res(0, memoryview(scaled))
        fisher = []
        for row in plans:
            variables[:] = row
            run()
            sensitivities = (scaled @ probes.T).transpose(2, 0, 1) / values[:, None]
            fisher.append(_integrate(sensitivities, weights))
        return np.array(fisher)

    return sweep


def finite_differences(
    case: Literal["heat"], cells: int, reltol: float, abstol: float, intervals: int
) -> Sweep:
    """Return a sweep by the paper's method.

    It takes central differences, and adaptive explicit Runge-Kutta steps of the state and its
    sensitivities.
    """
    if case != "heat" or cells % 4:
        raise ValueError(
            "needs the heat case, and a multiple of 4 cells so that each sensor is on a node"
        )
    study = CASES[case]
    c, k0, k1 = study.parameters.values()
    sensors = [round(depth * cells) for depth in study.depths]
    times, weights = _simpson(study.duration, intervals)
    # Rows are T and its derivatives by c, k0 and k1; the node at x = 1 is fixed and left out.
    initial = np.zeros((4, cells))
    initial[0] = 1.0
    # Half a cell at x = 0 is the central difference with a ghost node.
    volumes = np.r_[0.5, np.ones(cells - 1)] / cells
    difference = np.eye(cells, k=1) - np.eye(cells)
    laplacian = -cells * difference.T @ difference / (c * volumes)

    def rate(t: float, flat: Array, amplitude: float, omega: float) -> Array:
        state = flat.reshape(4, cells)
        T = state[0]
        # As k is linear in T, k at a face times the difference of T is the difference of
        # Kirchhoff's potential, k0 T + k1 T²/2.
        linear = T - 1
        square = (T * T - 1) / 2
        potential = (k0 + k1 * T) * state
        potential[0] = k0 * linear + k1 * square
        potential[2] += linear
        potential[3] += square
        rates = potential @ laplacian
        rates[0, 0] -= amplitude * np.sin(2 * np.pi * omega * t) / (c * volumes[0])
        rates[1] -= rates[0] / c
        return rates.ravel()

    def solve(plan: Array) -> Array:
        span = (0.0, study.duration)
        solution = solve_ivp(
            rate, span, initial.ravel(), "RK45", times, args=tuple(plan), rtol=reltol, atol=abstol
        )
        if not solution.success:
            raise RuntimeError(f"plan {plan}: {solution.message}")
        return _integrate(solution.y.reshape(4, cells, -1)[1:, sensors].transpose(1, 0, 2), weights)

    return lambda plans: np.array([solve(plan) for plan in plans])


class _Element:
    """One Gauss-Lobatto element on [0, 1]. The unknowns leave out the last node, which is fixed."""

    def __init__(self, degree: int) -> None:
        polynomial = legendre.Legendre.basis(degree)
        nodes = np.r_[-1.0, polynomial.deriv().roots().real, 1.0]
        self.degree = degree
        self.weights = 1 / (degree * (degree + 1) * polynomial(nodes) ** 2)
        self.basis = np.linalg.inv(legendre.legvander(nodes, degree))
        self.derivative = 2 * legendre.legval(nodes, legendre.legder(self.basis)).T

    def probes(self, depths: tuple[float, ...]) -> Array:
        """Return the matrix that interpolates the unknowns at some depths."""
        return (legendre.legvander(2 * np.array(depths) - 1, self.degree) @ self.basis)[:, :-1]

    def diffusion(self, coefficient: casadi.SX, field: casadi.SX, inflow: casadi.SX) -> casadi.SX:
        """Return div(coefficient grad field) in weak form, with `inflow` entering at x = 0."""
        divergence = -(self.derivative.T * self.weights / self.weights[:, None])[:-1]
        result = casadi.DM(divergence) @ (coefficient * (casadi.DM(self.derivative) @ field))
        result[0] += inflow / self.weights[0]
        return result


type _System = tuple[casadi.SX, casadi.SX, Array]  # state, its rate, its initial value


def _heat(element: _Element, parameters: casadi.SX, plan: casadi.SX, t: casadi.SX) -> _System:
    c, k0, k1 = casadi.vertsplit(parameters)
    state = casadi.SX.sym("T", element.degree)
    T = casadi.vertcat(state, 1.0)
    heat_flux = -plan[0] * casadi.sin(2 * np.pi * plan[1] * t)
    return state, element.diffusion(k0 + k1 * T, T, heat_flux) / c, np.ones(element.degree)


def _luikov(element: _Element, parameters: casadi.SX, plan: casadi.SX, t: casadi.SX) -> _System:
    c10, d10, d11, c20, c21, d20, d21 = casadi.vertsplit(parameters)
    lu = 2.5e-4
    latent_heat = 0.21 - 0.025
    u, v = casadi.SX.sym("T", element.degree), casadi.SX.sym("Pv", element.degree)
    T, Pv = casadi.vertcat(u, 1.0), casadi.vertcat(v, 0.5)
    w = c20 + c21 * Pv
    wetting = element.diffusion(
        lu * (d20 + d21 * w), Pv, lu * 1.7 * casadi.sin(2 * np.pi * plan[1] * t)
    )
    conduction = element.diffusion(d10 + d11 * w, T, 0.017 * casadi.sin(2 * np.pi * plan[0] * t))
    rate = casadi.vertcat((conduction + latent_heat * wetting) / c10, wetting / c21)
    return casadi.vertcat(u, v), rate, np.repeat([1.0, 0.5], element.degree)


def _simpson(duration: float, intervals: int) -> tuple[Array, Array]:
    """Return the times and weights of Simpson's rule, without t = 0, where nothing is sensitive."""
    if intervals % 2:
        raise ValueError("Simpson's rule needs an even number of intervals")
    weights = np.tile([4.0, 2.0], intervals // 2)
    weights[-1] = 1.0
    return np.linspace(0, duration, intervals + 1)[1:], weights * duration / (3 * intervals)


def _integrate(sensitivities: Array, weights: Array) -> Array:
    """Return each sensor's Fisher matrix, from sensitivities of shape (sensor, parameter, time)."""
    return (sensitivities * weights) @ sensitivities.transpose(0, 2, 1)
