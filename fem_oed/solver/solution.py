"""What the solver returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fem_oed.errors import RunError
from fem_oed.model import Events
from fem_oed.problem import PdeProblem, Section
from fem_oed.solver.stepping import Failure, StepSettings
from fem_oed.solver.trace import Trace


@dataclass(frozen=True, eq=False)
class Level:
    """A discretisation: a mesh, and how finely to step."""

    section: Section
    steps: StepSettings
    sizes: np.ndarray | None = None
    """(case, field, block): how far each moved in an earlier solve. Without them, that is learnt on the way."""
    natural_scales: np.ndarray | float = 0.0
    """(tangent,): for a parameter whose value is too small to matter, a change in it that does; otherwise zero."""
    is_wet: bool = False
    """Whether it is for the method that goes through saturation."""
    first_work: float = 0.0
    """What the first level cost. Finer ones are budgeted against it."""


@dataclass(frozen=True, eq=False)
class Attempt:
    """One solve of some cases on one level. A failed case's trace means nothing from the time of its failure."""

    trace: Trace
    level: Level
    """With the sizes that this solve found."""
    indicator: np.ndarray
    """(case, cell): the error in space, relative to those sizes."""
    effects: np.ndarray
    """(case, tangent): how far the fields would move for a unit of each parameter, relative to how far they do."""
    cautions: Sequence[Events]
    failures: Mapping[int, Failure]

    def take(self, cases: np.ndarray) -> "Attempt":
        """The part that concerns some of the cases."""
        level = replace(self.level, sizes=np.asarray(self.level.sizes)[cases])
        failures = {
            i: self.failures[case] for i, case in enumerate(cases.tolist()) if case in self.failures
        }
        cautions = [self.cautions[case] for case in cases]
        return Attempt(
            self.trace.take(cases),
            level,
            self.indicator[cases],
            self.effects[cases],
            cautions,
            failures,
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """Cases that were solved to the end, on one level."""

    cases: np.ndarray
    attempt: Attempt
    errors: np.ndarray
    """(case,): estimated, in the tolerance's measure. Above the tolerance, it could not be had at a sensible cost.
    NaN where a level was given, and nothing was compared."""

    @property
    def trace(self) -> Trace:
        """What the probes read."""
        return self.attempt.trace

    @property
    def level(self) -> Level:
        """What they were solved on."""
        return self.attempt.level


@dataclass(frozen=True, eq=False)
class Failed:
    """A case that could not be solved."""

    reason: str
    trace: Trace | None = None
    """Up to the failure, where the case was solved alone."""
    may_be_wet: bool = False
    """Whether the method for liquid water might solve it: near saturation, high orders fail in many ways."""
    saturates: bool = False
    """Whether saturation is the very reason."""


@dataclass(frozen=True)
class Solved:
    """Each case is either in one of the `parts`, or among the `failures`."""

    parts: list[Solution] = field(default_factory=list)
    failures: dict[int, Failed] = field(default_factory=dict)

    def errors(self, cases: int) -> np.ndarray:
        """Each case's estimated error; NaN where there is none."""
        errors = np.full(cases, np.nan)
        for part in self.parts:
            errors[part.cases] = part.errors
        return errors

    def cautions(self, cases: int) -> list[Events]:
        """Of each case."""
        found = [Events()] * cases
        for part in self.parts:
            for case, cautions in zip(part.cases, part.attempt.cautions, strict=True):
                found[case] = cautions
        return found

    def finest(self) -> Level:
        """A level that serves cases like these."""
        level = min(
            (part.level for part in self.parts),
            key=lambda level: (not level.is_wet, level.steps.accuracy),
        )
        return replace(level, sizes=np.asarray(level.sizes).min(axis=0, keepdims=True))

    def only(self) -> Solution:
        """The solution of a single case."""
        if self.failures:
            raise RunError(f"the solve failed: {self.failures[0].reason}")
        return self.parts[0]


def tolerance_warnings(problem: PdeProblem, errors: np.ndarray, what: str) -> list[str]:
    """A warning, if any plan's estimated error is above the tolerance."""
    tolerance = problem.study.model.tolerance
    missed = errors[errors > tolerance]
    if not len(missed):
        return []
    plans = f" for {len(missed):,} of {len(errors):,} plans" if len(errors) > 1 else ""
    return [
        f"The tolerance of {tolerance:g} could not be met at a sensible cost{plans}: "
        f"the estimated error of the {what} is {'up to ' if len(missed) > 1 else ''}{missed.max():.2g}."
    ]


def caution_warnings(cautions: Events, subject: str = "The wall") -> list[str]:
    """Sentences about one case."""
    warnings = []
    if cautions.condensation:
        warnings.append(
            f"{subject} has condensation, first at {cautions.condensation}. The condensate is stored, and can dry out."
        )
    if cautions.frost:
        warnings.append(
            f"{subject} freezes while wet, first at {cautions.frost}. "
            "The model has no ice, and takes that water as liquid."
        )
    return warnings
