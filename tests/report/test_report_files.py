"""The saved files keep their format, are safe to open, and open again without the solver."""

import csv
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
from board_results import DESIGN, SENSOR, fitted, verified
from conftest import environment

from fem_oed.doe import DesignOutcome, Robustness, SearchSummary, Target
from fem_oed.estimation import Cause, Outlier, Prediction
from fem_oed.report import result_json

# The keys of format 1, in their order. Users' scripts read them, so none may change or go.
SHARED_KEYS = "warnings versions estimated_error spatial_error"
NOISE_KEYS = "sensor field size correlated_share correlation_time every skip as_stated"
DESIGN_KEYS = (
    "name estimate rank identifiable trade_offs fix values quantities best robust target noise "
    "search windows gain plans ruled_out"
)
KEYS_WITHIN_A_DESIGN = {
    ("best",): (
        "variables sensors positions fisher det criterion std std_once_fixed efficiency_bound "
        "ranges window refined experiments"
    ),
    ("best", "experiments", 0): "variables sensors positions ranges window refined",
    ("robust",): "aim parameters own_best efficiency nominal_variables nominal_efficiency",
    ("target",): "duration searched reached obstacle projected met_by_prior",
    ("noise", SENSOR): NOISE_KEYS,
    ("search",): "starts over_constant over_single_step local",
    ("windows", 0): "start criterion",
    ("gain", 0): "count criterion sensors",
    ("plans",): "ok infeasible failed",
}
KEYS_OF_A_VERIFICATION = {
    (): f"format command seed over designs unanswered solves study {SHARED_KEYS}",
    ("designs", 0): f"{DESIGN_KEYS} rmse predicted coverage runs failed failures over",
    ("designs", 0, "over", 0): (
        "value variables sensors runs failures predicted rmse coverage failed"
    ),
}
KEYS_OF_A_FIT = {
    (): (
        "format command converged estimates quantities predicted_flows sensor_estimates trade_offs "
        "noise_model "
        "profiled iterations starts starts_agreeing further_starts verdict noise covariance "
        f"correlation residuals held_out spatial_shifts study other_studies {SHARED_KEYS}"
    ),
    ("estimates", "c"): "value std interval at_bound",
    ("sensor_estimates", f"{SENSOR} offset"): "value std interval at_bound",
    ("verdict",): (
        "kind chi_square readings noisy systematic causes outliers outliers_left_out "
        "without_outliers"
    ),
    ("verdict", "causes", 0): "kind sensor size share",
    ("verdict", "outliers", 0): "sensor t measured model file line",
    ("noise", SENSOR): NOISE_KEYS,
    ("covariance",): "parameters matrix under_noise",
    ("correlation",): "parameters matrix",
    ("residuals", SENSOR): "count rms lag_one",
    ("held_out", SENSOR): "count rms bias coverage",
}


def assert_has_keys(document, keys_by_path):
    for path, keys in keys_by_path.items():
        value = document
        for step in path:
            value = value[step]
        assert list(value) == keys.split(), path


def test_a_design_is_stored_with_the_released_keys():
    ones = np.ones(2)
    design = verified().designs[DESIGN]
    with_every_part = replace(
        design,
        robust=Robustness("average", {"c": ones}, np.ones((2, 2)), ones, {"power": 1.0}, ones),
        target=Target(None, 1.0, {"c": np.inf}),
        noise=fitted().noise,
        search=SearchSummary(1, None, 2.0),
        evidence=replace(design.evidence, windows={0.0: 1.0}),
    )
    outcome = DesignOutcome(verified().problem, {DESIGN: with_every_part}, {}, 1, (), 0.0)
    document = json.loads(result_json(outcome))
    top_level = f"format command designs unanswered solves study {SHARED_KEYS}"
    assert_has_keys(document, {(): top_level, ("designs", 0): DESIGN_KEYS})
    assert_has_keys(document["designs"][0], KEYS_WITHIN_A_DESIGN)
    assert document["designs"][0]["target"]["reached"] == {"c": None}  # strict JSON has no infinity


def test_a_verification_is_stored_with_the_released_keys():
    assert_has_keys(json.loads(result_json(verified())), KEYS_OF_A_VERIFICATION)


def test_a_fit_is_stored_with_the_released_keys():
    ones = np.ones(2)
    verdict = replace(
        fitted().verdict,
        causes=(Cause("lag", SENSOR, 60.0, 0.9),),
        outliers=(Outlier(SENSOR, 0.0, 300.0, 293.0, "log.csv", 2),),
    )
    predictions = {SENSOR: Prediction(ones, ones, ones, ones)}
    with_every_part = replace(fitted(), verdict=verdict, predictions=predictions)
    assert_has_keys(json.loads(result_json(with_every_part)), KEYS_OF_A_FIT)


def test_names_are_no_formulas_in_the_tables(tmp_path):
    verified().save(tmp_path, report=False)
    fitted().save(tmp_path, report=False)
    for table, first_name in {"plans": DESIGN, "schedule": DESIGN, "residuals": SENSOR}.items():
        with (tmp_path / f"{table}.csv").open(encoding="utf-8", newline="") as file:
            rows = list(csv.reader(file))
        assert rows[1][0] == f"'{first_name}"
        assert not any(cell.startswith("=") for row in rows for cell in row)


def modules_loaded_by(code):
    """Return the top-level modules that some code loads in a new interpreter."""
    script = f"{code}\nimport sys\nprint(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment(), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return set(done.stdout.split())


def test_a_stored_result_opens_without_the_solver(tmp_path):
    fitted().save(tmp_path, report=False)
    code = f"import fem_oed\nfem_oed.load_result({str(tmp_path)!r}).to_frame('residuals')"
    assert not modules_loaded_by(code) & {"dolfinx", "petsc4py", "matplotlib", "jinja2"}


def test_summaries_and_files_need_neither_matplotlib_nor_jinja():
    code = (
        "from fem_oed.results import DesignResult\n"
        "from fem_oed.report import result_json, schedule_rows, summary"
    )
    assert not modules_loaded_by(code) & {"matplotlib", "jinja2"}
