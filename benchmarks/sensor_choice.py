"""Choose 5 of 2,000 candidates under each plan of the board study: the certificate, and the cost beside the solve's.

python benchmarks/sensor_choice.py
"""

import time
from pathlib import Path

from mpi4py import MPI

import numpy as np

import fem_oed
from fem_oed.doe import Sweep, design_problems
from fem_oed.doe.sensor_choice import choose_sensors
from fem_oed.problem import bind
from fem_oed.runtime.job import Job
from fem_oed.study.design_space import plan_grid
from fem_oed.workflows import ModelMaker

BOARD = fem_oed.load(Path(fem_oed.__file__).parent / "studies" / "board.toml").set(power="60 W/m^2")


def measure(criterion: str, spacing: str | None) -> str:
    """A row of the table. Times are processor time per plan."""
    sensor = BOARD.source["sensors"][0] | {"along": {"from": "0 cm", "to": "9.9 cm", "count": 2000}}
    design = {
        "name": "five",
        "estimate": ["c", "k0", "k1"],
        "choose": 5,
        "criterion": criterion,
        "spacing": spacing,
    }
    problem = bind(BOARD.replace(sensors=[sensor], designs=[design]))
    (question,) = design_problems(problem)
    plans = plan_grid(problem.study)
    with Job(MPI.COMM_SELF, 1, None) as job:
        sweep = Sweep([question], job, ModelMaker(job))
        marks = [time.process_time()]
        response = sweep.model.evaluate(sweep.cases(plans))
        marks.append(time.process_time())
        matrices = sweep.information(0, response, question.pool.sensors, question.windows[0])
        marks.append(time.process_time())
        bounds = [
            choice.efficiency_bound
            for plan in range(len(plans))
            if (choice := choose_sensors(question, matrices[plan]))
        ]
        marks.append(time.process_time())
    solve, fisher, choose = 1e3 * np.diff(marks) / len(plans)
    return (
        f"{criterion:10}{spacing or 'none':8}{min(bounds):12.3f}{np.median(bounds):8.3f}"
        f"{solve:10.0f}{fisher:11.0f}{choose:11.0f}{choose / solve:16.2f}"
    )


if __name__ == "__main__":
    print("criterion spacing  least bound  median  solve ms  Fisher ms  choice ms  choice / solve")
    for spacing in (None, "5 mm"):
        for criterion in "DAE":
            print(measure(criterion, spacing), flush=True)
