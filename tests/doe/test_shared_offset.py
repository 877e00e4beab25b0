"""An offset that a sensor's candidates share, against a dense covariance and brute force."""

import itertools
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import linalg

import fem_oed
from fem_oed.doe import design_problems, multi_experiment
from fem_oed.problem import bind

NOISE, SHARED = 0.1, 0.5  # K
TRUTH = {"k": 0.5, "c": 1e6}
FLUXES = (40.0, 90.0)
EVERY, READINGS, CANDIDATES = 1800.0, 8, 6
ACCURACY = 3e-3  # of two simulations to the tolerance


def slab(sensor=None, design=None, **tables):
    """Return a slab that is heated on one face, with candidates through its depth."""
    probe = {
        "name": "probe",
        "field": "T",
        "along": {"from": 0, "to": 0.05, "count": CANDIDATES},
        "noise": NOISE,
        "every": EVERY,
        "shared_offset": SHARED,
    }
    layers = [{"material": "m", "thickness": 0.06}]
    defaults = {
        "duration": EVERY * READINGS,
        "parameters": TRUTH,
        "variables": {"q": list(FLUXES)},
        "model": {"physics": "heat", "layers": layers, "initial": {"T": 293.15}, "tolerance": 1e-4},
        "materials": {"m": {"conductivity": "k", "heat_capacity": "c"}},
        "boundaries": {"left": {"heat_flux": "q"}, "right": {"T": 293.15}},
        "sensors": [probe | (sensor or {})],
        "designs": [{"name": "d", "estimate": ["k", "c"], **(design or {})}],
    }
    return fem_oed.Study(**defaults | tables)


@cache
def sensitivities(flux, k=TRUTH["k"]):
    """Return the relative sensitivities, with shape (candidate, reading, parameter)."""
    values = TRUTH | {"k": k}
    simulated = fem_oed.simulate(slab(parameters=values).set(q=flux), sensitivities=True)
    return np.array(
        [
            np.column_stack([by_name[name][1:] * value for name, value in values.items()])
            for by_name in simulated.sensitivities.values()
        ]
    )


def dense_fisher(flux, subset, *, shared=SHARED, own=0.0, readings=slice(None), k=TRUTH["k"]):
    """Return SᵀC⁻¹S, with the offsets in the covariance C of all the readings together."""
    by_candidate = sensitivities(flux, k)[list(subset), readings]
    count = by_candidate.shape[1]
    of_one = NOISE**2 * np.eye(count) + own**2
    covariance = linalg.block_diag(*[of_one] * len(subset)) + shared**2
    stacked = by_candidate.reshape(-1, len(TRUTH))
    return stacked.T @ np.linalg.solve(covariance, stacked)


def value_of(fisher, criterion="D"):
    eigenvalues = np.linalg.eigvalsh(fisher)
    means = {"D": np.sqrt(eigenvalues.prod()), "A": 1 / np.mean(1 / eigenvalues)}
    return means.get(criterion, eigenvalues[0])


def runs(count):
    return list(itertools.product(FLUXES, itertools.combinations(range(CANDIDATES), count)))


def run_of(experiment):
    subset = tuple(int(name[len("probe[") : -1]) for name in experiment.sensors)
    return experiment.variables["q"], subset


def optimum(*args, **tables):
    return fem_oed.design(slab(*args, **tables)).designs["d"]


@pytest.mark.parametrize(
    ("sensor", "errors"),
    [
        ({}, {}),
        ({"shared_offset": "unknown"}, {"shared": 1e3}),
        ({"offset": 0.05}, {"own": 0.05}),
    ],
)
def test_the_predicted_errors_are_those_of_the_dense_covariance(sensor, errors):
    best = optimum(sensor).best
    expected = np.sqrt(np.diag(np.linalg.inv(dense_fisher(*run_of(best), **errors))))
    assert [best.std[name] / TRUTH[name] for name in TRUTH] == pytest.approx(expected, ACCURACY)


