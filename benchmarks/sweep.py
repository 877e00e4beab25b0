"""The paper's sweeps on one core, beside CasADi with CVODES and if asked beside the paper's own method.

python benchmarks/sweep.py [--paper]
"""

import subprocess
import sys
import tempfile
import time

import numpy as np
from baselines import (
    CASES,
    CHEAPEST,
    CHEAPEST_FINITE_DIFFERENCES,
    REFERENCE,
    cvodes,
    finite_differences,
    fisher_error,
)
from measure import BUNDLED, timed

import fem_oed
from fem_oed.doe import Sweep, design_problems
from fem_oed.problem import bind
from fem_oed.runtime.job import Job
from fem_oed.workflows import ModelMaker

ROUNDS = 12


class Ours:
    """Each sensor's Fisher matrix, solved in the batches and to the demands of `fem-oed design`."""

    def __init__(self, name: str, job: Job) -> None:
        self.problem = bind(fem_oed.load(BUNDLED / f"{name}.toml"))
        self.sweep = Sweep(design_problems(self.problem), job, ModelMaker(job))

    def __call__(self, plans: np.ndarray) -> np.ndarray:
        sweep, tasks = self.sweep, self.sweep.tasks(plans)
        sensors, parts = range(len(sweep.model.request.sensors)), []
        for task in tasks:
            response = sweep.model.evaluate(sweep.cases(plans[task]))
            assert not response.failures, response.failures
            parts.append(response.fisher(sensors))
        return np.concatenate(parts)[np.argsort(np.concatenate(tasks))]


def compare(case: str, job: Job) -> None:
    plans, designs = CASES[case].plans, CASES[case].designs
    methods = {
        "fem-oed": Ours(f"paper_{case}", job),
        "CasADi and CVODES, compiled": cvodes(case, *CHEAPEST[case]),
    }
    # In turns, so that a busy spell of the machine falls on all alike.
    rounds = [
        {name: timed(lambda m=method: m(plans)) for name, method in methods.items()}
        for _ in range(ROUNDS)
    ]
    exact = cvodes(case, *REFERENCE[case])(plans)
    costs = {name: min(found[name][0] for found in rounds) / len(plans) for name in methods}
    errors = {name: fisher_error(rounds[0][name][1], exact, designs) for name in methods}
    if case == "heat" and "--paper" in sys.argv:
        name, method = (
            "finite differences and RK45",
            finite_differences(case, *CHEAPEST_FINITE_DIFFERENCES),
        )
        seconds, found = timed(lambda: method(plans[-30::3]))
        costs[name], errors[name] = seconds / 10, fisher_error(found, exact[-30::3], designs)
    print(f"{case}, {len(plans)} plans")
    for name, cost in costs.items():
        ratio = cost / costs["fem-oed"]
        print(
            f"  {name:34}{1e3 * cost:7.1f} ms a plan, {ratio:6.2f} of ours; worst error {errors[name]:.1e}"
        )


def whole_command(name: str) -> None:
    code = "import measure, fem_oed.cli as c; c.app(standalone_mode=False); print(measure.peak_megabytes())"
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        arguments = [
            sys.executable,
            "-c",
            code,
            "design",
            BUNDLED / f"{name}.toml",
            "--out",
            folder,
        ]
        done = subprocess.run(arguments, capture_output=True, check=True, cwd=sys.path[0])
    print(
        f"fem-oed design {name}.toml, with its report: {time.perf_counter() - began:.1f} s, {float(done.stdout):.0f} MB"
    )


if __name__ == "__main__":
    with Job(None) as job:
        compare("luikov", job)
        compare("heat", job)
    whole_command("paper_luikov")
