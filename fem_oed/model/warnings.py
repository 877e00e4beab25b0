"""The sentences that tell the user of a missed tolerance, or of an event in a simulation."""

import numpy as np

from fem_oed.model.outcomes import Events
from fem_oed.problem import Problem


def tolerance_warnings(problem: Problem, errors: np.ndarray, what: str) -> list[str]:
    """Return a warning if any plan's estimated error is above the study's tolerance.

    Args:
        problem: The study.
        errors: The estimated error of each plan.
        what: The outputs whose error it is, such as "readings".
    """
    tolerance = problem.study.model.tolerance
    missed = errors[errors > tolerance]
    if not len(missed):
        return []
    plans = f" for {len(missed):,} of {len(errors):,} plans" if len(errors) > 1 else ""
    up_to = "up to " if len(missed) > 1 else ""
    return [
        f"The tolerance of {tolerance:g} could not be met at a sensible cost{plans}: "
        f"the estimated error of the {what} is {up_to}{missed.max():.2g}."
    ]


def event_warnings(events: Events, subject: str = "The wall") -> list[str]:
    """Return a warning for each event of one case. Each begins with the `subject`."""
    warnings = []
    if events.condensation:
        warnings.append(
            f"{subject} has condensation, first at {events.condensation}. "
            "The condensate is stored, and can dry out."
        )
    if events.frost:
        warnings.append(
            f"{subject} freezes while wet, first at {events.frost}. "
            "The model has no ice, and takes that water as liquid."
        )
    return warnings
