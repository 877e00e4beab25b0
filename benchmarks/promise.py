"""The tolerance on walls drawn at random, each plan solved alone, which is when its steps are longest.

mpirun -n 2 python benchmarks/promise.py [WALLS]
"""

import sys
from typing import Any

import numpy as np

import fem_oed
from fem_oed.parallel import Job
from fem_oed.planning.sweep import Sweep, questions_of
from fem_oed.solver.validation import bind
from fem_oed.storage import Record

TOLERANCE, FINER = 1e-3, 2e-5
DAY = 86400.0


def wall(seed: int) -> dict[str, Any]:
    """Two layers, from a hundredth of a day to ten days thick, under a wave or two jumps. A third are moist."""
    random = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    moist, thicknesses = seed % 3 == 2, [between(0.01, 0.15) for _ in range(2)]
    parameters = {"k": between(0.03, 1.5), "b": 4e-3, "h": between(3, 30), "period": between(0.1, 4) * DAY}
    parameters["c"] = parameters["k"] * between(0.01, 10) * DAY / sum(thicknesses) ** 2
    signal = ("sin(2*pi*t/period)", "steps(1, period/5, -0.5)")[random.integers(2)]
    materials = {
        "first": {"heat_capacity": "c", "conductivity": "k*exp(b*(T - 293))"},
        "second": {"heat_capacity": f"{between(0.2, 5)}*c", "conductivity": f"{between(0.2, 5)}*k"},
    }
    left = [{"T": f"293 + 15*{signal}"}, {"heat_flux": f"{min(15 * parameters['k'] / sum(thicknesses), 80)}*{signal}"}]
    left.append({"h": 25, "T_air": f"293 + 15*{signal}"})
    model = {
        "physics": "hygrothermal" if moist else "heat",
        "layers": [{"material": name, "thickness": size} for name, size in zip(materials, thicknesses, strict=True)],
        "initial": {"T": 293.0, **({"RH": 0.4} if moist else {})},
    }
    boundaries = {"left": left[random.integers(3)], "right": {"h": "h", "T_air": 293.0}}
    fields, estimate = ["T", "T", "heat_flux"], ["c", "k", "b", "h"]
    if moist:
        parameters |= {"xi": between(10, 60), "delta": between(2e-11, 2e-10)}
        for laws in materials.values():
            laws |= {"moisture_content": "xi*(RH + RH^4)", "vapour_permeability": f"{between(0.5, 2)}*delta"}
        boundaries["left"] = {"h": 8, "T_air": f"293 + 3*{signal}", "beta": 3e-8, "RH_air": f"0.4 + 0.3*{signal}"}
        fields, estimate = ["T", "RH", "RH"], ["k", "xi", "delta", "h"]
    every = ({}, {"every": 60}, {"every": 1800})[random.integers(3)]
    depths = random.uniform(0, sum(thicknesses), 3).tolist()
    sensors = [
        {"name": f"s{i}", "field": field, "at": depth, "noise": 0.05, **every}
        for i, (field, depth) in enumerate(zip(fields, depths, strict=True))
    ]
    designs = [{"name": "one", "estimate": estimate[:2], "sensors": ["s0"]}, {"name": "all", "estimate": estimate}]
    tables = {"parameters": parameters, "model": model, "materials": materials, "boundaries": boundaries}
    return {"duration": DAY, **tables, "sensors": sensors, "designs": designs}


def fisher_matrices(tables: dict[str, Any], tolerance: float, job: Job) -> list[np.ndarray] | None:
    problem = bind(fem_oed.Study(**tables | {"model": tables["model"] | {"tolerance": tolerance}}))
    sweep = Sweep(problem, *questions_of(problem), job)
    table = sweep.tabulate(sweep.solver.solve(sweep.cases(np.empty((1, 0)))), 1)
    return None if table["reason"].item() else [table[f"{d}/fisher"][0, 0] for d in range(len(tables["designs"]))]


def error(seed: int, job: Job) -> Record:
    """The worst entry, in the tolerance's measure; NaN if either solve was marked as failed."""
    rough, exact = (fisher_matrices(wall(seed), tolerance, job) for tolerance in (TOLERANCE, FINER))
    if rough is None or exact is None:
        return {"error": np.array(np.nan), "failed": np.array(rough is None)}
    sizes = [np.where(np.diag(matrix) > 0, np.sqrt(np.diag(matrix)), np.inf) for matrix in exact]
    worst = max(np.abs((a - b) / np.outer(s, s)).max() for a, b, s in zip(rough, exact, sizes, strict=True))
    return {"error": worst, "failed": np.array(False)}


if __name__ == "__main__":
    walls = int(sys.argv[1]) if sys.argv[1:] else 300
    with Job(None) as job:
        records = job.share("walls", [1] * walls, lambda seed: error(seed, job))
    if job.comm.rank == 0:
        errors, failed = (np.array([record[key] for record in records]) for key in ("error", "failed"))
        print(f"{walls} walls: median error {np.nanmedian(errors):.1e}, worst {np.nanmax(errors):.1e}")
        print("beyond the tolerance:", {int(i): f"{errors[i]:.1e}" for i in np.flatnonzero(errors > TOLERANCE)})
        print("marked as failed:", np.flatnonzero(failed).tolist())
        print("with no finer solve to compare:", np.flatnonzero(np.isnan(errors) & ~failed).tolist())
