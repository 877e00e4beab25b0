"""Sensors that are chosen under a pilot's noise, whose matrices do not add, against brute force."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

import fem_oed
from fem_oed.doe import design_problems, multi_experiment
from fem_oed.doe.sensor_choice import choose_sensors
from fem_oed.problem import bind
from fem_oed.stats import SandwichInformation

ROUND_OFF = 1e-6


def design_for(n_sensors, **entry):
    """Return a design for one parameter of value one, with sensors that are 0.1 apart."""
    layers = [{"material": "m", "thickness": 1}]
    study = fem_oed.Study(
        duration="2 h",
        parameters={"k": 1.0},
        model={"physics": "heat", "layers": layers, "initial": {"T": 293.15}},
        materials={"m": {"conductivity": "k", "heat_capacity": 4e5}},
        boundaries={"left": {"heat_flux": 50}},
        sensors=[
            {"name": f"s{i}", "field": "T", "at": 0.1 * i, "noise": 1} for i in range(n_sensors)
        ],
        designs=[{"name": "d", "estimate": ["k"], **entry}],
    )
    return design_problems(bind(study))[0]


def as_matrices(numbers):
    return np.asarray(numbers, dtype=float)[..., None, None, None]


def godambe(nominal, excess, sensors):
    sensors = list(sensors)
    return nominal[sensors].sum() ** 2 / (nominal + excess)[sensors].sum()


def random_information(seed, shape):
    rng = np.random.default_rng(seed)
    nominal = 10 ** rng.uniform(0, 2, shape)
    return nominal, nominal**2 * rng.uniform(0, 1, shape) * (rng.random(shape) < 0.6)


def test_a_sensor_that_would_drown_the_others_is_left_out():
    information = SandwichInformation(as_matrices([100, 1.5, 1.4]), as_matrices([4900, 0, 0]))
    found = choose_sensors(design_for(3, choose=2), information)
    assert found.sensors == [1, 2]
    assert found.fisher.item() == pytest.approx(2.9)


@pytest.mark.parametrize("spacing", [0, 0.15])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_bound_on_the_sensors_holds(count, spacing):
    design = design_for(7, choose=count, **({"spacing": spacing} if spacing else {}))
    subsets = itertools.combinations(range(7), count)
    allowed = [each for each in subsets if (0.1 * np.diff(each) > spacing).all()]
    for seed in range(20):
        nominal, excess = random_information(seed, 7)
        information = SandwichInformation(as_matrices(nominal), as_matrices(excess))
        found = choose_sensors(design, information)
        best = max(godambe(nominal, excess, each) for each in allowed)
        assert tuple(found.sensors) in allowed
        assert 0 < found.efficiency_bound <= found.fisher.item() / best + ROUND_OFF


@pytest.mark.parametrize("count", [2, 4])
def test_the_bound_on_a_set_of_experiments_holds(count, monkeypatch):
    design = design_for(4, choose=count, experiments=2)
    all_feasible = SimpleNamespace(feasibility=SimpleNamespace(feasible=np.ones(3, dtype=bool)))
    monkeypatch.setattr(multi_experiment, "Scores", lambda *_: all_feasible)
    points = list(itertools.product(range(3), itertools.combinations(range(4), count)))
    for seed in range(20):
        nominal, excess = random_information(seed, (3, 4))
        by_sensor = as_matrices(np.stack([nominal, excess], axis=1))[:, None]
        table = SimpleNamespace(plans=np.arange(3), choices=[SimpleNamespace(by_sensor=by_sensor)])
        found = multi_experiment.ExperimentSet(design, table)
        total = sum(found.design_of(i).other_information.item() for i in range(2))
        best = 2 * max(godambe(nominal[plan], excess[plan], each) for plan, each in points)
        assert 0 < found.efficiency_bound <= total / best + ROUND_OFF
        if count == 4:  # There are no sensors to choose, so nothing is approximated.
            assert found.efficiency_bound == pytest.approx(1)
