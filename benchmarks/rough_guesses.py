"""Fits of synthetic heat and moisture experiments, from guesses that are up to 30 times off either way.

mpirun -n 2 python benchmarks/rough_guesses.py [FITS [FIRST_SEED]]

Each is also fitted from a guess within 20 %, with the default search and with `search = "local"`.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
from measure import timed

import fem_oed
from fem_oed.runtime.job import Job

ROUGH, GOOD = 30.0, 1.2
HOUR = 3600
SAME_MINIMUM = 0.5  # standard deviations


def sensor(name: str, field: str, noise: float, every: float, **place: object) -> dict[str, Any]:
    return {"name": name, "field": field, "noise": noise, "every": every, **place}


def heat(laws: dict[str, Any], thickness: float, **boundaries: dict[str, Any]) -> dict[str, Any]:
    model = {
        "physics": "heat",
        "layers": [{"material": "m", "thickness": thickness}],
        "initial": {"T": 293.15},
    }
    return {
        "duration": 24 * HOUR,
        "model": model,
        "materials": {"m": laws},
        "boundaries": boundaries,
    }


def moist(laws: dict[str, Any], thickness: float, days: int, humidity: str) -> dict[str, Any]:
    layers, dry = (
        [{"material": "m", "thickness": thickness}],
        {"heat_capacity": 6e5, "conductivity": 0.1},
    )
    return {
        "duration": days * 24 * HOUR,
        "model": {"physics": "hygrothermal", "layers": layers, "initial": {"T": 296.15, "RH": 0.5}},
        "materials": {"m": dry | laws},
        "boundaries": {"left": {"h": 8, "T_air": 296.15, "beta": "beta", "RH_air": humidity}},
    }


PLAIN = {"heat_capacity": "c", "conductivity": "k"}
HEATER, HELD = {"heat_flux": "steps(20, 57600, 0)"}, {"T": 293.15}
BUFFERING = "steps(0.75, 8*3600, 0.33, 24*3600, 0.75, 32*3600, 0.33)"
EXPERIMENTS = {
    "heated foam": heat(PLAIN, 0.08, left=HEATER, right=HELD)
    | {"parameters": {"k": 0.045, "c": 1.3e5}, "sensors": [sensor("a", "T", 0.05, 1800, at=0.02)]},
    "conductivity that rises": heat(
        PLAIN | {"conductivity": "k + k1*(T - 293.15)"}, 0.08, left=HEATER, right=HELD
    )
    | {
        "parameters": {"k": 0.04, "c": 1.3e5, "k1": 4e-4},
        "sensors": [sensor("a", "T", 0.05, 900, at=0.0), sensor("b", "T", 0.05, 900, at=0.04)],
    },
    "brick under a wave": heat(
        PLAIN,
        0.2,
        left={"h": "h", "T_air": "293.15 + 10*sin(t/7000)"},
        right={"h": 8, "T_air": 283.15},
    )
    | {
        "parameters": {"k": 0.7, "c": 1.5e6, "h": 15},
        "sensors": [
            sensor("a", "T", 0.05, 900, at=0.05),
            sensor("b", "heat_flux", 1.0, 900, on="left"),
        ],
    },
    "moisture buffer": moist(
        {"moisture_content": "xi*RH", "vapour_permeability": "delta"}, 0.02, 2, BUFFERING
    )
    | {
        "parameters": {"xi": 40, "delta": 3e-11, "beta": 2e-8},
        "sensors": [sensor("a", "moisture_mass", 1e-3, 600, offset="unknown")],
    },
    "humidity step": moist(
        {"moisture_content": "xi*(RH + RH^4)", "vapour_permeability": "delta"},
        0.06,
        8,
        "steps(0.8, 345600, 0.3)",
    )
    | {
        "parameters": {"xi": 18, "delta": 6e-11, "beta": 1e-8},
        "sensors": [
            sensor("a", "RH", 0.005, HOUR, at=0.015),
            sensor("b", "moisture_mass", 2e-3, 4 * HOUR),
        ],
    },
}


class Outcome(NamedTuple):
    """Of one synthetic experiment."""

    kind: str
    ending: str
    """From the rough guess: "reached", "failed", "warned" or "silently wrong"."""
    covered: list[bool]
    has_misfit_warning: bool
    seconds: tuple[float, float, float]
    """From the rough guess, from the good one, and from the good one with a local search."""


def fitted(study: fem_oed.Study) -> Any:
    try:
        return fem_oed.fit(study, comm=MPI.COMM_SELF)
    except fem_oed.RunError:
        return None


def synthetic(seed: int, folder: Path) -> tuple[str, fem_oed.Study, dict[str, float]]:
    """A study at the truth, with noisy data from a solve a hundred times finer than the fit is asked for."""
    random, kind = np.random.default_rng(seed), list(EXPERIMENTS)[seed % len(EXPERIMENTS)]
    tables = EXPERIMENTS[kind]
    truth = {
        name: value * 1.5 ** random.uniform(-1, 1) for name, value in tables["parameters"].items()
    }
    data = [
        {
            "file": folder / "sensors.csv",
            "columns": {each["name"]: each["name"] for each in tables["sensors"]},
        }
    ]
    study = fem_oed.Study(
        **tables | {"parameters": truth, "data": data, "fit": {"estimate": list(truth)}}
    )
    fine = study.replace(model=tables["model"] | {"tolerance": 1e-5})
    fem_oed.simulate(fine, noise=True, seed=seed, comm=MPI.COMM_SELF).save(folder)
    return kind, study, truth


def measure(seed: int) -> Outcome:
    random = np.random.default_rng([seed, 1])
    with tempfile.TemporaryDirectory() as folder:
        kind, study, truth = synthetic(seed, Path(folder))
        rough, good = (
            study.set(
                **{name: value * factor ** random.uniform(-1, 1) for name, value in truth.items()}
            )
            for factor in (ROUGH, GOOD)
        )
        local = good.replace(fit={"estimate": list(truth), "search": "local"})
        (_, reference), (from_rough, found) = (
            timed(lambda: fitted(local)),
            timed(lambda: fitted(rough)),
        )
        seconds = (from_rough, timed(lambda: fitted(good))[0], timed(lambda: fitted(local))[0])
    ending = "failed" if found is None else "warned" if found.warnings else "silently wrong"
    expected = reference.estimates.items()
    if found and all(
        abs(found.estimates[name].value - e.value) < SAME_MINIMUM * e.std for name, e in expected
    ):
        ending = "reached"
    judged = found if ending == "reached" else reference
    intervals = {name: estimate.interval for name, estimate in judged.estimates.items()}
    covered = [low <= truth[name] <= high for name, (low, high) in intervals.items()]
    return Outcome(
        kind,
        ending,
        covered,
        judged.verdict.kind != "consistent" or bool(judged.verdict.outliers),
        seconds,
    )


def report(outcomes: list[Outcome], first: int) -> None:
    for kind in (*EXPERIMENTS, "all"):
        chosen = [outcome for outcome in outcomes if kind in (outcome.kind, "all")]
        rough, good, local = np.sum([outcome.seconds for outcome in chosen], axis=0)
        print(
            f"{kind:24}{sum(outcome.ending == 'reached' for outcome in chosen):4} of {len(chosen)} reached; "
            f"cover {100 * np.mean([hit for outcome in chosen for hit in outcome.covered]):.1f} %; "
            f"misfit warnings {100 * np.mean([outcome.has_misfit_warning for outcome in chosen]):.1f} %; "
            f"over a local search, a good guess takes {good / local:.2f} and a rough one {rough / local:.2f} times"
        )
    print(
        "the rest, by seed:",
        {first + i: each.ending for i, each in enumerate(outcomes) if each.ending != "reached"},
    )


if __name__ == "__main__":
    fits = int(sys.argv[1]) if sys.argv[1:] else 300
    first = int(sys.argv[2]) if sys.argv[2:] else 0
    with Job(None) as job:
        outcomes = job.share("fits", [1] * fits, lambda task: measure(first + task))
    if job.comm.rank == 0:
        report(outcomes, first)