@pytest.mark.parametrize("criterion", ["D", "A", "E"])
def test_the_chosen_sensors_are_the_best_of_all(criterion):
    best = optimum({}, {"choose": 2, "criterion": criterion}).best
    most = max(value_of(dense_fisher(*run), criterion) for run in runs(2))
    assert best.criterion == pytest.approx(most, ACCURACY)
    assert value_of(dense_fisher(*run_of(best)), criterion) == pytest.approx(most, ACCURACY)
    assert best.efficiency_bound == pytest.approx(1)


@pytest.mark.parametrize("is_listed", [True, False])
def test_each_experiment_has_an_offset_of_its_own(is_listed, monkeypatch):
    if not is_listed:
        monkeypatch.setattr(multi_experiment, "_MOST_LISTED", 0)
    best = optimum({}, {"choose": 2, "experiments": 2}).best
    matrices = [dense_fisher(*run) for run in runs(2)]
    most = max(value_of(first + second) for first in matrices for second in matrices)
    reached = value_of(sum(dense_fisher(*run_of(each)) for each in best.experiments))
    assert best.criterion == pytest.approx(reached, ACCURACY)
    assert reached == pytest.approx(most, ACCURACY)
    assert (0.999 if is_listed else 0) < best.efficiency_bound <= 1


@pytest.mark.parametrize("shared", [SHARED, "unknown"])
@pytest.mark.parametrize("criterion", ["D", "A", "E"])
def test_the_bound_on_a_set_of_experiments_holds_for_any_matrices(criterion, shared, monkeypatch):
    entry = {"choose": 2, "experiments": 2, "criterion": criterion}
    study = slab({"shared_offset": shared}, entry, parameters={"k": 1.0, "c": 1.0})
    (design,) = design_problems(bind(study))
    all_feasible = SimpleNamespace(feasibility=SimpleNamespace(feasible=np.ones(3, dtype=bool)))
    monkeypatch.setattr(multi_experiment, "Scores", lambda *_: all_feasible)
    monkeypatch.setattr(multi_experiment, "_MOST_LISTED", 0)
    covariance = np.eye(4) + (1e4 if shared == "unknown" else shared) ** 2
    subsets = list(itertools.combinations(range(CANDIDATES), 2))
    for seed in range(5):
        # The axes are the plan, the candidate, its two readings, and the parameters and offset.
        columns = np.random.default_rng(seed).normal(1, 1, (3, CANDIDATES, 2, 3))
        columns[..., -1] = 1
        by_sensor = (columns.swapaxes(-1, -2) @ columns)[:, None, None, :, None]
        table = SimpleNamespace(plans=np.arange(3), choices=[SimpleNamespace(by_sensor=by_sensor)])
        found = multi_experiment.ExperimentSet(design, table)
        total = sum(found.design_of(i).other_information[0] for i in range(2))

        stacks = [plan[list(each), :, :2].reshape(4, 2) for plan in columns for each in subsets]
        matrices = [stack.T @ np.linalg.solve(covariance, stack) for stack in stacks]
        pairs = itertools.combinations_with_replacement(matrices, 2)
        most = max(value_of(first + second, criterion) for first, second in pairs)
        assert 0 < found.efficiency_bound <= value_of(total, criterion) / most + 1e-6


