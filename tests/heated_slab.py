"""A slab under a constant flux, with its series solution; and tangents by finite differences."""

import numpy as np

import fem_oed

SLAB = """
duration = "10 h"
parameters = { c = 4e5, k0 = 0.12, k1 = 0 }
model.physics = "heat"
model.layers = [{ material = "m", thickness = 0.1 }]
model.initial = { T = 293.15 }
materials.m = { heat_capacity = "c", conductivity = "k0 + k1*(T - 293.15)" }
boundaries = { left = { heat_flux = 50 }, right = { T = 293.15 } }
sensors = [{ name = "T", field = "T", at = 0.013, noise = 0.05, every = "10 min" }]
designs = [{ name = "all", estimate = ["c", "k0"] }]
"""


def slab_series(x, t, c, k, q=50.0, depth=0.1):
    """Return the rise in temperature of a slab that is heated at x = 0 and held at x = depth.

    The flux q starts at t = 0. The series is analytic in c and k, so complex steps work.
    """
    wavenumbers = (np.arange(400)[:, None] + 0.5) * np.pi / depth
    decay = np.exp(-k / c * wavenumbers**2 * np.maximum(t, 0))
    steady = depth - x
    transient = 2 / depth * (np.cos(wavenumbers * x) / wavenumbers**2 * decay).sum(axis=0)
    return np.where(t > 0, q / k * (steady - transient), 0)


def slab_sensitivities(x, t, c, k):
    """Return the derivatives of `slab_series` by c and k, shape (time, 2), by complex steps."""
    step = 1e-9
    by_c = slab_series(x, t, c + 1j * step, k)
    by_k = slab_series(x, t, c, k + 1j * step)
    return np.column_stack([by_c.imag, by_k.imag]) / step


def with_model(base, **keys):
    """Return a study with some keys of its [model] replaced."""
    return base.replace(model=base.source["model"] | keys)


def assert_tangents_match_differences(base, step=2e-3, rtol=2e-3):
    """Check each parameter's sensitivities against central differences with a relative step."""
    base = with_model(base, tolerance=1e-5)
    centre = fem_oed.simulate(base, sensitivities=True)
    for name, parameter in base.parameters.items():
        up = fem_oed.simulate(base.set(**{name: parameter.value * (1 + step)}))
        down = fem_oed.simulate(base.set(**{name: parameter.value * (1 - step)}))
        effects = []
        for sensor, readings in centre.readings.items():
            difference = (up.readings[sensor] - down.readings[sensor]) / (2 * step)
            error = np.abs(centre.sensitivities[sensor][name] * parameter.value - difference).max()
            effect = np.abs(difference).max()
            assert error <= rtol * (effect + np.ptp(readings)), (name, sensor)
            effects.append(effect)
        assert max(effects) > 0, name
