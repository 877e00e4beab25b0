"""The quick run of demos/paper.py against an independent spectral solution of its equations."""

import csv

import pytest
from conftest import ROOT, run

FIGURES = {
    *(f"heat_{name}" for name in ("criterion", "sensors", "sensitivities", "fluxes")),
    *(f"coupled_{name}" for name in ("criterion", "sensors", "sensitivities")),
    "halton",
    "errors",
}


def read(path):
    """Return the rows of a CSV file, with the cells that are numbers as floats."""
    with path.open(encoding="utf-8") as file:
        return [{key: number(cell) for key, cell in row.items()} for row in csv.DictReader(file)]


def number(cell):
    try:
        return float(cell)
    except ValueError:
        return cell


def beside_reference(path, name):
    """Return each row of one of the demo's tables, paired with that of a reference table."""
    reference, ours = read(ROOT / "tests" / "cases" / f"{name}.csv"), read(path)
    assert [row["design"] for row in ours] == [row["design"] for row in reference]
    return zip(ours, reference, strict=True)


def check_first_table(out):
    within = {
        "det": 0.005,
        "free_best_det": 0.005,
        "free_best_period": 0.01,
        "T_min": 0.01,
        "best_omega": 1e-4,
    }
    for ours, theirs in beside_reference(out / "heat_table.csv", "paper_heat"):
        for key in (*within, "best_A", "printed_det", "printed_period"):
            expected = pytest.approx(theirs[key], rel=within.get(key, 0))
            assert ours[key] == expected, (ours["design"], key)
    for ours, theirs in beside_reference(out / "heat_sensors.csv", "paper_heat"):
        assert ours["share_of_four_sensors"] == pytest.approx(
            theirs["share_of_four_sensors"], abs=0.003
        )


def period_in_days(omega):
    """Return what the demo should print for a reference frequency, which may be "any" or empty."""
    if isinstance(omega, str):
        return omega or "none"
    return pytest.approx(495e-5 / omega, rel=1e-4)


def check_second_table(out):
    for ours, theirs in beside_reference(out / "coupled_table.csv", "paper_luikov"):
        for key in ("parameters", "rank", "printed_det", "printed_days1", "printed_days2"):
            assert ours[key] == theirs[key], (ours["design"], key)
        assert ours["sensors"] == theirs["printed_sensors"]
        assert ours["det"] == pytest.approx(
            theirs["det"], rel=0.005 if ours["parameters"] == 1 else 0.02
        )
        for flux in "12":
            wanted = period_in_days(theirs[f"best_omega{flux}"])
            assert ours[f"days{flux}"] == wanted, ours["design"]


def check_halton(out):
    samples = [row for row in read(out / "halton_samples.csv") if row["design"] == "c"]
    assert len(samples) == 8
    assert all(0.847 <= row["k0"] <= 1.695 and 0.024 <= row["k1"] <= 0.24 for row in samples)
    # Time scales as c / k, so the best frequency for c rises with the conductivity.
    by_conductivity = sorted(samples, key=lambda row: row["k0"] + row["k1"])
    assert by_conductivity[0]["best_omega"] < by_conductivity[-1]["best_omega"]


def check_errors(out):
    errors = {
        row["design"]: row for row in read(out / "errors_by_sensors.csv") if row["sensors"] == 1
    }
    verdicts = {row["design"]: row for row in read(out / "errors.csv")}
    for theirs in read(ROOT / "tests" / "cases" / "paper_heat.csv")[:3]:
        name = theirs["design"]
        assert verdicts[name]["predicted_steps"] == 0
        assert abs(verdicts[name]["steps"]) <= 1
        assert verdicts[name]["chosen_omega"] == pytest.approx(theirs["best_omega"], rel=1e-4)
        # A sum over readings is nearly the integral over time, divided by their interval.
        assert errors[name]["predicted"] == pytest.approx(
            0.01 * (600 / 3050 / theirs["det"]) ** 0.5, rel=0.02
        )
    for row in read(out / "errors_by_sensors.csv"):
        assert row["failed"] == 0
        assert 0.4 < row["rmse"] / row["predicted"] < 1.6  # twenty fits


@pytest.mark.slow
def test_the_quick_run_gives_the_reference_tables_and_every_figure(tmp_path):
    out = tmp_path / "new" / "folder"
    run(ROOT / "demos" / "paper.py", "--quick", "--out", out, cwd=tmp_path, ranks=2)
    check_first_table(out)
    check_second_table(out)
    check_halton(out)
    check_errors(out)
    assert {path.stem for path in out.glob("*.png")} == FIGURES
    assert any((out / "checkpoint").iterdir())
