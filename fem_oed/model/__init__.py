"""The interface between the statistics and any simulation.

Design and estimation know a simulation only as a `Model`. A model is made for a `Request`, which
names the sensors to read and the parameters to differentiate by. `Model.evaluate` takes a batch of
*cases*, each a row of values of the study's parameters and variables, and returns a `Response`:

    model = make_model(problem, request)
    response = model.evaluate(problem.cases(plans))    # to the study's tolerance
    response.at(times, sensors)                        # readings and sensitivities
    response.fisher(sensors)                           # a Fisher matrix for each case and sensor

An optimiser needs a smooth function, so it holds the discretisation fixed, as a value:

    nearby = model.evaluate(other_cases, response.discretisation)

Errors are stated in *the tolerance's measure*, which is relative. For a series it is the norm of
the error over the norm of the series. For a Fisher matrix it is the largest error of an entry F_ij
over sqrt(F_ii F_jj).

No method changes the model. Two models implement the interface: `solver.FiniteElementModel`, and
`simulator.SimulatorModel` for a user's own function. The second is the short one to read first.

    interface.py      `Model` and `Discretisation`: start here
    response.py       `Response`, with the Fisher matrix that follows from its sensitivities
    request.py        `Request` and `Requirement`
    nuisances.py      a sensor's unknowns, its offsets and its position, and their elimination
    quadrature.py     the integral over time, for a sensor that is read continuously
    outcomes.py       failures, events, envelopes and whole fields
    spatial_error.py  the error in space on a mesh, and the warning about it
    warnings.py       the sentences that report a missed tolerance or an event
"""

from fem_oed.model.interface import Discretisation, Model, ModelFactory
from fem_oed.model.nuisances import (
    SensorNuisance,
    eliminate_nuisances,
    marginalise_with_priors,
    nuisances_of,
    place_shared_offset,
)
from fem_oed.model.outcomes import Envelope, Events, Failure, FailureKind, Frames
from fem_oed.model.quadrature import Quadrature
from fem_oed.model.request import Request, Requirement
from fem_oed.model.response import WHOLE_EXPERIMENT, Response, Window
from fem_oed.model.spatial_error import (
    NOTABLE_IN_INFORMATION,
    NOTABLE_IN_READINGS,
    SpatialComparison,
    SpatialError,
    WithSpatialError,
    spatial_warnings,
    worst_spatial_error,
)
from fem_oed.model.warnings import event_warnings, tolerance_warnings

__all__ = [
    "NOTABLE_IN_INFORMATION",
    "NOTABLE_IN_READINGS",
    "WHOLE_EXPERIMENT",
    "Discretisation",
    "Envelope",
    "Events",
    "Failure",
    "FailureKind",
    "Frames",
    "Model",
    "ModelFactory",
    "Quadrature",
    "Request",
    "Requirement",
    "Response",
    "SensorNuisance",
    "SpatialComparison",
    "SpatialError",
    "Window",
    "WithSpatialError",
    "eliminate_nuisances",
    "event_warnings",
    "marginalise_with_priors",
    "nuisances_of",
    "place_shared_offset",
    "spatial_warnings",
    "tolerance_warnings",
    "worst_spatial_error",
]
