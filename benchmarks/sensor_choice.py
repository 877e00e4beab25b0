"""Choose 5 of 2,000 candidates under each plan of the board: the efficiency bound, and the cost.

python benchmarks/sensor_choice.py
"""

from mpi4py import MPI

import numpy as np
from measure import bundled, timed

import fem_oed
from fem_oed.doe import Sweep, design_problems
from fem_oed.doe.sensor_choice import choose_sensors
from fem_oed.problem import bind
from fem_oed.runtime import Job
from fem_oed.study import plan_grid
from fem_oed.workflows import ModelMaker


def board(criterion: str, spacing: str | None) -> fem_oed.Study:
    """Return the bundled board at one power, with 2,000 candidates to choose five from."""
    line = {"from": "0 cm", "to": "9.9 cm", "count": 2000}
    design = {
        "name": "five",
        "estimate": ["c", "k0", "k1"],
        "choose": 5,
        "criterion": criterion,
        "spacing": spacing,
    }
    study = bundled("board").set(power="60 W/m^2").change("sensors[0].along", line)
    return study.replace(designs=[design])


def table_row(criterion: str, spacing: str | None) -> str:
    """Return the bounds over all plans, and the processor time of each step for one plan."""
    study = board(criterion, spacing)
    plans = plan_grid(study)
    (problem,) = design_problems(bind(study))
    with Job(MPI.COMM_SELF) as job:
        sweep = Sweep([problem], job, ModelMaker(job))
        solving, response = timed(lambda: sweep.model.evaluate(sweep.cases(plans)))
        summing, fishers = timed(
            lambda: sweep.information(0, response, problem.pool.sensors, problem.windows[0])
        )
        choosing, choices = timed(
            lambda: [choose_sensors(problem, fishers[plan]) for plan in range(len(plans))]
        )
    bounds = [choice.efficiency_bound for choice in choices if choice]
    solve_ms, fisher_ms, choice_ms = 1e3 * np.array([solving, summing, choosing]) / len(plans)
    return (
        f"{criterion:10}{spacing or 'none':8}{min(bounds):12.3f}{np.median(bounds):8.3f}"
        f"{solve_ms:10.0f}{fisher_ms:11.0f}{choice_ms:11.0f}{choosing / solving:16.2f}"
    )


def main() -> None:
    print("criterion spacing  least bound  median  solve ms  Fisher ms  choice ms  choice / solve")
    for spacing in (None, "5 mm"):
        for criterion in "DAE":
            print(table_row(criterion, spacing), flush=True)


if __name__ == "__main__":
    main()
