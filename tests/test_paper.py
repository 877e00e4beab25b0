"""The paper's two studies against an independent spectral solution of its equations."""

import csv
import json

import pytest
from conftest import BUNDLED, ROOT, run


def read_rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def is_reference_optimum(plan, row, variables):
    """Return whether a row of plans.csv is a reference row's best plan. "any" matches all."""
    return plan["design"] == row["design"] and all(
        float(plan[name]) == pytest.approx(float(row[f"best_{name}"]), rel=1e-4)
        for name in variables
        if row[f"best_{name}"] != "any"
    )


@pytest.mark.parametrize("name", ["paper_heat", "paper_luikov"])
def test_determinants_best_plans_and_ranks_match_the_reference(name, tmp_path):
    run("design", BUNDLED / f"{name}.toml", "--no-report", cwd=tmp_path, ranks=2)
    result = json.loads((tmp_path / name / "result.json").read_text())
    designs = {design["name"]: design for design in result["designs"]}
    plans = read_rows(tmp_path / name / "plans.csv")
    reference = read_rows(ROOT / f"tests/cases/{name}.csv")
    assert list(designs) == [row["design"] for row in reference]
    for row in reference:
        design = designs[row["design"]]
        assert design["rank"] == int(row.get("rank", len(design["estimate"])))
        if not design["identifiable"]:
            assert design["best"]["det"] == 0
            assert len(design["fix"]) == 1
            assert "c20" in design["trade_offs"][0]
            continue
        within = 0.005 if len(design["estimate"]) == 1 else 0.02
        assert design["best"]["det"] == pytest.approx(float(row["det"]), rel=within)
        # Plans can all but tie, so the reference's best plan need only be as good as ours.
        variables = design["best"]["variables"]
        theirs = [plan for plan in plans if is_reference_optimum(plan, row, variables)]
        their_det = max(float(plan["det"]) for plan in theirs)
        assert their_det == pytest.approx(design["best"]["det"], rel=2e-3)