def test_a_window_counts_only_its_own_readings():
    best = optimum({}, {"choose": 2, "window": 4 * EVERY}).best
    first = int(best.window[0] // EVERY)
    fisher = dense_fisher(*run_of(best), readings=slice(first, first + 4))
    assert best.criterion == pytest.approx(value_of(fisher), ACCURACY)


def test_a_robust_design_marginalises_the_offset_in_each_sample():
    parameters = TRUTH | {"k": {"value": 0.5, "range": [0.3, 0.9]}}
    found = optimum({}, {"choose": 2, "robust": {"samples": 2}}, parameters=parameters)

    def geometric_mean(run):
        values = [value_of(dense_fisher(*run, k=k)) for k in found.robust.parameters["k"]]
        return np.sqrt(np.prod(values))

    assert found.best.criterion == pytest.approx(max(map(geometric_mean, runs(2))), ACCURACY)


def test_a_target_on_a_quantity_is_met_when_the_dense_covariance_says():
    design = {"estimate": ["a"], "target": {"a": "2 %"}}
    found = optimum({}, design, quantities={"a": {"value": "k/c"}})

    def std_after(count):
        covariance = np.linalg.inv(dense_fisher(*run_of(found.best), readings=slice(count)))
        return np.sqrt([1, -1] @ covariance @ [1, -1])

    assert found.best.std["a"] == pytest.approx(std_after(READINGS) * 0.5e-6, ACCURACY)
    needed = next(count for count in range(1, READINGS + 1) if std_after(count) <= 0.02)
    assert needed > 1
    assert found.target.duration == needed * EVERY


def test_simulated_noise_has_one_offset_for_all_the_candidates():
    study = slab({"noise": 1e-9}).set(q=FLUXES[0])
    exact, noisy = fem_oed.simulate(study), fem_oed.simulate(study, noise=True, seed=3)
    errors = np.array([noisy.readings[name] - exact.readings[name] for name in exact.readings])
    assert np.ptp(errors) < 1e-6
    assert 0.1 * SHARED < abs(errors.mean()) < 3 * SHARED


@pytest.mark.parametrize("as_single_sensors", [False, True])
def test_a_fit_estimates_one_offset(as_single_sensors):
    study = slab({"shared_offset": "unknown"}).set(q=FLUXES[1])
    exact = fem_oed.simulate(study)
    table = {"t": exact.times} | {name: values + 0.7 for name, values in exact.readings.items()}
    columns = {name: {"column": name, "unit": "K"} for name in exact.readings}
    study = study.replace(
        data=[{"table": table, "columns": columns}],
        fit={"estimate": ["k", "c"], "residuals": "white", "skip": 1.0},
        parameters={"k": 0.6, "c": 0.8e6},
    )
    if as_single_sensors:  # as `--plan` leaves them after a refined design
        (line,) = study.source["sensors"]
        shared = {key: value for key, value in line.items() if key != "along"}
        singles = [shared | {"name": f"probe[{i}]", "at": 0.01 * i} for i in range(CANDIDATES)]
        study = study.replace(sensors=singles)
    fitted = fem_oed.fit(study)

    assert list(fitted.sensor_estimates) == ["probe offset"]
    assert fitted.sensor_estimates["probe offset"].value == pytest.approx(0.7, abs=2e-3)
    fisher = dense_fisher(FLUXES[1], range(CANDIDATES), shared=1e3)
    expected = np.sqrt(np.diag(np.linalg.inv(fisher)))
    assert [fitted.estimates[n].std / TRUTH[n] for n in TRUTH] == pytest.approx(expected, 0.01)
    assert "probe offset" in str(fitted)


def test_verify_bears_out_the_prediction():
    verified = fem_oed.verify(slab({}, {"choose": 2, "experiments": 2}), runs=200)
    trial, best = verified.at_best["d"], verified.designs["d"].best
    for name in TRUTH:
        assert trial.predicted[name] == pytest.approx(best.std[name], 0.01)
        assert trial.rmse[name] == pytest.approx(best.std[name], 0.15)  # three standard errors
        assert trial.coverage[name] > 0.9


@pytest.mark.parametrize(
    ("sensor", "message"),
    [
        ({"shared_offset": -1}, r"shared_offset: expected a positive"),
        ({"shared_offset": "1 m"}, r"sensors\[0\].shared_offset"),
        ({"offset": "unknown"}, r"shared_offset: adds nothing"),
        ({"along": None, "at": 0.01, "offset": 0.1}, r"shared_offset: is the same as offset"),
    ],
)
def test_a_shared_offset_that_makes_no_sense_is_refused(sensor, message):
    with pytest.raises(fem_oed.InputError, match=message):
        fem_oed.design(slab(sensor))
