"""Keep a costly solve in a journal, so that a fit which was interrupted retraces its steps without solving."""

import hashlib
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fem_oed.runtime import Journal
from fem_oed.solver.solution import Attempt, Level

_LEAST_SECONDS = 0.2
_MOST_BYTES_A_SECOND = 20e6  # beyond this, solving again is as quick as a shared disk


@dataclass(frozen=True)
class Replay:
    """For one experiment of a fit."""

    journal: Journal
    name: str

    def attempt(self, level: Level, inputs: object, solve: Callable[[], Attempt]) -> Attempt:
        """What `solve` gives, which depends on nothing but the level and the inputs."""
        given = (self.name, repr(level.section), replace(level, section=None), inputs)  # type: ignore[arg-type]
        with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
            key = "solve-" + hashlib.sha256(repr(given).encode()).hexdigest()
        if kept := self.journal.read(key):
            return replace(kept, level=replace(kept.level, section=level.section))
        began = time.monotonic()
        attempt = solve()
        seconds = time.monotonic() - began
        if seconds >= _LEAST_SECONDS and attempt.trace.values.nbytes < _MOST_BYTES_A_SECOND * max(
            seconds, 1
        ):
            self.journal.write(key, replace(attempt, level=replace(attempt.level, section=None)))  # type: ignore[arg-type]
        return attempt
