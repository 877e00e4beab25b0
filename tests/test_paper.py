"""The paper's two studies against an independent spectral solution of its equations."""

import csv
import json

import pytest
from conftest import BUNDLED, ROOT, run


def designed(name, folder):
    run("design", BUNDLED / f"{name}.toml", "--no-report", cwd=folder, ranks=2)
    designs = json.loads((folder / name / "result.json").read_text())["designs"]
    with (
        (folder / name / "plans.csv").open() as plans,
        (ROOT / f"tests/cases/{name}.csv").open() as reference,
    ):
        return (
            {design["name"]: design for design in designs},
            list(csv.DictReader(plans)),
            list(csv.DictReader(reference)),
        )


@pytest.mark.parametrize("name", ["paper_heat", "paper_luikov"])
def test_determinants_best_plans_and_ranks_match_the_reference(name, tmp_path):
    designs, plans, reference = designed(name, tmp_path)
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
        wanted = {variable: row[f"best_{variable}"] for variable in design["best"]["variables"]}
        theirs = [
            float(plan["det"])
            for plan in plans
            if plan["design"] == row["design"]
            and all(
                v == "any" or float(plan[k]) == pytest.approx(float(v), rel=1e-4)
                for k, v in wanted.items()
            )
        ]
        assert max(theirs) == pytest.approx(design["best"]["det"], rel=2e-3)
