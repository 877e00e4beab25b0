"""Arrays in, DataFrames out, and results that open again."""

import ast
import json

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, bundled, study
from heated_slab import SLAB

import fem_oed
from fem_oed import InputError


def test_the_example_notebook(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    shown = []
    for cell in json.loads((ROOT / "demos/notebook.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            *statements, last = ast.parse("".join(cell["source"])).body
            exec(ast.unparse(statements), names)
            shown.append(eval(ast.unparse(last), names)._repr_html_())
    for tag, html in zip(["<table", "<img", "<iframe", "<table"], shown, strict=False):
        assert tag in html
    assert len(shown) >= 4
    fit, saved = names["fit"], names["saved"]
    assert saved.estimates["k"].interval[0] < 0.046 < saved.estimates["k"].interval[1]
    assert saved.quantities["U"].value == fit.quantities["U"].value
    assert (saved.covariance == fit.covariance).all()
    for table in ("estimates", "residuals"):
        pd.testing.assert_frame_equal(saved.to_frame(table), fit.to_frame(table), atol=1e-12)
    assert "a table given in Python" in saved._repr_html_()


def test_a_design_and_a_simulation_open_again_from_one_folder(tmp_path):
    slab = study(SLAB).change("designs[0].name", "=all")
    designed, simulated = fem_oed.design(slab), fem_oed.simulate(slab, sensitivities=True)
    for result in (designed, simulated):
        result.save(tmp_path, report=False)
    saved = fem_oed.load_result(tmp_path)
    assert (saved.designs["=all"].best.fisher == designed.designs["=all"].best.fisher).all()
    assert saved.to_frame().design.tolist() == ["=all"]
    assert fem_oed.Study(**saved.study).designs == slab.designs
    again = fem_oed.load_result(tmp_path, "simulate")
    assert again.readings["T"] == pytest.approx(simulated.readings["T"], rel=1e-14)
    assert list(again.to_frame("sensitivities")) == ["d(T)/d(c)", "d(T)/d(k0)", "d(T)/d(k1)"]
    for call, message in [
        (lambda: saved.to_frame("plan"), 'did you mean "plans"'),
        (lambda: fem_oed.load_result(tmp_path, "fit"), "fem-oed design"),
        (lambda: fem_oed.load_result(tmp_path / "nothing"), "nothing"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.parametrize(
    "table",
    [
        {"t": np.array([0, 1800, 3600.0]), "air": [290, 292, 291]},
        pd.DataFrame(
            {"air": [290, 292, 291]},
            index=pd.date_range("2024-03-31 01:30", periods=3, freq="30min", tz="CET"),
        ),
        pd.DataFrame({"air": [290, 292, 291]}, index=pd.to_timedelta([0, 30, 60], "min")),
        pd.DataFrame({"time (h)": [0, 0.5, 1], "air": [290, 292, 291]}),
    ],
)
def test_a_table_drives_a_boundary(table):
    driven = study(SLAB, duration=None, data=[{"table": table, "columns": {"air": "air"}}])
    driven = driven.change("boundaries.right.T", "air").change("sensors.T.at", 0.1)
    assert fem_oed.simulate(driven).readings["T"][[3, 6]] == pytest.approx([292, 291])


def test_one_nested_value_is_changed_and_the_original_stays():
    board = bundled("board")
    assert board.change("sensors.thermocouple.noise", "0.2 K").sensors[0].noise == 0.2
    assert board.sensors[0].noise == 0.05
    assert board.change("parameters.c.sigma", 1e4).parameters["c"].sigma == 1e4
    assert board.change("designs[0].limits", None).designs[0].limits == {}
    for misspelt in ("sensors.termocouple.noise", "model.tolerence"):
        with pytest.raises(InputError, match="did you mean"):
            board.change(misspelt, 0.01)
