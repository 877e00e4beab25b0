"""The paper's sweeps on one core, beside CasADi with CVODES, and beside the paper's own method.

python benchmarks/sweep.py [--paper]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from functools import partial

from baselines import CHEAPEST, CHEAPEST_FINITE_DIFFERENCES, REFERENCE, cvodes, finite_differences
from measure import BUNDLED, bundled, peak_megabytes, timed
from paper_cases import CASES, CaseName, fisher_error
from solves import sensor_fishers, sweep_of

from fem_oed.runtime import Job

ROUNDS = 12
OURS = "fem-oed"
# The paper's explicit steps are slow, so they solve only every third plan at the largest amplitude.
SOME_HEAT_PLANS = slice(-30, None, 3)


def compare(name: CaseName, job: Job, *, with_finite_differences: bool = False) -> None:
    """Print each method's time for a plan, and its worst error against a much finer solve."""
    case = CASES[name]
    exact = cvodes(name, *REFERENCE[name])(case.plans)
    methods = {
        OURS: partial(sensor_fishers, sweep_of(bundled(f"paper_{name}"), job)),
        "CasADi and CVODES, compiled": cvodes(name, *CHEAPEST[name]),
    }
    costs = dict.fromkeys(methods, float("inf"))
    errors = {}
    # The methods take turns, so that a busy spell of the machine falls on all alike.
    for _ in range(ROUNDS):
        for title, method in methods.items():
            seconds, fishers = timed(partial(method, case.plans))
            costs[title] = min(costs[title], seconds / len(case.plans))
            errors[title] = fisher_error(fishers, exact, case.designs)
    if with_finite_differences:
        title = "finite differences and RK45"
        method = finite_differences(name, *CHEAPEST_FINITE_DIFFERENCES)
        seconds, fishers = timed(partial(method, case.plans[SOME_HEAT_PLANS]))
        costs[title] = seconds / len(fishers)
        errors[title] = fisher_error(fishers, exact[SOME_HEAT_PLANS], case.designs)

    print(f"{name}, {len(case.plans)} plans")
    for title, cost in costs.items():
        print(
            f"  {title:34}{1e3 * cost:7.1f} ms a plan, {cost / costs[OURS]:6.2f} of ours; "
            f"worst error {errors[title]:.1e}",
            flush=True,
        )


def time_whole_command(name: str) -> None:
    """Print the wall time and the peak memory of `fem-oed design` on a bundled study."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "fem_oed", "design", BUNDLED / f"{name}.toml"]
        began = time.perf_counter()
        process = subprocess.Popen([*command, "--out", folder], stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    megabytes = peak_megabytes(usage)
    print(f"fem-oed design {name}.toml, with its report: {seconds:.1f} s, {megabytes:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paper", action="store_true", help="also time the paper's own method")
    arguments = parser.parse_args()
    # This comes first because a child's peak memory starts from that of its parent.
    time_whole_command("paper_luikov")
    with Job(None) as job:
        compare("luikov", job)
        compare("heat", job, with_finite_differences=arguments.paper)


if __name__ == "__main__":
    main()
