"""Design of experiments: find the plan and the sensors that will determine the parameters best.

A *plan* gives each of the study's variables a value. A *sample* is one set of values of the
parameters: sample 0 is the best guess, and a robust design adds more. The package simulates every
plan under every sample, chooses sensors by their Fisher matrices, ranks the plans by the design
criterion, and improves the best ones by local optimisation. It knows the simulation only as a
`model.Model`, and takes its statistics from `stats`.

A plan's score is the mean over the samples of log Φ(prior + ΣF), or its worst log efficiency. Φ is
the criterion, and the sum runs over the chosen sensors. The matrices are scaled to relative errors,
and the nuisance parameters are marginalised.

Start with `design` in driver.py, which takes these steps in order:

    1. The problem       design_problem.py, with sensor_pool.py, prior.py and reparametrisation.py
    2. The plans         plans.py
    3. The sweep         sweep.py fills a plan_table.py. sensor_choice.py picks sensors and windows
                         while each batch is in memory, so plans are simulated again if the rank
                         falls or the design is maximin.
                         pilot_noise.py allows for the noise that an earlier fit found
    4. The scores        feasibility.py and scoring.py
    5. The rank          numerical_rank.py tells which parameters can be separated at all
    6. The optimum       search/ first adds free programmes to the table. optimum.py then takes the
                         best, with robust.py, multi_experiment.py and offset_bound.py. It searches
                         the continuous variables only with `refine = true`
    7. A closer look     best_plans.py, for diagnostics.py, required_duration.py and mesh_error.py
    8. The result        results.py, filled in by ranking.py, with the words of reasons.py
"""

from fem_oed.doe.best_plans import sensors_of_plan
from fem_oed.doe.design_problem import DesignProblem, design_problems
from fem_oed.doe.driver import design
from fem_oed.doe.plan_table import PlanTable
from fem_oed.doe.plans import plans_of
from fem_oed.doe.results import (
    DesignOutcome,
    Diagnostics,
    EvaluatedDesign,
    OptimalDesign,
    PlannedExperiment,
    Ranking,
    Robustness,
    SearchSummary,
    Target,
)
from fem_oed.doe.sweep import Sweep

__all__ = [
    "DesignOutcome",
    "DesignProblem",
    "Diagnostics",
    "EvaluatedDesign",
    "OptimalDesign",
    "PlanTable",
    "PlannedExperiment",
    "Ranking",
    "Robustness",
    "SearchSummary",
    "Sweep",
    "Target",
    "design",
    "design_problems",
    "plans_of",
    "sensors_of_plan",
]
