"""The solves of `design` without the rest of it, for the benchmarks that look at them alone."""

import numpy as np

import fem_oed
from fem_oed.doe import Sweep, design_problems
from fem_oed.problem import bind
from fem_oed.runtime import Job
from fem_oed.workflows import ModelMaker


def sweep_of(study: fem_oed.Study, job: Job) -> Sweep:
    """Return the sweep that `design` would make for a study, with its forms compiled."""
    return Sweep(design_problems(bind(study)), job, ModelMaker(job))


def sensor_fishers(sweep: Sweep, plans: np.ndarray) -> np.ndarray:
    """Return each sensor's Fisher matrix under each plan, solved in the batches of `design`.

    The result has shape (plan, sensor, parameter, parameter).
    """
    sensors = range(len(sweep.model.request.probes))
    tasks = sweep.tasks(plans)
    parts = []
    for task in tasks:
        response = sweep.model.evaluate(sweep.cases(plans[task]))
        if response.failures:
            raise RuntimeError(f"some plans failed: {response.failures}")
        parts.append(response.fisher(sensors))
    original_order = np.argsort(np.concatenate(tasks))
    return np.concatenate(parts)[original_order]
