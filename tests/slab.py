"""A linear slab, heated on the left and held on the right: its study, and its series solution."""

import numpy as np
from conftest import study

import fem_oed

THICKNESS = 0.1  # m
NOISE = 0.05  # K
EVERY = 1800.0  # s
DURATION = 12 * 3600.0  # s
VALUES = {"c": 4e5, "k": 0.12, "leak": 5.0}
DEPTHS = np.linspace(0, 0.09, 7)
TIMES = np.arange(1, DURATION / EVERY + 1) * EVERY
WAVES = (np.arange(60) + 0.5) * np.pi / THICKNESS
SENSOR = {
    "name": "T",
    "field": "T",
    "along": {"from": 0, "to": 0.09, "count": 7},
    "noise": NOISE,
    "every": EVERY,
}

TEXT = """\
title = "Slab at 20 °C"
duration = "12 h"

[parameters]
c = "400 kJ/m^3/K"
k = "0.12 W/m/K"
leak = "5 W/m^2"

[variables]
power = ["40 W/m^2"]
period = ["6 h"]

[model]
physics = "heat"
layers = [{ material = "board", thickness = "10 cm" }]
initial = { T = "20 °C" }

[materials.board]
heat_capacity = "c"
conductivity = "k"

[boundaries.left]
heat_flux = "leak + power*sin(pi*t/period)^2"

[boundaries.right]
T = "20 degC"

[[sensors]]
name = "T"
field = "T"
along = { from = "0 cm", to = "9 cm", count = 7 }
noise = "0.05 K"
every = "30 min"

[[designs]]
name = "all"
estimate = ["c", "k", "leak"]
"""


def slab(**tables):
    """Return the slab's study, with whole tables replaced."""
    return study(TEXT, **tables)


def answer(design=None, sensor=None, **tables):
    """Return the answer to one design. `design` and `sensor` add keys to the usual ones."""
    designs = [{"name": "it", "estimate": list(VALUES), **(design or {})}]
    tables = {"sensors": [SENSOR | (sensor or {})], "designs": designs, **tables}
    return fem_oed.design(slab(**tables)).designs["it"]


def rise(x, t, c, k, leak, power=40.0, period=6 * 3600.0):
    """Return T - 20 degC, with shape (depth, time).

    It is the steady profile of the present flux, less the lag of each cosine mode.
    """
    rates = k / c * WAVES[:, None] ** 2
    omega = 2 * np.pi / period
    flux = leak + power / 2 * (1 - np.cos(omega * t))
    swing = rates * np.sin(omega * t) - omega * np.cos(omega * t) + omega * np.exp(-rates * t)
    lags = leak * np.exp(-rates * t) + power / 2 * omega * swing / (rates**2 + omega**2)
    return profile(x, k, flux, lags)


def profile(x, k, flux, lags):
    """Return the rise at some depths, from the flux (time,) and the modes' lags (mode, time)."""
    x = np.atleast_1d(x)[:, None]
    return ((THICKNESS - x) * flux - (2 / THICKNESS * np.cos(WAVES * x) / WAVES**2) @ lags) / k


def sensitivities(x=DEPTHS, t=TIMES, values=VALUES, solution=rise, **plan):
    """Return the derivatives of a solution, shape (depth, time, parameter), by complex steps."""
    steps = [
        solution(x, t, **{**values, name: value * (1 + 1e-20j)}, **plan).imag / (1e-20 * value)
        for name, value in values.items()
    ]
    return np.stack(steps, axis=-1)


def information(*args, **options):
    """Return each sensor's Fisher matrix under white noise: (depth, parameter, parameter)."""
    whitened = sensitivities(*args, **options) / NOISE
    return whitened.swapaxes(1, 2) @ whitened


def criterion(fisher, kind="D", kept=None, values=VALUES):
    """Return a criterion by its textbook definition, for the first `kept` parameters.

    It is the inverse of a mean of the eigenvalues of the covariance of the relative errors.
    """
    sizes = np.array(list(values.values()))
    covariance = np.linalg.inv(fisher * np.outer(sizes, sizes))
    variances = np.linalg.eigvalsh(covariance[:kept, :kept])
    typical_variance = {
        "D": variances.prod() ** (1 / len(variances)),
        "A": variances.mean(),
        "E": variances.max(),
    }
    return 1 / typical_variance[kind]


def assert_fisher(found, exact, tolerance=1e-3):
    """Check each entry of a Fisher matrix to within `tolerance` times sqrt(F_ii F_jj)."""
    sizes = np.sqrt(np.diag(exact))
    assert np.abs((found - exact) / np.outer(sizes, sizes)).max() < tolerance
