"""Fits of synthetic heat and moisture experiments, from guesses up to 30 times off either way.

    mpirun -n 2 python benchmarks/rough_guesses.py [FITS [FIRST_SEED]]

Each is also fitted from a guess within 20 %, with the default search and with `search = "local"`.
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

from mpi4py import MPI

import numpy as np
from measure import timed

import fem_oed
from fem_oed.runtime import Job

# The largest factors between a guess and the truth, and between the truth and a study's own value.
ROUGH_GUESS = 30.0
GOOD_GUESS = 1.2
SPREAD_OF_TRUTH = 1.5
SAME_MINIMUM = 0.5  # standard deviations
HOUR = 3600

type Tables = dict[str, Any]


def sensor(name: str, field: str, noise: float, every: float, **more: object) -> Tables:
    return {"name": name, "field": field, "noise": noise, "every": every, **more}


def heated_wall(*, conductivity: str, thickness: float, **tables: Any) -> Tables:
    """Return a day's experiment on one layer. `tables` give its boundaries and the rest."""
    layers = [{"material": "m", "thickness": thickness}]
    return {
        "duration": 24 * HOUR,
        "model": {"physics": "heat", "layers": layers, "initial": {"T": 293.15}},
        "materials": {"m": {"heat_capacity": "c", "conductivity": conductivity}},
        **tables,
    }


def moist_wall(
    *, isotherm: str, thickness: float, days: int, humidity: str, **tables: Any
) -> Tables:
    """Return an experiment on one layer in a climatic chamber."""
    layers = [{"material": "m", "thickness": thickness}]
    laws = {
        "heat_capacity": 6e5,
        "conductivity": 0.1,
        "moisture_content": isotherm,
        "vapour_permeability": "delta",
    }
    return {
        "duration": days * 24 * HOUR,
        "model": {"physics": "hygrothermal", "layers": layers, "initial": {"T": 296.15, "RH": 0.5}},
        "materials": {"m": laws},
        "boundaries": {"left": {"h": 8, "T_air": 296.15, "beta": "beta", "RH_air": humidity}},
        **tables,
    }


HEATER_AND_COLD_PLATE = {"left": {"heat_flux": "steps(20, 57600, 0)"}, "right": {"T": 293.15}}
EXPERIMENTS = {
    "heated foam": heated_wall(
        conductivity="k",
        thickness=0.08,
        boundaries=HEATER_AND_COLD_PLATE,
        parameters={"k": 0.045, "c": 1.3e5},
        sensors=[sensor("a", "T", 0.05, 1800, at=0.02)],
    ),
    "conductivity that rises": heated_wall(
        conductivity="k + k1*(T - 293.15)",
        thickness=0.08,
        boundaries=HEATER_AND_COLD_PLATE,
        parameters={"k": 0.04, "c": 1.3e5, "k1": 4e-4},
        sensors=[sensor("a", "T", 0.05, 900, at=0.0), sensor("b", "T", 0.05, 900, at=0.04)],
    ),
    "brick under a wave": heated_wall(
        conductivity="k",
        thickness=0.2,
        boundaries={
            "left": {"h": "h", "T_air": "293.15 + 10*sin(t/7000)"},
            "right": {"h": 8, "T_air": 283.15},
        },
        parameters={"k": 0.7, "c": 1.5e6, "h": 15},
        sensors=[
            sensor("a", "T", 0.05, 900, at=0.05),
            sensor("b", "heat_flux", 1.0, 900, on="left"),
        ],
    ),
    "moisture buffer": moist_wall(
        isotherm="xi*RH",
        thickness=0.02,
        days=2,
        humidity="steps(0.75, 8*3600, 0.33, 24*3600, 0.75, 32*3600, 0.33)",
        parameters={"xi": 40, "delta": 3e-11, "beta": 2e-8},
        sensors=[sensor("a", "moisture_mass", 1e-3, 600, offset="unknown")],
    ),
    "humidity step": moist_wall(
        isotherm="xi*(RH + RH^4)",
        thickness=0.06,
        days=8,
        humidity="steps(0.8, 345600, 0.3)",
        parameters={"xi": 18, "delta": 6e-11, "beta": 1e-8},
        sensors=[
            sensor("a", "RH", 0.005, HOUR, at=0.015),
            sensor("b", "moisture_mass", 2e-3, 4 * HOUR),
        ],
    ),
}

type Ending = Literal["reached", "failed", "warned", "silently wrong"]


class Outcome(NamedTuple):
    """What became of one synthetic experiment."""

    kind: str
    ending: Ending
    """Of the fit from the rough guess."""
    is_covered: list[bool]
    has_misfit_warning: bool
    seconds: tuple[float, float, float]
    """From the rough guess, from the good one, and from the good one with a local search."""


