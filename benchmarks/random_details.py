"""Seeded random linear studies on small meshes, by the reduced model and by a finer full solve.

    python benchmarks/random_details.py [FIRST_SEED [COUNT]]

Each study has two materials, a source, fixed values, air, switches, and sensors of every kind. The
error is that of the worst Fisher entry, in the tolerance's measure.
"""

import sys
from typing import Any, NamedTuple

import numpy as np

import fem_oed
from fem_oed import Section
from fem_oed.doe import Sweep, design_problems, plans_of
from fem_oed.problem import bind
from fem_oed.runtime import Job
from fem_oed.workflows import ModelMaker

TOLERANCE = 1e-3
REFERENCE_TOLERANCE = 2e-5


class Outcome(NamedTuple):
    """The reduced model's error in one study."""

    actual: float
    estimated: float


def plate(width: float, height: float, columns: int, rows: int) -> Section:
    """Return a rectangle of triangles, with a "core" in its lower left and a "shell" around it."""
    x, y = np.meshgrid(np.linspace(0, width, columns + 1), np.linspace(0, height, rows + 1))
    index = np.arange(x.size).reshape(x.shape)
    a, b, c, d = (each.ravel() for each in (
        index[:-1, :-1], index[:-1, 1:], index[1:, :-1], index[1:, 1:]
    ))  # fmt: skip
    cells = np.vstack([np.column_stack([a, b, d]), np.column_stack([a, c, d])])
    points = np.column_stack([x.ravel(), y.ravel()])
    is_core = (points[cells].mean(axis=1) < [width / 2, height / 2]).all(axis=1)
    regions = {"core": np.flatnonzero(is_core), "shell": np.flatnonzero(~is_core)}
    sides = {"left": index[:, 0], "right": index[:, -1], "top": index[-1]}
    facets = {name: np.column_stack([line[:-1], line[1:]]) for name, line in sides.items()}
    return Section.from_groups("triangle", points, cells, regions, facets)


def random_tables(seed: int) -> dict[str, Any]:
    """Return the tables of a study. Odd seeds start from the steady state."""
    rng = np.random.default_rng(seed)

    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    width = log_uniform(0.05, 0.5)
    height = width * rng.uniform(0.5, 2)
    k, c = log_uniform(0.1, 2), log_uniform(2e5, 2e6)
    duration = c * width**2 / k * log_uniform(0.03, 3)
    on, off = np.sort(rng.uniform(0.05, 0.9, 2)) * duration
    every = duration / int(log_uniform(10, 500))

    def sensor(name: str, field: str, **place: Any) -> dict[str, Any]:
        return {"name": name, "field": field, "noise": 0.1, "every": every, **place}

    def point() -> list[float]:
        return [rng.uniform(0, width), rng.uniform(0, height)]

    sensors = [
        sensor("a", "T", at=point()),
        sensor("b", "T", at=point(), offset=0.2, position_error=width / 100),
        sensor("plate", "heat_flux", at=point()),
        sensor("surface", "T", on="right"),
        sensor("fixed", "heat_flux", on="left"),
        sensor("air", "heat_flux", on="right"),
        sensor("energy", "heat_flux", on="left", cumulative=True),
    ]
    parameters = {"k": k, "c": c, "h": log_uniform(3, 30), "swing": rng.uniform(2, 10)}
    initial = {"T": f"293 + {rng.uniform(-5, 5)}*x/{width}"}
    return {
        "duration": duration,
        "parameters": parameters,
        "variables": {
            "period": (duration * rng.uniform(0.1, 1, 2)).tolist(),
            "power": [k / width**2 * rng.uniform(10, 100)],
        },
        "model": {
            "physics": "heat",
            "mesh": plate(width, height, *(2 * rng.integers(4, 8, 2))),
            "initial": "steady" if seed % 2 else initial,
        },
        "materials": {
            "core": {
                "conductivity": k * log_uniform(0.03, 100),
                "heat_capacity": c * log_uniform(0.03, 3),
                "heat_source": f"power*steps(0, {on}, 1, {off}, 0)*exp(-y/{height})",
            },
            "shell": {"conductivity": "k", "heat_capacity": "c"},
        },
        "boundaries": {
            "left": {"T": f"steps(290, {on / 2}, {rng.uniform(295, 310)}) + y/{height}"},
            "right": {"h": "h", "T_air": "285 + swing*sin(2*pi*t/period)"},
            "top": {"heat_flux": f"{k / width}*cos(2*pi*t/period)"},
        },
        "sensors": sensors,
        "designs": [
            {"name": each["name"], "estimate": [*parameters], "sensors": [each["name"]]}
            for each in sensors
        ],
    }


def fisher_matrices(
    tables: dict[str, Any], solver: str, tolerance: float, job: Job
) -> tuple[np.ndarray, float]:
    """Return the matrices (sensor, plan, parameter, parameter), and their estimated error."""
    model = tables["model"] | {"solver": solver, "tolerance": tolerance}
    problem = bind(fem_oed.Study(**tables | {"model": model}))
    table = Sweep(design_problems(problem), job, ModelMaker(job)).run(plans_of(problem))
    assert not table.failures, table.failures
    return np.array([choices.fisher[:, 0] for choices in table.choices]), table.errors.max()


def measure(seed: int, job: Job) -> Outcome:
    """Compare the two models on one study."""
    tables = random_tables(seed)
    reduced, estimated = fisher_matrices(tables, "reduced", TOLERANCE, job)
    full, _ = fisher_matrices(tables, "dolfinx", REFERENCE_TOLERANCE, job)
    sizes = np.sqrt(np.einsum("...ii->...i", full))
    sizes[sizes == 0] = np.inf
    errors = np.abs(reduced - full) / sizes[..., :, None] / sizes[..., None, :]
    return Outcome(float(errors.max()), float(estimated))


def main(first_seed: int = 1000, count: int = 12) -> None:
    """Print each study's errors, and a summary."""
    outcomes = []
    with Job(None) as job:
        for seed in range(first_seed, first_seed + count):
            outcomes.append(measure(seed, job))
            actual, estimated = outcomes[-1]
            print(f"seed {seed}: error {actual:.1e}, estimated {estimated:.1e}", flush=True)
    actual, estimated = np.transpose(outcomes)
    missed = actual > TOLERANCE
    print(f"median error {np.median(actual):.1e}, worst {actual.max():.1e}")
    print(
        f"{missed.sum()} missed the tolerance, {(missed & (estimated <= TOLERANCE)).sum()} silently"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
