"""Parameter estimation: from readings to estimates, with their uncertainty and a test of the fit.

The method is weighted nonlinear least squares. The *unknowns* are the parameters to estimate,
followed by the sensors' nuisance parameters, and a *point* gives each of them a value. The *cost*
is the sum of the squared residuals, each whitened by its sensor's stated noise, plus a term for
each Gaussian prior. The package knows the simulation only as a `model.Model`, and takes its
statistics from `stats`.

Start with `fit` in driver.py, which takes these steps in order:

    1. The objective     setup.py joins the studies, with readings.py and parameters.py, into an
                         objective.py. Each study is one experiment.py
    2. The multistart    multistart.py descends from several starts on a coarse discretisation,
                         by descent.py, in the scales of coordinates.py
    3. The minimum       search.py refits the best ends by mesh_convergence.py, and looks further
                         if they leave a doubt. The answer is a minimum.py
    4. The outliers      outliers.py finds them, and repeats steps 2 and 3 without them
    5. The verdict       verdict.py tests the residuals, and score_tests.py names likely causes
    6. The intervals     confidence_intervals.py, with residual_noise.py, profile_likelihood.py and
                         delta_method.py. predicted_flows.py adds the flows that were not measured.
                         mesh_bias.py says how far a user's mesh may bias the estimates
    7. The prediction    prediction.py, for the readings that were held out
    8. The result        results.py, with the words of fit_warnings.py

An optimiser needs a smooth cost, so each descent holds the discretisation fixed. That is passed as
a value, inside an `Evaluation`, and the objective itself never changes:

    evaluation = objective.evaluate(objective.guess)    # chooses the discretisation
    descents = descend(objective, evaluation, starts)   # keeps it
"""

from fem_oed.estimation.descent import DescentResult, descend
from fem_oed.estimation.driver import fit
from fem_oed.estimation.experiment import make_experiment, name_prefixes
from fem_oed.estimation.objective import Evaluation, Objective, make_objective
from fem_oed.estimation.parameters import unknown_of
from fem_oed.estimation.results import (
    Cause,
    Estimate,
    EstimatedNoise,
    FitOutcome,
    Outlier,
    OverweightedSensor,
    Prediction,
    Residuals,
    Verdict,
)
from fem_oed.estimation.setup import objective_of_studies

__all__ = [
    "Cause",
    "DescentResult",
    "Estimate",
    "EstimatedNoise",
    "Evaluation",
    "FitOutcome",
    "Objective",
    "Outlier",
    "OverweightedSensor",
    "Prediction",
    "Residuals",
    "Verdict",
    "descend",
    "fit",
    "make_experiment",
    "make_objective",
    "name_prefixes",
    "objective_of_studies",
    "unknown_of",
]