def scattered(
    values: dict[str, float], factor: float, random: np.random.Generator
) -> dict[str, float]:
    """Return the values, each off by a random factor of at most this much either way."""
    return {name: value * factor ** random.uniform(-1, 1) for name, value in values.items()}


def synthetic(seed: int, folder: Path) -> tuple[str, fem_oed.Study, dict[str, float]]:
    """Return the kind of an experiment, its study at the truth, and the truth.

    Its noisy readings are written to the folder, from a solve a hundred times finer than the fit's.
    """
    kind = list(EXPERIMENTS)[seed % len(EXPERIMENTS)]
    tables = EXPERIMENTS[kind]
    truth = scattered(tables["parameters"], SPREAD_OF_TRUTH, np.random.default_rng(seed))
    columns = {each["name"]: each["name"] for each in tables["sensors"]}
    study = fem_oed.Study(**tables).replace(
        parameters=truth,
        data=[{"file": folder / "sensors.csv", "columns": columns}],
        fit={"estimate": list(truth)},
    )
    fine = study.change("model.tolerance", 1e-5)
    fem_oed.simulate(fine, noise=True, seed=seed, comm=MPI.COMM_SELF).save(folder)
    return kind, study, truth


def fit_or_none(study: fem_oed.Study) -> Any:
    """Fit on this rank alone, and return None if the fit does not converge."""
    try:
        return fem_oed.fit(study, comm=MPI.COMM_SELF)
    except fem_oed.RunError:
        return None


def ending_of(found: Any, reference: Any) -> Ending:
    """Judge a fit from a rough guess by whether it ended where that from a good guess did."""
    if found is None:
        return "failed"
    if all(
        abs(found.estimates[name].value - estimate.value) < SAME_MINIMUM * estimate.std
        for name, estimate in reference.estimates.items()
    ):
        return "reached"
    return "warned" if found.warnings else "silently wrong"


def measure(seed: int) -> Outcome:
    random = np.random.default_rng([seed, 1])
    with tempfile.TemporaryDirectory() as folder:
        kind, study, truth = synthetic(seed, Path(folder))
        rough = study.set(**scattered(truth, ROUGH_GUESS, random))
        good = study.set(**scattered(truth, GOOD_GUESS, random))
        local = good.change("fit.search", "local")
        reference = fit_or_none(local)  # which also compiles the forms
        rough_seconds, found = timed(partial(fit_or_none, rough))
        good_seconds, _ = timed(partial(fit_or_none, good))
        local_seconds, _ = timed(partial(fit_or_none, local))
    ending = ending_of(found, reference)
    judged = found if ending == "reached" else reference
    intervals = {name: estimate.interval for name, estimate in judged.estimates.items()}
    return Outcome(
        kind=kind,
        ending=ending,
        is_covered=[low <= truth[name] <= high for name, (low, high) in intervals.items()],
        has_misfit_warning=judged.verdict.kind != "consistent" or bool(judged.verdict.outliers),
        seconds=(rough_seconds, good_seconds, local_seconds),
    )


def summary(outcomes: list[Outcome]) -> str:
    reached = sum(outcome.ending == "reached" for outcome in outcomes)
    coverage = np.concatenate([outcome.is_covered for outcome in outcomes]).mean()
    warned = np.mean([outcome.has_misfit_warning for outcome in outcomes])
    rough, good, local = np.sum([outcome.seconds for outcome in outcomes], axis=0)
    return (
        f"{reached:4} of {len(outcomes)} reached; cover {100 * coverage:.1f} %; "
        f"misfit warnings {100 * warned:.1f} %; over a local search, "
        f"a good guess takes {good / local:.2f} and a rough one {rough / local:.2f} times"
    )


def report(outcomes: dict[int, Outcome]) -> None:
    """Print a summary of each kind of experiment, from the outcomes by their seeds."""
    for kind in (*EXPERIMENTS, "all"):
        chosen = [outcome for outcome in outcomes.values() if kind in (outcome.kind, "all")]
        if chosen:
            print(f"{kind:24}{summary(chosen)}")
    missed = {seed: each.ending for seed, each in outcomes.items() if each.ending != "reached"}
    print("the rest, by seed:", missed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fits", nargs="?", type=int, default=300)
    parser.add_argument("first_seed", nargs="?", type=int, default=0)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.fits)
    with Job(None) as job:
        outcomes = job.share("fits", [1] * len(seeds), lambda task: measure(seeds[task]))
    if job.comm.rank == 0:
        report(dict(zip(seeds, outcomes, strict=True)))


if __name__ == "__main__":
    main()
