"""An isotherm that is a `table`: its cost beside a cubic's, and its error against finite volumes.

    python benchmarks/isotherm.py

The study is a wood fibre board under three steps of humidity, for eight days each.
"""

from functools import partial

import numpy as np
from measure import timed
from scipy.linalg import solve_banded
from solves import sensor_fishers, sweep_of

import fem_oed
from fem_oed.runtime import Job
from fem_oed.study import plan_grid

HUMIDITIES = np.array([0, 0.11, 0.23, 0.33, 0.43, 0.59, 0.75, 0.85, 0.97])
CONTENTS = np.array([0, 5.3, 8.8, 10.7, 12.6, 16.2, 24.0, 32, 47])
TABLE = f"table(RH, {', '.join(f'{rh}, {w}' for rh, w in zip(HUMIDITIES, CONTENTS, strict=True))})"
CUBIC = "59.0*RH - 109*RH^2 + 100*RH^3"

THICKNESS = 0.08  # m
CAPACITY = 2e5  # J/m³/K
CONDUCTIVITY = 0.04  # W/m/K
PERMEABILITY = {"d0": 3e-11, "d1": 5e-11}  # kg/m/s/Pa, in d0 + d1*RH
LATENT_HEAT = 2.5e6  # J/kg
WATER_CAPACITY = 4180.0  # J/kg/K

AIR = 297.65  # K
H = 8.0  # W/m²/K
BETA = 3e-8  # s/m
FIRST_RH = 0.1
STAGE = 8 * 86400  # s, for each humidity

SENSORS = 8
EVERY = 600  # s
NOISE = 0.02

# The unknowns of a node are T and RH. Each is coupled to those of its two neighbours.
HALF_BANDWIDTH = 3
COMPLEX_STEP = 1e-40
NEWTON_TOLERANCE = 1e-7
MOST_NEWTON_STEPS = 50


