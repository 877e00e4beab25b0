"""What a solve is asked for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fem_oed.model import Requirement
from fem_oed.problem import Probe
from fem_oed.solver.trace import Trace


@dataclass(frozen=True)
class SolverRequest:
    """The probes to read, the parameters to differentiate by, and what must be accurate."""

    tangents: tuple[str, ...]
    probes: tuple[Probe, ...]
    demands: tuple[Requirement, ...]
    limits: Mapping[str, Sequence[tuple[float, float]]] = field(default_factory=dict)
    """Fields whose extremes are wanted, with the limits against which they must be accurate."""
    information: Callable[[Trace, Sequence[int]], np.ndarray] | None = None
    """Gives some probes' Fisher matrices, (case, probe, tangent, tangent). With it, a demand on tangents alone
    is a demand on those."""

    @property
    def demanded(self) -> list[int]:
        """The probes that some demand is on."""
        return sorted({probe for demand in self.demands for probe in demand.probes})
