"""A measured isotherm as a `table`: its cost beside a cubic's, and its error against finite volumes.

python benchmarks/isotherm.py

The study is a wood fibre board under three steps of humidity, for eight days each.
"""

import numpy as np
from measure import timed
from scipy.linalg import solve_banded

import fem_oed
from fem_oed.doe import Sweep, design_problems
from fem_oed.problem import bind
from fem_oed.runtime.job import Job
from fem_oed.study.design_space import plan_grid
from fem_oed.workflows import ModelMaker

HUMIDITIES = np.array([0, 0.11, 0.23, 0.33, 0.43, 0.59, 0.75, 0.85, 0.97])
CONTENTS = np.array([0, 5.3, 8.8, 10.7, 12.6, 16.2, 24.0, 32, 47])
TABLE = f"table(RH, {', '.join(f'{rh}, {w}' for rh, w in zip(HUMIDITIES, CONTENTS, strict=True))})"
CUBIC = "59.0*RH - 109*RH^2 + 100*RH^3"

THICKNESS, CAPACITY, CONDUCTIVITY, D0, D1 = 0.08, 2e5, 0.04, 3e-11, 5e-11
AIR, H, BETA, FIRST_RH = 297.65, 8.0, 3e-8, 0.1
LATENT_HEAT, WATER_CAPACITY = 2.5e6, 4180.0
STAGE, EVERY, NOISE, SENSORS = 8 * 86400, 600, 0.02, 8


def study(isotherm: str) -> fem_oed.Study:
    laws = {
        "heat_capacity": CAPACITY,
        "conductivity": CONDUCTIVITY,
        "vapour_permeability": "d0 + d1*RH",
    }
    humidity = f"steps(rh1, {STAGE}, rh2, {2 * STAGE}, rh3)"
    line = {"from": THICKNESS / SENSORS, "to": THICKNESS, "count": SENSORS}
    return fem_oed.Study(
        duration=3 * STAGE,
        parameters={"d0": D0, "d1": D1},
        variables={name: [0.1, 0.33, 0.75] for name in ("rh1", "rh2", "rh3")},
        model={
            "physics": "hygrothermal",
            "layers": [{"material": "fibre", "thickness": THICKNESS}],
            "initial": {"T": AIR, "RH": FIRST_RH},
        },
        materials={"fibre": laws | {"moisture_content": isotherm}},
        boundaries={"left": {"h": H, "T_air": AIR, "beta": BETA, "RH_air": humidity}},
        sensors=[{"name": "rh", "field": "RH", "along": line, "noise": NOISE, "every": EVERY}],
        designs=[{"name": "all", "estimate": ["d0", "d1"], "choose": 2}],
    )


def fisher_matrices(given: fem_oed.Study) -> np.ndarray:
    """Ours, solved as `design` does: (plan, sensor, parameter, parameter)."""
    problem, plans = bind(given), plan_grid(given)
    with Job(None) as job:
        sweep = Sweep(design_problems(problem), job, ModelMaker(job))
        matrices = np.zeros((len(plans), SENSORS, 2, 2))
        for task in sweep.tasks(plans):
            response = sweep.model.evaluate(sweep.cases(plans[task]))
            matrices[task] = response.fisher(range(SENSORS))
    return matrices


def _saturation(T: np.ndarray) -> np.ndarray:
    return 610.5 * np.exp(17.269 * (T - 273.15) / (T - 35.85))


def _content(RH: np.ndarray) -> np.ndarray:
    """The table, for complex steps too."""
    piece = np.clip(np.searchsorted(HUMIDITIES, RH.real) - 1, 0, len(HUMIDITIES) - 2)
    return CONTENTS[piece] + (np.diff(CONTENTS) / np.diff(HUMIDITIES))[piece] * (
        RH - HUMIDITIES[piece]
    )


def _amounts(state: np.ndarray) -> np.ndarray:
    return np.stack([state[..., 0], _content(state[..., 1])], axis=-1)


