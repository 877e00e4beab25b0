"""The two studies of Berger, Dutykh and Mendes, stated without fem_oed, and the error measure of the benchmarks."""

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
    parameters: dict[str, float]
    duration: float
    plans: Array  # (plan, variable); the last variable runs fastest
    depths: tuple[float, ...]  # each field has a sensor at each
    designs: dict[str, Design]


_U, _V = (0, 1, 2), (3, 4, 5)
_MOISTURE = (3, 4, 5, 6)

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
            **{
                f"{name} from u": ([0], [index]) for index, name in enumerate(["c10", "d10", "d11"])
            },
            **{
                f"{name} from {fields}": (sensors, [index])
                for index, name in zip(_MOISTURE, ["c20", "c21", "d20", "d21"], strict=True)
                for fields, sensors in {"u": [0], "v": [3], "uv": [0, 3]}.items()
            },
            "all from uv": (_U + _V, range(7)),
            "moisture from u": (_U, _MOISTURE),
            "moisture from v": (_V, _MOISTURE),
            "moisture from uv": ([0, 1, 3, 4], _MOISTURE),
            "thermal from u": ([0, 1], [0, 1, 2]),
        },
    ),
}


def design_fisher(fisher: Array, design: Design) -> Array:
    """(plan, sensor, parameter, parameter) to the design's (plan, parameter, parameter)."""
    sensors, parameters = map(list, design)
    return fisher[:, sensors].sum(axis=1)[:, parameters][:, :, parameters]


def fisher_error(fisher: Array, reference: Array, designs: dict[str, Design]) -> float:
    """The largest |F_ij - R_ij| / sqrt(R_ii R_jj) over designs and plans; NaN if any entry is."""
    errors = []
    for design in designs.values():
        exact = design_fisher(reference, design)
        scale = np.sqrt(np.einsum("pii->pi", exact))
        errors.append(
            np.abs(design_fisher(fisher, design) - exact) / (scale[:, :, None] * scale[:, None, :])
        )
    return float(np.max([error.max() for error in errors]))
