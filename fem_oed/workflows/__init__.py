"""The commands that stand beside design and estimation, or that join the two.

simulation.py   `simulate`: one plan's readings. It is the shortest use of a model: start here
trial_run.py    `check`: a study's cost and accuracy, from a few trial plans
monte_carlo.py  `verify`: fits to synthetic experiments, against the errors that a design predicts
replicates.py   the synthetic experiments of one plan, and their fits
models.py       `ModelMaker`, which chooses the model for a problem
mesh_refinement.py  the mesh of a detail of blocks, which is chosen before any command starts
results.py      what the three commands return
"""

from fem_oed.workflows.mesh_refinement import Purpose, with_refined_mesh
from fem_oed.workflows.models import ModelMaker, model_signature
from fem_oed.workflows.monte_carlo import verify
from fem_oed.workflows.results import (
    CheckOutcome,
    MonteCarloSummary,
    SimulationOutcome,
    VerifyOutcome,
)
from fem_oed.workflows.simulation import simulate, simulation_request
from fem_oed.workflows.trial_run import check

__all__ = [
    "CheckOutcome",
    "ModelMaker",
    "MonteCarloSummary",
    "Purpose",
    "SimulationOutcome",
    "VerifyOutcome",
    "check",
    "model_signature",
    "simulate",
    "simulation_request",
    "verify",
    "with_refined_mesh",
]
