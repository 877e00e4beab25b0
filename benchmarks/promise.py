"""The tolerance on walls drawn at random, each plan solved alone, which is when its steps are longest.

mpirun -n 2 python benchmarks/promise.py [WALLS [FIRST_SEED]]
"""

import sys
from typing import Any, NamedTuple

import numpy as np

import fem_oed
from fem_oed.doe import Sweep, design_problems
from fem_oed.problem import bind
from fem_oed.runtime.job import Job
from fem_oed.workflows import ModelMaker

TOLERANCE, FINER = 1e-3, 2e-5
LESS_FINE = 3e-4  # with corners, refinement towards FINER may stall on a mesh that is coarser than this one reaches
DAY = 86400.0


def wall(seed: int) -> dict[str, Any]:
    """Two layers, from a hundredth of a day to ten days thick, under a wave or two jumps. A third are moist.

    Some have a measured table for a law, and some have sensors with correlated noise, offsets and uncertain places.
    """
    random = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    moist, thicknesses = seed % 3 == 2, [between(0.01, 0.15) for _ in range(2)]
    parameters = {
        "k": between(0.03, 1.5),
        "b": 4e-3,
        "h": between(3, 30),
        "period": between(0.1, 4) * DAY,
    }
    parameters["c"] = parameters["k"] * between(0.01, 10) * DAY / sum(thicknesses) ** 2
    signal = ("sin(2*pi*t/period)", "steps(1, period/5, -0.5)")[random.integers(2)]
    materials = {
        "first": {"heat_capacity": "c", "conductivity": "k*exp(b*(T - 293))"},
        "second": {"heat_capacity": f"{between(0.2, 5)}*c", "conductivity": f"{between(0.2, 5)}*k"},
    }
    left = [
        {"T": f"293 + 15*{signal}"},
        {"heat_flux": f"{min(15 * parameters['k'] / sum(thicknesses), 80)}*{signal}"},
    ]
    left.append({"h": 25, "T_air": f"293 + 15*{signal}"})
    model = {
        "physics": "hygrothermal" if moist else "heat",
        "layers": [
            {"material": name, "thickness": size}
            for name, size in zip(materials, thicknesses, strict=True)
        ],
        "initial": {"T": 293.0, **({"RH": 0.4} if moist else {})},
    }
    boundaries = {"left": left[random.integers(3)], "right": {"h": "h", "T_air": 293.0}}
    fields, estimate = ["T", "T", "heat_flux"], ["c", "k", "b", "h"]
    if moist:
        parameters |= {"xi": between(10, 60), "delta": between(2e-11, 2e-10)}
        for laws in materials.values():
            laws |= {
                "moisture_content": "xi*(RH + RH^4)",
                "vapour_permeability": f"{between(0.5, 2)}*delta",
            }
        boundaries["left"] = {
            "h": 8,
            "T_air": f"293 + 3*{signal}",
            "beta": 3e-8,
            "RH_air": f"0.4 + 0.3*{signal}",
        }
        fields, estimate = ["T", "RH", "RH"], ["k", "xi", "delta", "h"]
    every = ({}, {"every": 60}, {"every": 1800})[random.integers(3)]
    depths = random.uniform(0, sum(thicknesses), 3).tolist()
    sensors = [
        {"name": f"s{i}", "field": field, "at": depth, "noise": 0.05, **every}
        for i, (field, depth) in enumerate(zip(fields, depths, strict=True))
    ]
    if random.random() < 0.3:
        materials["first"]["conductivity"] = (
            "k*table(T, 270, 0.9, 288, 1, 297, 1.15, 320, 1.2)*exp(b*(T - 293))"
        )
    if moist and random.random() < 0.5:
        curve = ("table", "table", "smooth")[random.integers(3)]
        points = np.concatenate([[0], np.sort(random.uniform(0.1, 0.9, 6)), [1]])
        isotherm = ", ".join(f"{rh:.4f}, {rh**0.7 + rh**4:.5f}" for rh in points.round(4))
        for laws in materials.values():
            laws["moisture_content"] = f"xi*{curve}(RH, {isotherm})"
    if every and random.random() < 0.4:
        sensors[0] |= {"correlation_time": between(60, 20_000)}
        sensors[0] |= ({}, {"offset": "unknown"}, {"position_error": 1e-3})[random.integers(3)]
    designs = [
        {"name": "one", "estimate": estimate[:2], "sensors": ["s0"]},
        {"name": "all", "estimate": estimate},
    ]
    tables = {
        "parameters": parameters,
        "model": model,
        "materials": materials,
        "boundaries": boundaries,
    }
    return {"duration": DAY, **tables, "sensors": sensors, "designs": designs}


