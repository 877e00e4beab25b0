"""The Monte Carlo check of a design: fits of synthetic experiments against the predicted errors."""

import pytest
from conftest import bundled, study
from heated_slab import SLAB

import fem_oed
from fem_oed.estimation import descent


@pytest.mark.parametrize(
    ("sensor", "design"),
    [
        ({}, {}),
        ({}, {"estimate": ["c", "k1"], "nuisance": ["k0"]}),
        ({"correlation_time": "1 h"}, {}),
        (
            {
                "position_error": "1 mm",
                "offset": "0.1 K",
                "along": {"from": "1 cm", "to": "9 cm", "count": 9},
            },
            {},
        ),
    ],
    ids=["plain", "nuisance", "correlated noise", "misplaced sensors"],
)
def test_verify_sees_the_errors_that_the_design_predicts(sensor, design):
    tables = bundled("board").source
    board = bundled(
        "board", sensors=[tables["sensors"][0] | sensor], designs=[tables["designs"][0] | design]
    )
    result = fem_oed.verify(board.set(power=60, period=70646), runs=200)
    trial = result.at_best["thermal properties"]
    best = result.designs["thermal properties"].best
    print({name: round(trial.rmse[name] / best.std[name], 3) for name in best.std})
    assert trial.failed == 0
    assert {name: trial.rmse[name] for name in best.std} == pytest.approx(best.std, rel=0.15)


def test_verify_counts_the_fits_that_fail(monkeypatch):
    monkeypatch.setattr(descent, "MAX_ITERATIONS", 1)
    result = fem_oed.verify(study(SLAB), runs=5)
    assert result.at_best["all"].failed == 5
    assert "5 of 5 fits did not converge" in result.warnings[-1]


def test_verify_starts_near_a_parameter_whose_value_is_zero():
    result = fem_oed.verify(
        study(SLAB, designs=[{"name": "all", "estimate": ["k1"]}]).set(k1=0), runs=8
    )
    assert result.at_best["all"].failed == 0


def test_verify_leaves_out_a_sensor_that_is_not_read_in_the_window():
    quick = {"name": "quick", "field": "T", "at": 0.013, "noise": 0.05, "every": "10 min"}
    slow = quick | {"name": "slow", "noise": 100, "every": "9 h"}
    designs = [{"name": "all", "estimate": ["c"], "window": "1 h"}]
    result = fem_oed.verify(study(SLAB, sensors=[quick, slow], designs=designs), runs=2)
    best = result.designs["all"].best
    assert best.window[1] < 9 * 3600
    assert result.at_best["all"].predicted == pytest.approx(best.std, rel=0.01)
