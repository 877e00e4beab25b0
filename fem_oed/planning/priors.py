"""What is known of the parameters before the experiment: sigmas, an earlier fit, and ranges to sample."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from fem_oed.errors import InputError, at
from fem_oed.study.schema import Robust
from fem_oed.study.stored import read_result
from fem_oed.study.study import Study


def prior(study: Study, file: str | None, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The values of all parameters, and the information already held on those named."""
    values = {name: float(parameter.value) for name, parameter in study.parameters.items()}
    information = np.diag([(study.parameters[name].sigma or np.inf) ** -2 for name in names])
    if file is not None:
        with at(f"prior: {file}"):
            estimates, fitted, covariance = read_result(study.locate(file), "fit", _estimates)
            if not estimates.keys() & values.keys():
                raise InputError("it estimates none of this study's parameters")
            values |= {name: value for name, value in estimates.items() if name in values}
            # The fit's covariance replaces a sigma, which that fit has already counted.
            shared = [name for name in names if name in fitted]
            here, there = ([order.index(name) for name in shared] for order in (list(names), fitted))
            covariance = covariance[np.ix_(there, there)]
            information[np.ix_(here, here)] = _inverse(covariance)
    return np.array(list(values.values())), information


def _inverse(covariance: np.ndarray) -> np.ndarray:
    with contextlib.suppress(np.linalg.LinAlgError):
        if np.isfinite(covariance).all():
            root = np.linalg.inv(np.linalg.cholesky(covariance))
            return root.T @ root
    raise InputError("its covariance is not positive definite")


def _estimates(result: Any) -> tuple[dict[str, float], list[str], np.ndarray]:
    """A fit's values, the parameters that it identified, and their covariance."""
    estimates = {name: float(estimate["value"]) for name, estimate in result["estimates"].items()}
    fitted = list(result["covariance"]["parameters"])
    covariance = np.array(result["covariance"]["matrix"], dtype=float).reshape(len(fitted), len(fitted))
    return estimates, fitted, covariance


def sample_ranges(study: Study, centre: np.ndarray, robust: Robust) -> np.ndarray:
    """Values spread over every parameter's range; those without one stay at `centre`: (sample, parameter)."""
    from scipy.stats import qmc

    ranged = {i: parameter.range for i, parameter in enumerate(study.parameters.values()) if parameter.range}
    if not ranged:
        raise InputError("robust: no parameter has a range to sample")
    if robust.method == "halton":  # its first point is the corner of the box
        cube = qmc.Halton(len(ranged), scramble=False).fast_forward(1 + robust.seed).random(robust.samples)
    else:
        cube = qmc.LatinHypercube(len(ranged), rng=robust.seed).random(robust.samples)
    samples = np.tile(centre, (robust.samples, 1))
    samples[:, list(ranged)] = qmc.scale(cube, *np.array(list(ranged.values()), dtype=float).T)
    return samples
