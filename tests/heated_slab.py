"""A slab under a constant flux, with its series solution; and tangents by finite differences."""

import numpy as np

import fem_oed

SLAB = """
duration = "10 h"
parameters = { c = 4e5, k0 = 0.12, k1 = 0 }
model = { physics = "heat", layers = [{ material = "m", thickness = 0.1 }], initial = { T = 293.15 } }
materials.m = { heat_capacity = "c", conductivity = "k0 + k1*(T - 293.15)" }
boundaries = { left = { heat_flux = 50 }, right = { T = 293.15 } }
sensors = [{ name = "T", field = "T", at = 0.013, noise = 0.05, every = "10 min" }]
designs = [{ name = "all", estimate = ["c", "k0"] }]
"""


def slab_series(x, t, c, k, q=50.0, depth=0.1):
    """The rise of a slab heated at x = 0 and held at x = depth; analytic in c and k, so complex steps work."""
    waves = (np.arange(400)[:, None] + 0.5) * np.pi / depth
    decay = np.exp(-k / c * waves**2 * np.maximum(t, 0))
    return np.where(
        t > 0,
        q / k * (depth - x - 2 / depth * (np.cos(waves * x) / waves**2 * decay).sum(axis=0)),
        0,
    )


def with_model(base, **keys):
    return base.replace(model=base.source["model"] | keys)


def assert_tangents_match_differences(base, step=2e-3, rtol=2e-3):
    base = with_model(base, tolerance=1e-5)
    exact = fem_oed.simulate(base, sensitivities=True)
    for name, parameter in base.parameters.items():
        up, down = (
            fem_oed.simulate(base.set(**{name: parameter.value * (1 + s)})) for s in (step, -step)
        )
        effects = []
        for sensor in exact.readings:
            difference = (up.readings[sensor] - down.readings[sensor]) / (2 * step)
            error = exact.sensitivities[sensor][name] * parameter.value - difference
            assert np.abs(error).max() <= rtol * (
                np.abs(difference).max() + np.ptp(exact.readings[sensor])
            ), (
                name,
                sensor,
            )
            effects.append(np.abs(difference).max())
        assert max(effects) > 0, name
