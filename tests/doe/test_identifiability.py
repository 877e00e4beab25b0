import itertools
import json

import pytest
import slab

import fem_oed

# Scaling the capacity, the conductivity and the flux together leaves every temperature as it was.
SCALED = {"left": {"heat_flux": "gain*(5 + power*sin(pi*t/period)^2)"}, "right": {"T": "20 degC"}}
PERIODS = [3600.0 * hours for hours in (2, 8, 24)]


def scaled(gain=1.0, **design):
    return slab.answer(
        {"estimate": ["c", "k", "gain"], "choose": 2, **design},
        parameters={"c": 4e5, "k": 0.12, "gain": gain},
        boundaries=SCALED,
        variables={"power": [40], "period": PERIODS},
    )


@pytest.mark.parametrize("kind", "DAE")
def test_a_singular_design_says_what_to_fix_and_ranks_on_the_rest(kind):
    answer = scaled(criterion=kind)
    assert (answer.rank, answer.trade_offs, answer.fix) == (2, (("c", "k", "gain"),), ("gain",))
    assert answer.best.det == 0 and set(answer.best.std.values()) == {None}
    values = {"c": 4e5, "k": 0.12}
    each = [slab.information(period=period)[:, :2, :2] for period in PERIODS]
    best = [
        max(slab.criterion(f[i] + f[j], kind, values=values) for i in range(7) for j in range(i))
        for f in each
    ]
    assert answer.ranking.criterion == pytest.approx(best, rel=5e-3)


def test_a_sigma_makes_a_singular_design_identifiable():
    answer = scaled({"value": 1.0, "sigma": 0.02})
    assert answer.identifiable
    assert answer.best.std == pytest.approx(
        {"c": 0.02 * 4e5, "k": 0.02 * 0.12, "gain": 0.02}, rel=0.01
    )


def test_a_sensor_on_a_fixed_face_identifies_nothing(tmp_path):
    result = fem_oed.design(
        slab.slab(sensors=[{"name": "T", "field": "T", "at": 0.1, "noise": 0.05, "every": 1800}])
    )
    result.save(tmp_path, report=False)
    (saved,) = json.loads((tmp_path / "result.json").read_text())["designs"]
    assert (saved["rank"], saved["identifiable"]) == (0, False)


@pytest.mark.parametrize("kind", "DAE")
def test_too_few_readings_are_ranked_on_what_they_can_identify(kind):
    answer = slab.answer({"choose": 2, "criterion": kind}, {"every": "12 h"})
    assert (answer.rank, answer.fix) == (2, ("leak",))
    each, values = slab.information(t=slab.TIMES[-1:])[:, :2, :2], {"c": 4e5, "k": 0.12}
    best = max(
        slab.criterion(each[i] + each[j], kind, values=values) for i in range(7) for j in range(i)
    )
    assert answer.best.criterion == pytest.approx(best, rel=0.01)
    three = max(
        slab.criterion(sum(some), kind, values=values) for some in itertools.combinations(each, 3)
    )
    assert answer.evidence.gain[3] == pytest.approx(three, rel=0.01)
