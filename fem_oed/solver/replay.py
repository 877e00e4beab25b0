"""Keep costly solves in a checkpoint, so that an interrupted fit need not repeat them."""

import hashlib
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem_oed.runtime import Checkpoint
from fem_oed.solver.solution import Attempt, Discretisation

_LEAST_SECONDS = 0.2  # a quicker solve is not worth a file
_MAX_BYTES_PER_SECOND = 20e6  # beyond this, solving again is as quick as reading a shared disk


@dataclass(frozen=True)
class Replay:
    """The kept solves of one experiment of a fit.

    Attributes:
        checkpoint: Where they are kept. Several experiments may share it.
        name: What tells this experiment from the others.
    """

    checkpoint: Checkpoint
    name: str

    def attempt(
        self, discretisation: Discretisation, inputs: object, solve: Callable[[], Attempt]
    ) -> Attempt:
        """Return the kept result of a solve, or else run the solve, and keep it if it was costly.

        Args:
            discretisation: What is solved on.
            inputs: All else that the result depends on. Its `repr` must tell it from other inputs.
            solve: The solve itself.
        """
        key = self._key(discretisation, inputs)
        if kept := self.checkpoint.read(key):
            return _with_section(kept, discretisation.section)
        began = time.monotonic()
        attempt = solve()
        seconds = time.monotonic() - began
        is_small = attempt.trace.values.nbytes < _MAX_BYTES_PER_SECOND * max(seconds, 1)
        if seconds >= _LEAST_SECONDS and is_small:
            # The mesh may be large, and whoever reads the record has it already.
            self.checkpoint.write(key, _with_section(attempt, None))
        return attempt

    def _key(self, discretisation: Discretisation, inputs: object) -> str:
        """Return a digest of everything that a solve depends on."""
        settings = {**vars(discretisation), "section": repr(discretisation.section)}
        with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
            text = repr((self.name, settings, inputs))
        return "solve-" + hashlib.sha256(text.encode()).hexdigest()


def _with_section(attempt: Attempt, section: Any) -> Attempt:
    return replace(attempt, discretisation=replace(attempt.discretisation, section=section))
