"""What users stored with a released format still opens, and still means the same."""

import json

import numpy as np
import pytest
from conftest import ROOT

import fem_oed
from fem_oed.study.apply_design import under_best_plan

FORMATS = sorted((ROOT / "tests" / "released").iterdir())


def keys(value, above=""):
    if isinstance(value, list):
        return {key for entry in value for key in keys(entry, above)}
    entries = value.items() if isinstance(value, dict) and not above.endswith("positions") else ()
    return {above} | {key for name, entry in entries for key in keys(entry, f"{above}.{name}")}


@pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: f"format {folder.name}")
def test_a_stored_study_design_and_fit_work_together(folder, tmp_path):
    study = fem_oed.load(folder / "study.toml")
    designed, fitted = (
        json.loads((folder / name).read_text()) for name in ("design.json", "fit.json")
    )
    planned = under_best_plan(study, folder / "design.json")
    best = designed["designs"][0]["best"]
    assert {sensor.name: list(sensor.at) for sensor in planned.sensors} == best["positions"]
    assert planned.variables["period"] == (best["variables"]["period"],)

    for result, stored in ((fem_oed.design(study), designed), (fem_oed.fit(planned), fitted)):
        result.save(tmp_path, report=False)
        assert keys(json.loads((tmp_path / "result.json").read_text())) >= keys(stored)
    for name, estimate in fitted[
        "estimates"
    ].items():  # format 1's are 0.15 deviations from a solve at 1e-6
        assert result.estimates[name].value == pytest.approx(
            estimate["value"], abs=0.2 * estimate["std"]
        )

    follow_up = study.replace(
        designs=[{"name": "next", "estimate": ["c", "k0", "k1"], "prior": "fit.json"}]
    )
    answer = fem_oed.design(follow_up).designs["next"]
    assert answer.values == {
        name: estimate["value"] for name, estimate in fitted["estimates"].items()
    }
    assert np.all(
        np.diag(answer.best.fisher) > np.diag(np.linalg.inv(fitted["covariance"]["matrix"]))
    )
