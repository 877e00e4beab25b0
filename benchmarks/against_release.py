"""Whole commands beside an earlier commit of this repository, in processor time on one core.

python benchmarks/against_release.py [COMMIT] [--only NAME ...]

Each version runs in a process of its own, with its forms compiled beforehand. The London wall needs ../shared.
"""

import argparse
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from io import BytesIO
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
LONDON = ROOT.parent / "shared" / "studies" / "london_wall.toml"
YEAR = 52_560  # rows, ten minutes apart
LOGGED_ROWS = 1_000_000
ROUNDS = {
    "humidity_steps": 2,
    "london": 2,
    "year": 1,
    "timber_stud": 5,
    "moist_section": 3,
    "reading": 1,
}


def work(name: str, folder: Path) -> tuple[Callable[[], object], Callable[[], float]]:
    """A short run that compiles the forms, and the run to time, which returns a figure of its result."""
    from fitting import record
    from measure import BUNDLED

    import fem_oed

    if name == "reading":
        from fem_oed.io.reader import read_table

        times = np.datetime64("2020-01-01T00:00:00") + 60 * np.arange(LOGGED_ROWS)
        readings = np.random.default_rng(0).normal(20, 3, (LOGGED_ROWS, 2)).tolist()
        rows = (
            f"{t},{a:.2f},{b:.2f}\n" for t, (a, b) in zip(times.astype(str), readings, strict=True)
        )
        (file := folder / "log.csv").write_text("time,a,b\n" + "".join(rows))
        return lambda: None, lambda: float(read_table(file).t[-1])
    if name in ("london", "year"):
        study = fem_oed.load(LONDON) if name == "london" else record(YEAR, folder)
        brief = study.replace(duration="49 h")
        return lambda: fem_oed.fit(
            brief
        ), lambda: next(iter(fem_oed.fit(study).estimates.values())).value
    study = fem_oed.load(BUNDLED / f"{name.replace('moist_section', 'timber_stud')}.toml")
    if name == "moist_section":
        moisture = {"moisture_content": "20*RH + 30*RH^4", "vapour_permeability": 4e-11}
        source = study.source
        study = study.replace(
            model=source["model"]
            | {"physics": "hygrothermal", "initial": {"T": "20 degC", "RH": "30 %"}},
            materials={key: laws | moisture for key, laws in source["materials"].items()},
        )
    one_plan = study.set(**{key: values[0] for key, values in study.variables.items()})
    study = one_plan if name == "moist_section" else study
    return lambda: fem_oed.design(
        one_plan
    ), lambda: next(iter(fem_oed.design(study).designs.values())).best.criterion


def measure_here(name: str) -> None:
    from measure import peak_megabytes, timed

    with tempfile.TemporaryDirectory() as folder:
        warm_up, run = work(name, Path(folder))
        warm_up()
        seconds, figure = timed(run, ROUNDS[name])
    print(json.dumps([seconds, figure, peak_megabytes()]))


def measure_in(package: Path, name: str) -> list[float]:
    command, variables = (
        [sys.executable, __file__, "--here", name],
        {**os.environ, "PYTHONPATH": str(package)},
    )
    return json.loads(
        subprocess.run(command, env=variables, stdout=subprocess.PIPE, check=True).stdout
    )


def compare(commit: str, names: list[str]) -> None:
    archive = subprocess.run(
        ["git", "archive", commit, "fem_oed"], cwd=ROOT, stdout=subprocess.PIPE, check=True
    )
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        for name in names:
            if name == "london" and not LONDON.exists():
                print(f"london: skipped, since {LONDON} is not here")
                continue
            (then, old_figure, _), (now, figure, megabytes) = (
                measure_in(each, name) for each in (Path(folder), ROOT)
            )
            print(
                f"{name:16}{now:7.1f} s in {megabytes:.0f} MB; {commit} took {then:.1f} s, {then / now:.1f} times as "
                f"long; the answers differ by {abs(figure / old_figure - 1):.0e}",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="4b48ba0")
    parser.add_argument("--only", nargs="+", choices=ROUNDS, default=list(ROUNDS))
    parser.add_argument("--here", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.here:
        measure_here(arguments.here)
    else:
        compare(arguments.commit, arguments.only)
