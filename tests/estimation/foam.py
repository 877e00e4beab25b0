"""Foam under a heater that is switched off, with readings from the series solution."""

import numpy as np
from heated_slab import slab_series

import fem_oed

K = 0.04  # W/m/K
C = 1.5e5  # J/m³/K
THICKNESS = 0.08  # m
POWER = 20  # W/m²
OFF = 57_600  # s
HEATER = f"steps({POWER}, {OFF}, 0)"
TIMES = np.arange(600, 86_401, 600.0)
DEPTHS = {"a": 0.01, "b": 0.04}


def exact(x, t=TIMES, c=C, k=K):
    """Return the temperature in degC: the response to the heater, less that to its switch-off."""
    switched_on = slab_series(x, t, c, k, POWER, THICKNESS)
    switched_off = slab_series(x, t - OFF, c, k, POWER, THICKNESS)
    return 20 + switched_on - switched_off


def exact_sensitivities(x, t=TIMES, c=C, k=K):
    """Return the derivatives of `exact` by k and by c, with shape (2, time), by complex steps."""
    step = 1e-9
    by_k = exact(x, t, c, k + 1j * step)
    by_c = exact(x, t, c + 1j * step, k)
    return np.array([by_k.imag, by_c.imag]) / step


def noisy(values, seed=0, size=0.1):
    """Return the values with seeded white noise added."""
    return values + np.random.default_rng(seed).normal(0, size, len(values))


def both_sensors(*, a=None, b=None):
    """Return noisy readings of both sensors. One that is not given reads the exact solution."""
    return {
        "a": noisy(exact(DEPTHS["a"]) if a is None else a, seed=1),
        "b": noisy(exact(DEPTHS["b"]) if b is None else b, seed=2),
    }


def logged(path, columns, *, times=TIMES, fit=None, sensor=None, **tables):
    """Write readings to a file, and return the study that fits k and c to them from a wrong guess.

    `columns` holds the readings in degC, by the names of DEPTHS. `fit` and `sensor` add keys to
    the [fit] table and to each sensor. `tables` replace whole tables.
    """
    header = ",".join(["t", *columns])
    np.savetxt(path, np.c_[times, *columns.values()], delimiter=",", header=header, comments="")
    every_sensor = {"field": "T", "noise": "0.1 K", "every": 600} | (sensor or {})
    defaults = {
        "duration": "24 h",
        "parameters": {"k": 0.05, "c": 1.2e5},
        "model": {
            "physics": "heat",
            "layers": [{"material": "m", "thickness": THICKNESS}],
            "initial": {"T": 293.15},
        },
        "materials": {"m": {"conductivity": "k", "heat_capacity": "c"}},
        "boundaries": {"left": {"heat_flux": HEATER}, "right": {"T": 293.15}},
        "sensors": [{"name": name, "at": DEPTHS[name], **every_sensor} for name in columns],
        "data": [
            {"file": path, "columns": {name: {"column": name, "unit": "degC"} for name in columns}}
        ],
        "fit": {"estimate": ["k", "c"]} | (fit or {}),
    }
    return fem_oed.Study(**defaults | tables)


def assert_truth(result, **truth):
    """Check that each estimate is precise and within its error of the truth, by default K and C."""
    for name, value in (truth or {"k": K, "c": C}).items():
        estimate = result.estimates[name]
        assert abs(estimate.value - value) < 3.5 * estimate.std < 0.5 * abs(value), (name, estimate)


def warnings_with(words, result):
    """Return those of a result's warnings that contain the words."""
    return [warning for warning in result.warnings if words in warning]