def _balance(
    state: np.ndarray, shift: float, past: np.ndarray, air_rh: np.ndarray, d: np.ndarray
) -> np.ndarray:
    """The residual of vertex-centred finite volumes. The state is (..., plan, node, T or RH), and d is (..., 2)."""
    T, RH = state[..., 0], state[..., 1]
    width, pressure, amounts = THICKNESS / (T.shape[-1] - 1), RH * _saturation(T), _amounts(state)
    volumes = np.r_[0.5, np.ones(T.shape[-1] - 2), 0.5] * width
    rates = shift * amounts + past
    permeability = d[..., :1, None] + d[..., 1:, None] * (RH[..., 1:] + RH[..., :-1]) / 2

    def outflow(entering: np.ndarray, between: np.ndarray) -> np.ndarray:
        return np.diff(between, prepend=entering, append=0 * entering)

    vapour_in = BETA * (air_rh[:, None] * _saturation(np.array(AIR)) - pressure[..., :1])
    water = volumes * rates[..., 1] + outflow(vapour_in, -permeability * np.diff(pressure) / width)
    heat = volumes * (
        (CAPACITY + WATER_CAPACITY * amounts[..., 1]) * rates[..., 0] - LATENT_HEAT * rates[..., 1]
    )
    heat += outflow(H * (AIR - T[..., :1]), -CONDUCTIVITY * np.diff(T) / width)
    return np.stack([heat, LATENT_HEAT * water], axis=-1)


def _banded_jacobian(state: np.ndarray, *arguments: object) -> np.ndarray:
    """By complex steps in every third node at once. The plans are blocks of one matrix of half-width three."""
    nodes, step = np.arange(state.shape[1]), 1e-30
    index, band = np.arange(state.size).reshape(state.shape), np.zeros((7, state.size))
    moves = np.zeros((3, 2, *state.shape))
    for colour, field in np.ndindex(3, 2):
        moves[colour, field, :, colour::3, field] = step
    slopes = _balance(state + 1j * moves, *arguments).imag / step
    for colour, field in np.ndindex(3, 2):
        moved = nodes + (colour - nodes + 1) % 3 - 1
        seen = (moved >= 0) & (moved < len(nodes))
        rows, columns = index[:, seen], index[:, moved[seen], field, None]
        band[3 + rows - columns, columns] = slopes[colour, field][:, seen]
    return band


def finite_volumes(plans: np.ndarray, cells: int, steps_per_reading: int) -> np.ndarray:
    """The same matrices from code that shares nothing with ours: equal cells, equal steps of BDF2, complex steps."""
    dt, d, step = EVERY / steps_per_reading, np.array([D0, D1]), 1e-40
    state = np.broadcast_to([AIR, FIRST_RH], (len(plans), cells + 1, 2)).copy()
    newest = older = _amounts(state) + np.zeros(
        (2, 1, 1, 1), dtype=complex
    )  # imaginary parts carry the tangents
    fisher = np.zeros((len(plans), SENSORS, 2, 2))
    for air_rh in plans.T:
        for count in range(1, round(STAGE / dt) + 1):
            shift, past = (
                (1 / dt, -newest / dt)
                if count == 1
                else (1.5 / dt, (0.5 * older - 2 * newest) / dt)
            )
            arguments = (shift, past[0].real, air_rh, d)
            for _ in range(50):
                band = _banded_jacobian(state, *arguments)
                correction = solve_banded((3, 3), band, _balance(state, *arguments).ravel())
                state -= correction.reshape(state.shape)
                if np.abs(correction).max() < 1e-7:
                    break
            else:
                raise RuntimeError("Newton's method did not converge")
            forcing = (
                _balance(
                    np.stack([state] * 2) + 0j, shift, past, air_rh, d + 1j * step * np.eye(2)
                ).imag
                / step
            )
            tangents = -solve_banded((3, 3), band, forcing.reshape(2, -1).T).T.reshape(
                2, *state.shape
            )
            newest, older = _amounts(state + 1j * step * tangents), newest
            if count % steps_per_reading == 0:
                read = tangents[:, :, cells // SENSORS :: cells // SENSORS, 1] / NOISE
                fisher += np.einsum("ips,jps->psij", read, read)
    return fisher


def worst_error(found: np.ndarray, exact: np.ndarray) -> float:
    """In the tolerance's measure, over the plans in which anything happens."""
    sizes = np.sqrt(np.einsum("...ii->...i", exact))
    sizes[sizes < 1e-6 * sizes.max()] = np.inf
    return float(np.abs((found - exact) / sizes[..., :, None] / sizes[..., None, :]).max())


if __name__ == "__main__":
    table, cubic = (
        timed(lambda law=law: fem_oed.design(study(law)), 4)[0] for law in (TABLE, CUBIC)
    )
    print(
        f"design takes {table:.2f} s with the table and {cubic:.2f} s with the cubic: {table / cubic:.2f} times"
    )
    coarse, fine = (
        finite_volumes(plan_grid(study(TABLE)), *level) for level in ((80, 1), (160, 2))
    )
    print(
        f"worst entry of any plan and sensor: {worst_error(fisher_matrices(study(TABLE)), fine):.1e} from the finer"
    )
    print(f"of two finite volume solutions, which differ by {worst_error(coarse, fine):.1e}")
