"""A design's rank owes nothing to the solve's error, and an absurd run is refused."""

import pytest
from conftest import bundled, study
from heated_slab import SLAB, with_model

import fem_oed

TOLERANCES = [1e-6, 1e-3, 1e-2, 0.1]
LINE = [
    {
        "name": "T",
        "field": "T",
        "along": {"from": 0.01, "to": 0.07, "count": 4},
        "noise": 0.1,
        "every": 600,
    }
]


@pytest.mark.parametrize("tolerance", TOLERANCES)
def test_scaling_all_properties_alike_changes_nothing_between_fixed_faces(tolerance):
    singular = study(
        SLAB,
        variables={"a": [15, 30, 45]},
        boundaries={"left": {"T": "293.15 + a*sin(t/5000)"}, "right": {"T": 293.15}},
        sensors=LINE,
        designs=[{"name": "all", "estimate": ["k0", "c", "k1"], "choose": 1}],
    )
    answer = fem_oed.design(with_model(singular.set(k1=6e-4), tolerance=tolerance)).designs["all"]
    assert (answer.rank, answer.trade_offs, answer.best.det) == (2, (("k0", "c", "k1"),), 0)
    assert (answer.best.variables, answer.best.sensors) == ({"a": 45}, ("T[1]",))


@pytest.mark.parametrize("tolerance", TOLERANCES)
def test_the_face_of_a_deep_wall_shows_only_its_effusivity(tolerance):
    """Unlike the scaling above, this holds for no mesh."""
    sensors = [
        {"name": name, "field": "T", "at": 0, "noise": noise, "every": 600}
        for name, noise in (("a", 2), ("b", 1))
    ]
    deep = study(
        SLAB,
        variables={"q": [10, 20]},
        boundaries={"left": {"heat_flux": "q*steps(1, 9000, 0)"}},
        sensors=sensors,
        designs=[{"name": "all", "estimate": ["k0", "c"], "choose": 1}],
    )
    deep = with_model(deep, tolerance=tolerance, layers=[{"material": "m", "thickness": 2}])
    answer = fem_oed.design(deep).designs["all"]
    assert (answer.rank, answer.fix, answer.best.det) == (1, ("c",), 0)
    assert (answer.best.variables, answer.best.sensors) == ({"q": 20}, ("b",))


@pytest.mark.parametrize("name", ["board", "humidity_steps", "paper_heat", "paper_luikov"])
def test_the_bundled_studies_keep_their_ranks_at_a_loose_tolerance(name):
    given = bundled(name)
    few = given.replace(
        variables={
            key: list(values[:: max(len(values) // 3, 1)])
            for key, values in given.variables.items()
        }
    )
    usual, loose = (
        fem_oed.design(with_model(few, tolerance=tolerance)).designs for tolerance in (1e-3, 0.1)
    )
    assert {key: answer.rank for key, answer in loose.items()} == {
        key: answer.rank for key, answer in usual.items()
    }


@pytest.mark.parametrize("command", [fem_oed.check, fem_oed.design, fem_oed.verify])
def test_a_run_that_is_absurdly_large_in_all_is_refused_with_the_limit(command):
    vast = study(
        SLAB,
        parameters={"c": {"value": 4e5, "range": [1e5, 1e6]}, "k0": 0.12, "k1": 0},
        variables={"q": {"from": 1, "to": 50, "count": 100_000}},
        boundaries={"left": {"heat_flux": "q"}},
        designs=[{"name": "all", "estimate": ["c"], "robust": 9999}],
    )
    with pytest.raises(
        fem_oed.InputError, match=r"make 1,000,000,000 solves; the limit for one run is 20,000,000"
    ):
        command(vast)