class Outcome(NamedTuple):
    """Of one wall. The errors are of the worst Fisher entry in the tolerance's measure, and NaN after a failure."""

    estimated: float
    actual: float
    doubt: float
    """The estimated error of the finer solve that `actual` is measured against."""
    has_table: bool


def fisher_matrices(
    tables: dict[str, Any], tolerance: float, job: Job
) -> tuple[list[np.ndarray], float]:
    problem = bind(fem_oed.Study(**tables | {"model": tables["model"] | {"tolerance": tolerance}}))
    sweep, plans = Sweep(design_problems(problem), job, ModelMaker(job)), np.empty((1, 0))
    table = sweep.tabulate(plans, sweep.model.evaluate(sweep.cases(plans)))
    return [choices.fisher[0, 0] for choices in table.choices], table.errors.item()


def measure(seed: int, job: Job) -> Outcome:
    tables = wall(seed)
    (rough, estimated), (exact, doubt) = (
        fisher_matrices(tables, tolerance, job) for tolerance in (TOLERANCE, FINER)
    )
    if doubt > LESS_FINE:
        exact, doubt = min(
            (exact, doubt), fisher_matrices(tables, LESS_FINE, job), key=lambda found: found[1]
        )
    sizes = [np.where(np.diag(matrix) > 0, np.sqrt(np.diag(matrix)), np.inf) for matrix in exact]
    actual = max(
        np.abs((a - b) / np.outer(s, s)).max() for a, b, s in zip(rough, exact, sizes, strict=True)
    )
    has_table = "table" in tables["materials"]["first"].get("moisture_content", "")
    return Outcome(
        estimated, np.nan if np.isnan(estimated + doubt) else float(actual), doubt, has_table
    )


def report(outcomes: list[Outcome]) -> None:
    estimated, actual, doubt, has_table = map(np.array, zip(*outcomes, strict=True))
    warned = estimated > TOLERANCE

    def listed(chosen: np.ndarray) -> dict[int, str]:
        return {
            i: f"{actual[i]:.1e}, said {estimated[i]:.1e}" for i in np.flatnonzero(chosen).tolist()
        }

    for title, kind in (("smooth storage", ~has_table), ("a table isotherm", has_table)):
        for verdict, chosen in (
            ("said to keep the tolerance", kind & ~warned),
            ("warned of", kind & warned),
        ):
            if len(errors := actual[chosen & ~np.isnan(actual)]):
                print(
                    f"{title}, {verdict}: {len(errors)} walls, median {np.median(errors):.1e}, worst {errors.max():.1e}"
                )
    print("further off than was said:", listed(actual > np.maximum(TOLERANCE, estimated)))
    print(
        "with a finer solve that is itself in doubt:",
        listed(doubt > np.maximum(TOLERANCE, estimated) / 2),
    )
    print("marked as failed:", np.flatnonzero(np.isnan(estimated)).tolist())
    print(
        "with no finer solve to compare:",
        np.flatnonzero(np.isnan(doubt) & ~np.isnan(estimated)).tolist(),
    )


if __name__ == "__main__":
    walls = int(sys.argv[1]) if sys.argv[1:] else 300
    first = int(sys.argv[2]) if sys.argv[2:] else 0
    with Job(None) as job:
        outcomes = job.share("walls", [1] * walls, lambda task: measure(first + task, job))
    if job.comm.rank == 0:
        report(outcomes)