def study(isotherm: str) -> fem_oed.Study:
    """Return the study of all 27 plans, with this law for the moisture content."""
    laws = {
        "heat_capacity": CAPACITY,
        "conductivity": CONDUCTIVITY,
        "vapour_permeability": "d0 + d1*RH",
    }
    humidity = f"steps(rh1, {STAGE}, rh2, {2 * STAGE}, rh3)"
    line = {"from": THICKNESS / SENSORS, "to": THICKNESS, "count": SENSORS}
    return fem_oed.Study(
        duration=3 * STAGE,
        parameters=PERMEABILITY,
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
    """Return fem-oed's Fisher matrices, with shape (plan, sensor, parameter, parameter)."""
    with Job(None) as job:
        return sensor_fishers(sweep_of(given, job), plan_grid(given))


def _saturation(T: np.ndarray) -> np.ndarray:
    return 610.5 * np.exp(17.269 * (T - 273.15) / (T - 35.85))


def _content(RH: np.ndarray) -> np.ndarray:
    """Interpolate the isotherm's table, in a way that works for complex steps too."""
    piece = np.clip(np.searchsorted(HUMIDITIES, RH.real) - 1, 0, len(HUMIDITIES) - 2)
    slopes = np.diff(CONTENTS) / np.diff(HUMIDITIES)
    return CONTENTS[piece] + slopes[piece] * (RH - HUMIDITIES[piece])


def _amounts(state: np.ndarray) -> np.ndarray:
    """Return T and w, whose rates enter the balances, from T and RH."""
    return np.stack([state[..., 0], _content(state[..., 1])], axis=-1)


def _net_outflow(entering: np.ndarray, between: np.ndarray) -> np.ndarray:
    """Return what leaves each volume, from the flows at the left face and between the nodes."""
    return np.diff(between, prepend=entering, append=np.zeros_like(entering))


def _balance(
    state: np.ndarray, shift: float, past: np.ndarray, air_rh: np.ndarray, d: np.ndarray
) -> np.ndarray:
    """Return the residuals of heat and water in vertex-centred finite volumes.

    Args:
        state: T and RH, with shape (..., plan, node, 2).
        shift: The weight of the new amounts in their rates.
        past: The part of the rates that earlier steps give.
        air_rh: The humidity of the air under each plan.
        d: The two coefficients of the permeability, with shape (..., 2).
    """
    T, RH = state[..., 0], state[..., 1]
    width = THICKNESS / (T.shape[-1] - 1)
    volumes = np.r_[0.5, np.ones(T.shape[-1] - 2), 0.5] * width
    amounts = _amounts(state)
    rates = shift * amounts + past
    warming, wetting = rates[..., 0], rates[..., 1]

    pressure = RH * _saturation(T)
    permeability = d[..., :1, None] + d[..., 1:, None] * (RH[..., 1:] + RH[..., :-1]) / 2
    vapour_in = BETA * (air_rh[:, None] * _saturation(np.array(AIR)) - pressure[..., :1])
    water = volumes * wetting + _net_outflow(vapour_in, -permeability * np.diff(pressure) / width)

    capacity = CAPACITY + WATER_CAPACITY * amounts[..., 1]
    heat = volumes * (capacity * warming - LATENT_HEAT * wetting)
    heat += _net_outflow(H * (AIR - T[..., :1]), -CONDUCTIVITY * np.diff(T) / width)
    return np.stack([heat, LATENT_HEAT * water], axis=-1)


def _banded_jacobian(state: np.ndarray, *arguments: object) -> np.ndarray:
    """Return the Jacobian of `_balance` in LAPACK's band storage, with a block for each plan.

    Nodes that are three apart share no equation, so one complex step moves every third node.
    """
    moves = np.zeros((3, 2, *state.shape))
    for colour, field in np.ndindex(3, 2):
        moves[colour, field, :, colour::3, field] = COMPLEX_STEP
    slopes = _balance(state + 1j * moves, *arguments).imag / COMPLEX_STEP

    nodes = np.arange(state.shape[1])
    index = np.arange(state.size).reshape(state.shape)
    band = np.zeros((2 * HALF_BANDWIDTH + 1, state.size))
    for colour, field in np.ndindex(3, 2):
        moved_neighbour = nodes + (colour - nodes + 1) % 3 - 1
        exists = (moved_neighbour >= 0) & (moved_neighbour < len(nodes))
        rows = index[:, exists]
        columns = index[:, moved_neighbour[exists], field, None]
        band[HALF_BANDWIDTH + rows - columns, columns] = slopes[colour, field][:, exists]
    return band


def _time_step(
    state: np.ndarray, shift: float, past: np.ndarray, air_rh: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Solve one implicit step by Newton's method, and return the state and its two tangents.

    `past` has a row for each parameter, whose imaginary part carries the earlier tangents.
    """
    d = np.array(list(PERMEABILITY.values()))
    arguments = (shift, past[0].real, air_rh, d)
    bandwidths = (HALF_BANDWIDTH, HALF_BANDWIDTH)
    for _ in range(MOST_NEWTON_STEPS):
        jacobian = _banded_jacobian(state, *arguments)
        correction = solve_banded(bandwidths, jacobian, _balance(state, *arguments).ravel())
        state = state - correction.reshape(state.shape)
        if np.abs(correction).max() < NEWTON_TOLERANCE:
            break
    else:
        raise RuntimeError("Newton's method did not converge")
    moved_d = d + 1j * COMPLEX_STEP * np.eye(2)
    moved_balance = _balance(np.array([state, state], dtype=complex), shift, past, air_rh, moved_d)
    forcing = moved_balance.imag.reshape(2, -1) / COMPLEX_STEP
    tangents = -solve_banded(bandwidths, jacobian, forcing.T).T
    return state, tangents.reshape(2, *state.shape)


def finite_volumes(plans: np.ndarray, cells: int, steps_per_reading: int) -> np.ndarray:
    """Return the same matrices from equal cells and equal steps of BDF2, without fem_oed."""
    dt = EVERY / steps_per_reading
    sensor_nodes = slice(cells // SENSORS, None, cells // SENSORS)
    state = np.broadcast_to([AIR, FIRST_RH], (len(plans), cells + 1, 2)).copy()
    newest = older = np.array([_amounts(state), _amounts(state)], dtype=complex)
    fisher = np.zeros((len(plans), SENSORS, 2, 2))
    for air_rh in plans.T:
        for step in range(1, round(STAGE / dt) + 1):
            if step == 1:  # backward Euler, since the humidity has just jumped
                state, tangents = _time_step(state, 1 / dt, -newest / dt, air_rh)
            else:
                past = (0.5 * older - 2 * newest) / dt
                state, tangents = _time_step(state, 1.5 / dt, past, air_rh)
            older = newest
            newest = _amounts(state + 1j * COMPLEX_STEP * tangents)
            if step % steps_per_reading == 0:
                whitened = tangents[:, :, sensor_nodes, 1] / NOISE
                fisher += np.einsum("ips,jps->psij", whitened, whitened)
    return fisher


def worst_error(found: np.ndarray, exact: np.ndarray) -> float:
    """Return the largest |F_ij - E_ij| / sqrt(E_ii E_jj) of the plans in which anything happens."""
    sizes = np.sqrt(np.einsum("...ii->...i", exact))
    sizes[sizes < 1e-6 * sizes.max()] = np.inf
    return float(np.abs((found - exact) / sizes[..., :, None] / sizes[..., None, :]).max())


def main() -> None:
    table, _ = timed(partial(fem_oed.design, study(TABLE)), repeats=4)
    cubic, _ = timed(partial(fem_oed.design, study(CUBIC)), repeats=4)
    print(
        f"design takes {table:.2f} s with the table and {cubic:.2f} s with the cubic: "
        f"{table / cubic:.2f} times",
        flush=True,
    )
    plans = plan_grid(study(TABLE))
    coarse = finite_volumes(plans, cells=80, steps_per_reading=1)
    fine = finite_volumes(plans, cells=160, steps_per_reading=2)
    ours = fisher_matrices(study(TABLE))
    print(f"worst entry of any plan and sensor: {worst_error(ours, fine):.1e} from the finer")
    print(f"of two finite volume solutions, which differ by {worst_error(coarse, fine):.1e}")


if __name__ == "__main__":
    main()
