"""What the solver returns, from the smallest part to the whole.

An `Attempt` is one solve of a batch on one `Discretisation`. A `Solution` is an attempt that was
accepted for some cases. `Solved` is the answer for all cases: their solutions, and a `FailedCase`
for each of the rest.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fem_oed.errors import RunError
from fem_oed.model import Events, Failure
from fem_oed.problem import Section
from fem_oed.solver.scheme import HIGH_ORDER, Scheme
from fem_oed.solver.stepping import Breakdown, StepSettings
from fem_oed.solver.trace import Trace, along_steps


@dataclass(frozen=True, eq=False)
class Discretisation:
    """A mesh, and how finely to step in time. It is a value, which any number of solves may share.

    Attributes:
        section: The mesh.
        steps: The settings of the step control.
        sizes: How far each field and tangent moved in an earlier solve, with shape (case, field,
            block), where one case may stand for all. They tighten the error control of the first
            steps. If they are None, the sizes are learnt on the way.
        natural_scales: For each parameter whose value is too small to have an effect, a change in
            it that has one; zero for the others. The shape is (tangent,), or it is a plain zero.
        scheme: The scheme that the mesh and the steps are meant for.
        first_work: The work of the first solve in this sequence of refinements. The budget for
            finer ones is a multiple of it.
        refinements: How many discretisations came before it. It sizes a reduced model's basis.
    """

    section: Section
    steps: StepSettings
    sizes: np.ndarray | None = None
    natural_scales: np.ndarray | float = 0.0
    scheme: Scheme = HIGH_ORDER
    first_work: float = 0.0
    refinements: int = 0

    def for_other_cases(self) -> "Discretisation":
        """Return the same mesh and settings, for cases that may be far from those solved so far."""
        return replace(self, sizes=None)


@dataclass(frozen=True, eq=False)
class Attempt:
    """One solve of a batch on one discretisation, with no check of its error.

    Attributes:
        trace: What the probes read. For a case that broke down it means nothing from then on.
        discretisation: What it was solved on, with the sizes that this solve found.
        indicator: The error indicator in space, relative to those sizes, with shape (case, cell).
        effects: How far the fields would move for a unit change in each parameter, relative to how
            far they do move, with shape (case, tangent).
        events: Each case's condensation and frost.
        breakdowns: The cases that did not reach the end, by their index in the batch.
    """

    trace: Trace
    discretisation: Discretisation
    indicator: np.ndarray
    effects: np.ndarray
    events: Sequence[Events]
    breakdowns: Mapping[int, Breakdown]

    @property
    def is_complete(self) -> np.ndarray:
        """Whether each case reached the end, with shape (case,)."""
        return ~np.isin(np.arange(self.trace.cases), list(self.breakdowns))

    def beside(self, other: "Attempt") -> "Attempt":
        """Return the readings, effects and breakdowns of two attempts, at this one's steps."""
        others = along_steps(other.trace.steps.interpolation(self.trace.times), other.trace.values)
        count = self.trace.cases
        return replace(
            self,
            trace=replace(self.trace, values=np.concatenate([self.trace.values, others], axis=1)),
            effects=np.vstack([self.effects, other.effects]),
            breakdowns={**self.breakdowns, **{count + i: b for i, b in other.breakdowns.items()}},
        )

    def take(self, cases: np.ndarray) -> "Attempt":
        """Return the attempt of some of the cases, numbered from zero in the order given."""
        sizes = np.asarray(self.discretisation.sizes)[cases]
        breakdowns = {
            position: self.breakdowns[case]
            for position, case in enumerate(cases.tolist())
            if case in self.breakdowns
        }
        return Attempt(
            trace=self.trace.take(cases),
            discretisation=replace(self.discretisation, sizes=sizes),
            indicator=self.indicator[cases],
            effects=self.effects[cases],
            events=[self.events[case] for case in cases],
            breakdowns=breakdowns,
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """Some cases that were solved to the end on one discretisation, so they share their steps.

    Attributes:
        cases: Their indices among the cases that the solver was given.
        attempt: The solve of just these cases, in that order.
        errors: Their estimated errors in the measure of the tolerance, with shape (case,). One
            above the tolerance means that meeting it would have cost too much. They are NaN after
            a single solve, which has nothing to be compared with.
    """

    cases: np.ndarray
    attempt: Attempt
    errors: np.ndarray

    @property
    def trace(self) -> Trace:
        """The readings and sensitivities of these cases."""
        return self.attempt.trace

    @property
    def discretisation(self) -> Discretisation:
        """The discretisation that these cases were solved on."""
        return self.attempt.discretisation


@dataclass(frozen=True, eq=False)
class FailedCase:
    """A case that could not be solved.

    Attributes:
        failure: The cause.
        trace: The readings up to the failure, if the case was solved alone and to the tolerance.
        may_be_wet: Whether the scheme for liquid water might solve it. Near saturation the
            high-order scheme fails in many ways.
        saturates: Whether the cause is that RH reached the top of its range.
    """

    failure: Failure
    trace: Trace | None = None
    may_be_wet: bool = False
    saturates: bool = False

    @classmethod
    def after(cls, breakdown: Breakdown, trace: Trace | None = None) -> "FailedCase":
        """Return the record of a case whose breakdown is final."""
        return cls(breakdown.failure, trace, breakdown.may_be_wet, breakdown.saturates)


@dataclass(frozen=True)
class Solved:
    """The solver's answer. Each case is either in one of the solutions or among the failures.

    Attributes:
        solutions: The solved cases, in groups that share a discretisation.
        failures: The other cases, by their index.
    """

    solutions: list[Solution] = field(default_factory=list)
    failures: dict[int, FailedCase] = field(default_factory=dict)

    @property
    def saturates(self) -> bool:
        """Whether any case failed because RH reached the top of its range."""
        return any(failed.saturates for failed in self.failures.values())

    def include(self, other: "Solved", indices: np.ndarray) -> None:
        """Add the answer for some of the cases, whose case i is case `indices[i]` here."""
        for solution in other.solutions:
            self.solutions.append(replace(solution, cases=indices[solution.cases]))
        for case, failed in other.failures.items():
            self.failures[int(indices[case])] = failed

    def errors(self, cases: int) -> np.ndarray:
        """Return the estimated error of each of so many cases. It is NaN where there is none."""
        errors = np.full(cases, np.nan)
        for solution in self.solutions:
            errors[solution.cases] = solution.errors
        return errors

    def events(self, cases: int) -> list[Events]:
        """Return the events of each of so many cases. A failed case has none."""
        found = [Events()] * cases
        for solution in self.solutions:
            for case, events in zip(solution.cases, solution.attempt.events, strict=True):
                found[case] = events
        return found

    def finest(self) -> Discretisation:
        """Return the finest discretisation of any solution, to solve further cases like these on.

        One for liquid water is preferred, since it also serves cases that stay below saturation.
        There must be at least one solution.
        """

        def coarseness(discretisation: Discretisation) -> tuple[bool, float]:
            return not discretisation.scheme.passes_saturation, discretisation.steps.accuracy

        finest = min((solution.discretisation for solution in self.solutions), key=coarseness)
        smallest_sizes = np.asarray(finest.sizes).min(axis=0, keepdims=True)
        return replace(finest, sizes=smallest_sizes)

    def only(self) -> Solution:
        """Return the solution, after a solve of one case.

        Raises:
            RunError: If the case failed.
        """
        if self.failures:
            raise RunError(f"the solve failed: {self.failures[0].failure.message}")
        return self.solutions[0]
