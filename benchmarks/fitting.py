"""What a fit costs: beside a sweep's plan, and as the record grows to a year of ten-minute rows.

python benchmarks/fitting.py
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measure import bundled, timed

import fem_oed

DAY = 86400
ROWS_IN_A_YEAR = 52_560
REPLICATES = 200

HEAT_CAPACITY = 1.5e6  # J/m³/K
CONDUCTIVITY = 0.8  # W/m/K
THICKNESS = 0.3  # m
DEPTH = 0.08  # m, of the sensor
NOISE = 0.05  # K


def periodic_solution(t: np.ndarray, x: float) -> np.ndarray:
    """Return the temperature in degC of a wall under a daily and a weekly wave on its left face."""
    temperature = np.full(len(t), 10.0)
    for amplitude, period in ((6, DAY), (4, 7 * DAY)):
        wavenumber = np.sqrt(2j * np.pi * HEAT_CAPACITY / (CONDUCTIVITY * period))
        damping = np.sinh(wavenumber * (THICKNESS - x)) / np.sinh(wavenumber * THICKNESS)
        temperature += (amplitude * np.exp(2j * np.pi * t / period) * damping).imag
    return temperature


def logged_wall(rows: int, folder: Path) -> fem_oed.Study:
    """Write a logger's file of that wall, and return the study that fits its conductivity."""
    t = 600.0 * np.arange(rows)
    face = periodic_solution(t, 0)
    inside = periodic_solution(t, DEPTH) + np.random.default_rng(0).normal(0, NOISE, rows)
    stamps = np.datetime64("2025-01-01T00:00:00") + t.astype("timedelta64[s]")
    lines = (f"{stamp},{a:.2f},{b:.2f}\n" for stamp, a, b in zip(stamps, face, inside, strict=True))
    file = folder / f"{rows}.csv"
    file.write_text("time,face,inside\n" + "".join(lines))
    columns = {name: {"column": name, "unit": "degC"} for name in ("face", "inside")}
    return fem_oed.Study(
        parameters={"k": 0.6},
        model={
            "physics": "heat",
            "layers": [{"material": "m", "thickness": THICKNESS}],
            "initial": "steady",
        },
        materials={"m": {"heat_capacity": HEAT_CAPACITY, "conductivity": "k"}},
        boundaries={"left": {"T": "face"}, "right": {"T": "10 degC"}},
        sensors=[{"name": "inside", "field": "T", "at": DEPTH, "noise": NOISE}],
        data=[{"file": file, "columns": columns}],
        fit={"estimate": ["k"], "skip": "2 d"},
    )


def compare_a_fit_with_a_plan() -> None:
    board = bundled("board")
    fem_oed.verify(board, runs=1)  # compiles the forms
    design_seconds, designed = timed(partial(fem_oed.design, board), repeats=3)
    verify_seconds, verified = timed(partial(fem_oed.verify, board, runs=REPLICATES), repeats=3)
    plan = 1e3 * design_seconds / designed.solves
    fit = 1e3 * (verify_seconds - design_seconds) / REPLICATES
    print(f"board: a plan {plan:.1f} ms, a fit in verify {fit:.1f} ms, so {fit / plan:.1f} plans")
    (trial,) = verified.at_best.values()
    ratios = {name: round(trial.rmse[name] / trial.predicted[name], 2) for name in trial.rmse}
    print("  observed over predicted error:", ratios, flush=True)


def fit_longer_records() -> None:
    times = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (500, ROWS_IN_A_YEAR // 10, ROWS_IN_A_YEAR):
            seconds, result = timed(partial(fem_oed.fit, logged_wall(rows, Path(folder))))
            times.append(seconds)
            print(
                f"{rows} rows: read and fitted in {seconds:.1f} s; "
                f"k = {result.estimates['k'].value:.4f} (truth {CONDUCTIVITY})",
                flush=True,
            )
    print(f"ten times the rows: {times[2] / times[1]:.1f} times the time")


if __name__ == "__main__":
    compare_a_fit_with_a_plan()
    fit_longer_records()
