"""The answer of a search, with all that the later steps need to simulate at it or near it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from fem_oed.estimation.experiment import Experiment, Solve
from fem_oed.estimation.mesh_convergence import MAX_REFINEMENTS
from fem_oed.estimation.objective import Evaluation, Objective
from fem_oed.model import Failure
from fem_oed.stats import Linearisation


@dataclass(frozen=True, eq=False)
class Minimum:
    """A minimum to which a refit converged.

    Attributes:
        objective: What it is a minimum of.
        point: The estimates, with shape (unknown,).
        linearisation: The whitened residuals and their Jacobian there.
        last_evaluation: The refit's last one, with the discretisations, their errors and the
            events. It is a little off the point, because the last step needs no evaluation.
        iterations: How many it took to get there.
        bias: How far the discretisation may move the estimates, in standard errors.
    """

    objective: Objective
    point: np.ndarray
    linearisation: Linearisation
    last_evaluation: Evaluation
    iterations: int
    bias: float
    _solves_at_point: dict[Experiment, Solve] = field(default_factory=dict, init=False, repr=False)

    def evaluation_for(self, objective: Objective) -> Evaluation:
        """Evaluate an objective of the same unknowns at the point, on the same discretisations.

        Each experiment is solved at most once, however many objectives ask.
        """
        values = objective.by_name(self.point)
        solves = {}
        for experiment in objective.experiments:
            if experiment not in self._solves_at_point:
                nearby = self.last_evaluation.solves[experiment]
                self._solves_at_point[experiment] = nearby.at(values)
            solves[experiment] = self._solves_at_point[experiment]
        return Evaluation(self.point[None], solves)

    def fitted_readings(self) -> np.ndarray:
        """Return the model's value of each of the objective's readings, with shape (reading,)."""
        objective = self.objective
        residuals = objective.standardised(self.linearisation).residuals
        fitted = objective.measured.copy()
        for series in objective.series:
            fitted[series.rows] += series.probe.noise.std * residuals[series.rows]
        return fitted

    @property
    def estimated_error(self) -> float:
        """The largest estimated error of any experiment, in the tolerance's measure."""
        return max(solve.error for solve in self.last_evaluation.solves.values())

    @property
    def sensitivity_error(self) -> float:
        """The largest relative error that the Jacobian's columns may have."""
        return max(solve.sensitivity_error for solve in self.last_evaluation.solves.values())

    def finer_fishers(self) -> Iterator[np.ndarray]:
        """Yield the Fisher matrices at the point, on ever finer discretisations."""
        refinements = self.evaluation_for(self.objective).refinements()
        for evaluation in islice(refinements, MAX_REFINEMENTS):
            (linearisation,) = self.objective.linearise(evaluation)
            if isinstance(linearisation, Failure):
                return
            yield linearisation.fisher
