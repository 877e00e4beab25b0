"""The flow that a fit predicts for a sensor without readings, against a steady wall's."""

import pytest

import fem_oed

THICKNESS, H, DIFFERENCE = 0.2, 8.0, 20.0
DURATION = 36000.0


def test_an_unmeasured_flow_has_the_value_and_the_interval_of_the_closed_form(tmp_path):
    loss = {"field": "heat_flux", "on": "left", "noise": 1, "every": 3600}
    study = fem_oed.Study(
        duration=DURATION,
        parameters={"k": 0.5},
        quantities={"q": {"value": f"{DIFFERENCE}/({1 / H} + {THICKNESS}/k)"}},
        model={
            "physics": "heat",
            "layers": [{"material": "m", "thickness": THICKNESS}],
            "initial": "steady",
        },
        materials={"m": {"conductivity": "k", "heat_capacity": 1e6}},
        boundaries={"left": {"h": H, "T_air": 293.15}, "right": {"T": 293.15 - DIFFERENCE}},
        sensors=[
            {"name": "face", "field": "T", "at": 0, "noise": 0.1, "every": 3600},
            loss | {"name": "loss"},
            loss | {"name": "energy", "cumulative": True},
        ],
    )
    data = {
        "table": fem_oed.simulate(study, noise=True).to_frame(),
        "columns": {"face": {"column": "face", "unit": "K"}},
    }
    fitted = fem_oed.fit(study.replace(data=[data], fit={"estimate": ["k"], "skip": 7200}))

    exact, flows = fitted.quantities["q"], fitted.predicted_flows
    assert flows["loss"].interval == pytest.approx(exact.interval, rel=1e-6)
    assert flows["loss"].std == pytest.approx(exact.std, rel=1e-4)
    assert flows["energy"].value == pytest.approx(exact.value * DURATION, rel=1e-6)
    assert flows["energy"].std == pytest.approx(exact.std * DURATION, rel=1e-4)
    assert not fitted.warnings
    assert "Predicted flows" in str(fitted)
    fitted.save(tmp_path, report=False)
    assert fem_oed.load_result(tmp_path).predicted_flows["loss"].interval == flows["loss"].interval
