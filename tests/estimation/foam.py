"""Foam under a heater that is switched off, with data from the series solution."""

import numpy as np
from heated_slab import slab_series

import fem_oed

K, C, DEPTH, OFF = 0.04, 1.5e5, 0.08, 57_600
TIMES = np.arange(600, 86_401, 600.0)
DEPTHS = {"a": 0.01, "b": 0.04}


def exact(x, t=TIMES, c=C, k=K):
    """In degC."""
    return 20 + slab_series(x, t, c, k, 20, DEPTH) - slab_series(x, t - OFF, c, k, 20, DEPTH)


def noisy(values, seed=0, size=0.1):
    return values + np.random.default_rng(seed).normal(0, size, len(values))


def logged(path, columns, *, fit=None, sensor=None, **tables):
    """A study of the readings in `columns`, by the names of `DEPTHS`."""
    np.savetxt(
        path,
        np.c_[TIMES, *columns.values()],
        delimiter=",",
        header=",".join(["t", *columns]),
        comments="",
    )
    usual = {"field": "T", "noise": "0.1 K", "every": 600} | (sensor or {})
    defaults = {
        "duration": "24 h",
        "parameters": {"k": 0.05, "c": 1.2e5},
        "model": {
            "physics": "heat",
            "layers": [{"material": "m", "thickness": DEPTH}],
            "initial": {"T": 293.15},
        },
        "materials": {"m": {"conductivity": "k", "heat_capacity": "c"}},
        "boundaries": {"left": {"heat_flux": f"steps(20, {OFF}, 0)"}, "right": {"T": 293.15}},
        "sensors": [{"name": name, "at": DEPTHS[name], **usual} for name in columns],
        "data": [
            {"file": path, "columns": {name: {"column": name, "unit": "degC"} for name in columns}}
        ],
        "fit": {"estimate": ["k", "c"]} | (fit or {}),
    }
    return fem_oed.Study(**defaults | tables)


def assert_truth(result, **truth):
    for name, value in (truth or {"k": K, "c": C}).items():
        estimate = result.estimates[name]
        assert abs(estimate.value - value) < 3.5 * estimate.std < 0.5 * abs(value), (name, estimate)
