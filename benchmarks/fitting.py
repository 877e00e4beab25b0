"""What a fit costs: beside a sweep's plan, and as the record grows to a year of ten-minute rows.

python benchmarks/fitting.py
"""

import tempfile
from pathlib import Path

import numpy as np
from measure import BUNDLED, timed

import fem_oed


def record(rows: int, folder: Path) -> fem_oed.Study:
    """A wall whose face follows a daily and a weekly wave, read inside; the readings are the periodic solution."""
    t, c, k, depth = 600.0 * np.arange(rows), 1.5e6, 0.8, 0.3
    face, inside = np.full(rows, 10.0), np.full(rows, 10.0)
    for amplitude, period in ((6, 86400), (4, 7 * 86400)):
        wave, number = (
            amplitude * np.exp(2j * np.pi * t / period),
            np.sqrt(2j * np.pi * c / (k * period)),
        )
        face += wave.imag
        inside += (wave * np.sinh(number * (depth - 0.08)) / np.sinh(number * depth)).imag
    inside += np.random.default_rng(0).normal(0, 0.05, rows)
    stamps = np.datetime64("2025-01-01T00:00:00") + t.astype("timedelta64[s]")
    lines = (f"{stamp},{a:.2f},{b:.2f}\n" for stamp, a, b in zip(stamps, face, inside, strict=True))
    (file := folder / f"{rows}.csv").write_text("time,face,inside\n" + "".join(lines))
    return fem_oed.Study(
        parameters={"k": 0.6},
        model={
            "physics": "heat",
            "layers": [{"material": "m", "thickness": depth}],
            "initial": "steady",
        },
        materials={"m": {"heat_capacity": c, "conductivity": "k"}},
        boundaries={"left": {"T": "face"}, "right": {"T": "10 degC"}},
        sensors=[{"name": "inside", "field": "T", "at": 0.08, "noise": 0.05}],
        data=[
            {
                "file": file,
                "columns": {name: {"column": name, "unit": "degC"} for name in ("face", "inside")},
            }
        ],
        fit={"estimate": ["k"], "skip": "2 d"},
    )


if __name__ == "__main__":
    board = fem_oed.load(BUNDLED / "board.toml")
    fem_oed.verify(board, runs=1)
    designing, result = timed(lambda: fem_oed.design(board), 3)
    verifying, verified = timed(lambda: fem_oed.verify(board, runs=200), 3)
    plan, fit = designing / result.solves, (verifying - designing) / 200
    print(
        f"board: a plan {1e3 * plan:.1f} ms, a fit in verify {1e3 * fit:.1f} ms, so {fit / plan:.1f} plans"
    )
    (trial,) = verified.at_best.values()
    print(
        "  observed over predicted error:",
        {n: round(trial.rmse[n] / trial.predicted[n], 2) for n in trial.rmse},
    )
    with tempfile.TemporaryDirectory() as folder:
        times = []
        for rows in (500, 5256, 52560):
            study = record(rows, Path(folder))
            seconds, fitted = timed(lambda study=study: fem_oed.fit(study))
            times.append(seconds)
            print(
                f"{rows} rows: read and fitted in {seconds:.1f} s; k = {fitted.estimates['k'].value:.4f} (truth 0.8)"
            )
    print(f"ten times the rows: {times[2] / times[1]:.1f} times the time")
