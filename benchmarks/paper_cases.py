"""The two studies of Berger, Dutykh and Mendes, stated without fem_oed, and a measure of error."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]
type CaseName = Literal["luikov", "heat"]
type Design = tuple[Sequence[int], Sequence[int]]  # indices of its sensors, and of its parameters


@dataclass(frozen=True)
class Case:
    """One of the paper's studies."""

    parameters: dict[str, float]
    duration: float
    plans: Array  # (plan, variable); the last variable runs fastest
    depths: tuple[float, ...]  # each field has a sensor at each
    designs: dict[str, Design]


# In the coupled study: the sensors of temperature and of vapour pressure, and the parameters of
# moisture.
_U = (0, 1, 2)
_V = (3, 4, 5)
_MOISTURE = (3, 4, 5, 6)


def _single_parameter_designs() -> dict[str, Design]:
    """Return the coupled study's designs for one parameter, from sensors on the driven face."""
    designs: dict[str, Design] = {}
    for index, name in enumerate(["c10", "d10", "d11"]):
        designs[f"{name} from u"] = ([_U[0]], [index])
    for index, name in zip(_MOISTURE, ["c20", "c21", "d20", "d21"], strict=True):
        designs[f"{name} from u"] = ([_U[0]], [index])
        designs[f"{name} from v"] = ([_V[0]], [index])
        designs[f"{name} from uv"] = ([_U[0], _V[0]], [index])
    return designs


CASES: dict[CaseName, Case] = {
    "heat": Case(
        parameters={"c": 10.9, "k0": 1.0, "k1": 0.12},
        duration=28.3,
        plans=np.array(list(product([0.2, 0.4, 0.6, 0.8, 1.0], np.geomspace(1e-3, 1.0, 30)))),
        depths=(0.0, 0.25, 0.5, 0.75),
        designs={"c": ([0], [0]), "k0": ([0], [1]), "k1": ([0], [2]), "all": ([0], [0, 1, 2])},
    ),
    "luikov": Case(
        parameters={
            "c10": 1.0,
            "d10": 0.05,
            "d11": 0.005,
            "c20": 2.0,
            "c21": 6.0,
            "d20": 1.0,
            "d21": 0.4,
        },
        duration=6000.0,
        plans=np.array(list(product(np.geomspace(1e-5, 1.5e-3, 20), repeat=2))),
        depths=(0.0, 0.2, 0.4),
        designs={
            **_single_parameter_designs(),
            "all from uv": (_U + _V, range(7)),
            "moisture from u": (_U, _MOISTURE),
            "moisture from v": (_V, _MOISTURE),
            "moisture from uv": ([0, 1, 3, 4], _MOISTURE),
            "thermal from u": ([0, 1], [0, 1, 2]),
        },
    ),
}


def design_fisher(fisher: Array, design: Design) -> Array:
    """Add up a design's sensors, and keep its parameters.

    `fisher` has shape (plan, sensor, parameter, parameter), and the result has no axis of sensors.
    """
    sensors, parameters = map(list, design)
    return fisher[:, sensors].sum(axis=1)[:, parameters][:, :, parameters]


def fisher_error(fisher: Array, reference: Array, designs: dict[str, Design]) -> float:
    """Return the largest |F_ij - R_ij| / sqrt(R_ii R_jj) of any design and plan, or NaN."""
    errors = []
    for design in designs.values():
        exact = design_fisher(reference, design)
        scale = np.sqrt(np.einsum("pii->pi", exact))
        error = np.abs(design_fisher(fisher, design) - exact)
        errors.append(np.max(error / (scale[:, :, None] * scale[:, None, :])))
    return float(np.max(errors))
