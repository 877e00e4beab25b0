"""Find a baseline's fastest setting within the tolerance.

python benchmarks/tune_baselines.py luikov
python benchmarks/tune_baselines.py heat [--finite-differences]
"""

import argparse
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import product
from time import process_time

import numpy as np
from baselines import REFERENCE, Setting, Sweep, cvodes, finite_differences
from paper_cases import CASES, Array, Case, fisher_error
from threadpoolctl import threadpool_limits

TOLERANCE = 1e-3
TIMED_PLANS = 10


def grid(
    resolutions: list[int], reltols: list[float], abstols: list[float], intervals: list[int]
) -> list[Setting]:
    """Return every combination of the values."""
    return [Setting(*values) for values in product(resolutions, reltols, abstols, intervals)]


CVODES_GRIDS = {
    "luikov": grid(
        [8, 9, 10, 11], [1e-4, 3e-5, 1e-5, 3e-6, 1e-6], [3e-6, 1e-6, 3e-7, 1e-7, 3e-8], [100, 160]
    ),
    "heat": grid(
        [6, 7, 8, 9], [1e-3, 1e-4, 1e-5, 1e-6], [1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 3e-8], [160, 240]
    ),
}
FINITE_DIFFERENCE_GRID = grid([28, 32, 36], [1e-4, 1e-5], [1e-6], [240])


def ms_per_plan(sweep: Sweep, plans: Array) -> float:
    start = process_time()
    sweep(plans)
    return 1e3 * (process_time() - start) / len(plans)


def cheapest(
    build: Callable[..., Sweep], settings: Iterable[Setting], case: Case, reference: Array
) -> Setting:
    """Return the fastest setting that keeps the tolerance on every plan.

    The settings are screened and timed on a few plans, and then tried on all, the fastest first.
    """
    sample = np.linspace(len(case.plans) - 1, 0, TIMED_PLANS, dtype=int).tolist()
    hardest: list[int] = []

    def holds(sweep: Sweep, indices: Iterable[int]) -> bool:
        # A plan that defeated one setting is tried first on the others.
        for index in dict.fromkeys([*hardest, *indices]):
            error = fisher_error(sweep(case.plans[[index]]), reference[[index]], case.designs)
            if np.isnan(error) or error > TOLERANCE:
                hardest.insert(0, index)
                return False
        return True

    sweeps = {setting: build(*setting) for setting in settings}
    costs = {
        setting: ms_per_plan(sweep, case.plans[sample])
        for setting, sweep in sweeps.items()
        if holds(sweep, sample)
    }
    for setting in sorted(costs, key=costs.__getitem__):
        if holds(sweeps[setting], reversed(range(len(case.plans)))):
            return setting
    raise SystemExit(f"no setting in the grid is within {TOLERANCE}")


def report(label: str, sweep: Sweep, case: Case, reference: Array) -> None:
    start = process_time()
    fisher = sweep(case.plans)
    cost = 1e3 * (process_time() - start) / len(case.plans)
    error = fisher_error(fisher, reference, case.designs)
    print(f"{label}: {cost:.2f} ms a plan, error {error:.1e}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument(
        "--finite-differences", action="store_true", help="tune the paper's method (heat only)"
    )
    arguments = parser.parse_args()
    name = arguments.case
    if arguments.finite_differences and name != "heat":
        parser.error("--finite-differences needs the heat case")
    case = CASES[name]
    if arguments.finite_differences:
        # Explicit steps are slow, so keep every third plan at the largest amplitude, ending on the
        # highest frequency.
        case = replace(case, plans=case.plans[-28::3])
    reference = cvodes(name, *REFERENCE[name])(case.plans)

    if arguments.finite_differences:
        setting = cheapest(
            partial(finite_differences, name), FINITE_DIFFERENCE_GRID, case, reference
        )
        report(str(setting), finite_differences(name, *setting), case, reference)
    else:
        # Compiling takes seconds a setting and does not change the steps, so the search skips it.
        setting = cheapest(partial(cvodes, name, jit=False), CVODES_GRIDS[name], case, reference)
        report(f"{setting}, interpreted", cvodes(name, *setting, jit=False), case, reference)
        report(f"{setting}, compiled", cvodes(name, *setting), case, reference)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
