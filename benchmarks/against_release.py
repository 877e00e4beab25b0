"""Whole commands beside an earlier commit of this repository, in processor time on one core.

    python benchmarks/against_release.py [COMMIT] [--only NAME ...] [--rounds N]

Each version runs in a process of its own, with its forms compiled beforehand. The versions take
turns, so that a busy spell of the machine falls on both, and each is given its least time and
memory. A ratio below one means that the checkout needs less. The London wall needs ../shared.
"""

import argparse
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from functools import partial
from importlib import import_module
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

import numpy as np
from fitting import ROWS_IN_A_YEAR, logged_wall
from measure import ROOT, best_plan, bundled, peak_megabytes, timed
from refine import board_with_four_variables

import fem_oed

RELEASE = "01c45f9"
LONDON = ROOT.parent / "shared" / "studies" / "london_wall.toml"
LOGGED_ROWS = 1_000_000


class Workload(NamedTuple):
    """Something to time. It uses the public names, which both versions have."""

    warm_up: Callable[[], object]
    """A short run that compiles the forms."""
    run: Callable[[], float]
    """The run to time. It returns one figure of its result, by which the versions are compared."""
    repeats: int = 1


class Measurement(NamedTuple):
    """One version's run of a workload."""

    seconds: float
    megabytes: float
    figure: float


def first_plan(study: fem_oed.Study) -> fem_oed.Study:
    """Return a study with each variable fixed at its first value."""
    return study.set(**{name: values[0] for name, values in study.variables.items()})


def designing(study: fem_oed.Study, repeats: int = 1) -> Workload:
    """Return the workload of a design. Its figure is the best criterion."""
    return Workload(
        partial(fem_oed.check, study), lambda: best_plan(fem_oed.design(study)).criterion, repeats
    )


def fitting(study: fem_oed.Study, repeats: int = 1) -> Workload:
    """Return the workload of a fit to several days of data. Its figure is the first estimate."""
    return Workload(
        partial(fem_oed.fit, study.replace(duration="49 h")),
        lambda: next(iter(fem_oed.fit(study).estimates.values())).value,
        repeats,
    )


def many_plans(_: Path) -> Workload:
    return designing(bundled("board").change("variables.period.count", 400), repeats=2)


def many_sensors(_: Path) -> Workload:
    study = bundled("board").set(power=60).change("sensors[0].along.count", 2000)
    return designing(study.change("designs[0].choose", 5))


def moist_section(_: Path) -> Workload:
    study = first_plan(bundled("timber_stud"))
    moisture = {"moisture_content": "20*RH + 30*RH^4", "vapour_permeability": 4e-11}
    model = {"physics": "hygrothermal", "initial": {"T": "20 degC", "RH": "30 %"}}
    materials = {name: laws | moisture for name, laws in study.source["materials"].items()}
    return designing(study.replace(model=study.source["model"] | model, materials=materials))


def hamstad_4(_: Path) -> Workload:
    study = fem_oed.load(ROOT / "tests" / "cases" / "hamstad4.toml")
    return Workload(
        partial(fem_oed.simulate, study.replace(duration="6 h")),
        lambda: fem_oed.simulate(study).readings["MA"][-1],
        repeats=2,
    )


def rough_guess(_: Path) -> Workload:
    study = bundled("moisture_buffer").set(thickness="20 mm")
    readings = fem_oed.simulate(study, noise=True).to_frame()
    study = study.replace(data=[{"table": readings, "columns": {"balance": "balance"}}])
    return fitting(study.set(capacity=300, mu=1.5), repeats=3)


def verifying(_: Path) -> Workload:
    study = bundled("board").set(power=60, period="19.6 h")

    def run() -> float:
        (trial,) = fem_oed.verify(study, runs=400).at_best.values()
        return trial.rmse["c"]

    return Workload(partial(fem_oed.verify, study, runs=1), run, repeats=3)


def reporting(folder: Path) -> Workload:
    result = fem_oed.design(bundled("board"))

    def run() -> float:
        result.save(folder)
        return best_plan(result).criterion

    return Workload(run, run, repeats=2)


