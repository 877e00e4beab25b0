"""What a solver is asked to compute, and how accurately."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fem_oed.model import Requirement
from fem_oed.problem import Probe
from fem_oed.solver.trace import Trace


@dataclass(frozen=True)
class SolverRequest:
    """The probes to read, the parameters to differentiate by, and what must meet the tolerance.

    Attributes:
        tangents: The names of the parameters whose sensitivities are wanted. The sensitivity to
            parameter i is block 1 + i of a trace.
        probes: What to read, and where.
        requirements: Which readings and sensitivities must meet the tolerance.
        limits: The fields whose extremes are wanted, each with some pairs of a lower and an upper
            limit. An extreme is resolved the better, the nearer it is to a limit.
        information: A function of a trace and the indices of some probes, which returns their
            Fisher matrices with shape (case, probe, tangent, tangent). If it is given, a
            requirement on sensitivities alone is a requirement on these matrices.
    """

    tangents: tuple[str, ...]
    probes: tuple[Probe, ...]
    requirements: tuple[Requirement, ...] = ()
    limits: Mapping[str, Sequence[tuple[float, float]]] = field(default_factory=dict)
    information: Callable[[Trace, Sequence[int]], np.ndarray] | None = None

    @property
    def required_probes(self) -> list[int]:
        """The indices of the probes that any requirement names, in rising order."""
        return sorted({probe for requirement in self.requirements for probe in requirement.probes})
