"""What is known of the parameters before the experiment: sigmas, an earlier fit, and ranges to sample."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from fem_oed.errors import InputError, at
from fem_oed.estimation.results import EstimatedNoise
from fem_oed.io import read_result
from fem_oed.runtime import seeded
from fem_oed.study import Robust, Study


@dataclass(frozen=True, eq=False)
class Prior:
    """What a design starts from."""

    values: np.ndarray
    """Of all parameters."""
    information: np.ndarray
    """On those that the design names."""
    noise: tuple[EstimatedNoise, ...]
    """What an earlier fit found of its sensors' errors."""


def prior(study: Study, file: str | None, names: Sequence[str], *, with_noise: bool) -> Prior:
    """From the study's sigmas, and from a fit's result if there is a `file`."""
    noise: tuple[EstimatedNoise, ...] = ()
    values = {name: float(parameter.value) for name, parameter in study.parameters.items()}
    information = np.diag([(study.parameters[name].sigma or np.inf) ** -2 for name in names])
    if file is not None:
        with at(f"prior: {file}"):
            pick = partial(_estimates, with_noise=with_noise)
            estimates, fitted, covariance, noise = read_result(study.locate(file), "fit", pick)
            if not estimates.keys() & values.keys():
                raise InputError("it estimates none of this study's parameters")
            values |= {name: value for name, value in estimates.items() if name in values}
            # The fit's covariance replaces a sigma, which that fit has already counted.
            shared = [name for name in names if name in fitted]
            here, there = (
                [order.index(name) for name in shared] for order in (list(names), fitted)
            )
            covariance = covariance[np.ix_(there, there)]
            information[np.ix_(here, here)] = _inverse(covariance)
    return Prior(np.array(list(values.values())), information, noise)


def _inverse(covariance: np.ndarray) -> np.ndarray:
    with contextlib.suppress(np.linalg.LinAlgError):
        if np.isfinite(covariance).all():
            root = np.linalg.inv(np.linalg.cholesky(covariance))
            return root.T @ root
    raise InputError("its covariance is not positive definite")


def _estimates(
    result: Any, with_noise: bool
) -> tuple[dict[str, float], list[str], np.ndarray, tuple[EstimatedNoise, ...]]:
    """A fit's values, the parameters that it identified, their covariance, and the noise that it found."""
    estimates = {name: float(estimate["value"]) for name, estimate in result["estimates"].items()}
    fitted, matrix = list(result["covariance"]["parameters"]), result["covariance"]["matrix"]
    entries = result.get("noise", {}).values() if with_noise else ()
    noise = tuple(TypeAdapter(EstimatedNoise).validate_python(entry) for entry in entries)
    if result.get("noise_model") == "white" and not all(each.as_stated for each in noise):
        matrix = result["covariance"]["under_noise"]
    return estimates, fitted, np.array(matrix, dtype=float).reshape(len(fitted), len(fitted)), noise


def sample_ranges(study: Study, centre: np.ndarray, robust: Robust) -> np.ndarray:
    """Values spread over every parameter's range; those without one stay at `centre`: (sample, parameter)."""
    from scipy.stats import qmc

    ranged = {
        i: parameter.range
        for i, parameter in enumerate(study.parameters.values())
        if parameter.range
    }
    if not ranged:
        raise InputError("robust: no parameter has a range to sample")
    if robust.method == "halton":  # its first point is the corner of the box
        cube = (
            qmc.Halton(len(ranged), scramble=False)
            .fast_forward(1 + robust.seed)
            .random(robust.samples)
        )
    else:
        cube = qmc.LatinHypercube(len(ranged), **seeded(robust.seed)).random(robust.samples)
    samples = np.tile(centre, (robust.samples, 1))
    samples[:, list(ranged)] = qmc.scale(cube, *np.array(list(ranged.values()), dtype=float).T)
    return samples