def reading(folder: Path) -> Workload:
    # The reader has no public name, and earlier versions keep it in another package.
    has_io = (Path(fem_oed.__file__).parent / "io").is_dir()
    read_table = import_module("fem_oed.io" if has_io else "fem_oed.measurements.table").read_table
    times = np.datetime64("2020-01-01T00:00:00") + 60 * np.arange(LOGGED_ROWS)
    readings = np.random.default_rng(0).normal(20, 3, (LOGGED_ROWS, 2)).tolist()
    rows = (f"{t},{a:.2f},{b:.2f}\n" for t, (a, b) in zip(times.astype(str), readings, strict=True))
    file = folder / "log.csv"
    file.write_text("time,a,b\n" + "".join(rows))
    return Workload(lambda: None, lambda: read_table(file).t[-1])


# Each makes its workload, and is given a temporary folder for its files.
WORKLOADS: dict[str, Callable[[Path], Workload]] = {
    "humidity_steps": lambda _: designing(bundled("humidity_steps"), repeats=3),
    "paper_luikov": lambda _: designing(bundled("paper_luikov"), repeats=3),
    "many_plans": many_plans,
    "many_sensors": many_sensors,
    "refine": lambda _: designing(board_with_four_variables(refine=True), repeats=2),
    "free_board": lambda _: designing(bundled("free_board")),
    "timber_stud": lambda _: designing(bundled("timber_stud"), repeats=2),
    "moist_section": moist_section,
    "hamstad4": hamstad_4,
    "london": lambda _: fitting(fem_oed.load(LONDON), repeats=2),
    "year": lambda folder: fitting(logged_wall(ROWS_IN_A_YEAR, folder)),
    "rough_guess": rough_guess,
    "verify": verifying,
    "report": reporting,
    "reading": reading,
}


def measure_here(name: str, checkout: Path) -> Measurement:
    """Run a workload in this process, which must have imported the package of that checkout."""
    if not Path(fem_oed.__file__).is_relative_to(checkout):
        raise RuntimeError(f"expected the package in {checkout}, but imported {fem_oed.__file__}")
    with tempfile.TemporaryDirectory() as folder:
        workload = WORKLOADS[name](Path(folder))
        workload.warm_up()
        seconds, figure = timed(workload.run, workload.repeats)
    return Measurement(seconds, peak_megabytes(), float(figure))


def measure_in(checkout: Path, name: str) -> Measurement:
    """Run a workload in a new process, with the package of a checkout."""
    done = subprocess.run(
        [sys.executable, __file__, "--only", name, "--here", checkout],
        env={**os.environ, "PYTHONPATH": str(checkout)},
        stdout=subprocess.PIPE,
        check=True,
    )
    return Measurement(*json.loads(done.stdout))


def extract(commit: str, folder: Path) -> None:
    """Write a commit's package into a folder."""
    command = ["git", "archive", commit, "fem_oed"]
    archive = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True)
    with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")


def table_row(name: str, earlier_checkout: Path, rounds: int) -> str:
    """Run a workload with both versions, and return the line that compares them."""
    if name == "london" and not LONDON.exists():
        return f"{name:16}skipped, since {LONDON} is not here"
    pairs = [(measure_in(earlier_checkout, name), measure_in(ROOT, name)) for _ in range(rounds)]
    theirs, ours = (Measurement(*least) for least in np.min(pairs, axis=0))
    return (
        f"{name:16}{ours.seconds:8.2f}{ours.seconds / theirs.seconds:7.2f}"
        f"{ours.megabytes:7.0f}{ours.megabytes / theirs.megabytes:7.2f}"
        f"{abs(ours.figure / theirs.figure - 1):19.0e}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default=RELEASE)
    parser.add_argument("--only", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    parser.add_argument("--rounds", type=int, default=2, help="processes for each version")
    parser.add_argument("--here", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.here:
        print(json.dumps(measure_here(arguments.only[0], arguments.here)))
        return
    with tempfile.TemporaryDirectory() as folder:
        extract(arguments.commit, Path(folder))
        print(f"Each ratio is the checkout's figure over that of {arguments.commit}.")
        print(f"{'':16} seconds  ratio     MB  ratio  answers differ by", flush=True)
        for name in arguments.only:
            print(table_row(name, Path(folder), arguments.rounds), flush=True)


if __name__ == "__main__":
    main()
