"""What is known of the parameters before the experiment: sigmas, a pilot fit, and ranges."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from fem_oed.errors import InputError, at
from fem_oed.estimation import EstimatedNoise
from fem_oed.io import read_result
from fem_oed.runtime import seeded
from fem_oed.study import Robust, Study


@dataclass(frozen=True, eq=False)
class Prior:
    """A Gaussian prior.

    Attributes:
        values: The best guess of each of the study's parameters.
        information: The inverse covariance of the parameters that the design names.
        noise: What a pilot fit found of its sensors' errors.
    """

    values: np.ndarray
    information: np.ndarray
    noise: tuple[EstimatedNoise, ...] = ()


@dataclass(frozen=True, eq=False)
class _PilotFit:
    """What a design reads from a fit's result. The covariance is that of the `identified`."""

    estimates: dict[str, float]
    identified: list[str]
    covariance: np.ndarray
    noise: tuple[EstimatedNoise, ...]


def prior_of(study: Study, file: str | None, names: Sequence[str], *, with_noise: bool) -> Prior:
    """Return the prior from the study's sigmas, and from a pilot fit if there is one.

    Args:
        study: The study.
        file: The pilot fit's result, or None.
        names: The parameters that the information is wanted on.
        with_noise: Whether to take over the noise that the pilot fit found.
    """
    values = {name: float(parameter.value) for name, parameter in study.parameters.items()}
    sigmas = np.array([study.parameters[name].sigma or np.inf for name in names], dtype=float)
    information = np.diag(sigmas**-2)
    if file is None:
        return Prior(np.array(list(values.values())), information)

    with at(f"prior: {file}"):
        pilot = read_result(study.locate(file), "fit", partial(_pilot_fit, with_noise=with_noise))
        if not pilot.estimates.keys() & values.keys():
            raise InputError("it estimates none of this study's parameters")
        # The fit's covariance replaces a sigma, which that fit has counted already.
        shared = [name for name in names if name in pilot.identified]
        here = [names.index(name) for name in shared]
        there = [pilot.identified.index(name) for name in shared]
        information[np.ix_(here, here)] = _inverse(pilot.covariance[np.ix_(there, there)])
    guesses = [pilot.estimates.get(name, value) for name, value in values.items()]
    return Prior(np.array(guesses), information, pilot.noise)


def _inverse(covariance: np.ndarray) -> np.ndarray:
    if np.isfinite(covariance).all():
        with contextlib.suppress(np.linalg.LinAlgError):
            inverse_factor = np.linalg.inv(np.linalg.cholesky(covariance))
            return inverse_factor.T @ inverse_factor
    raise InputError("its covariance is not positive definite")


def _pilot_fit(result: Any, *, with_noise: bool) -> _PilotFit:
    estimates = {name: float(estimate["value"]) for name, estimate in result["estimates"].items()}
    identified = list(result["covariance"]["parameters"])
    entries = result.get("noise", {}).values() if with_noise else ()
    noise = tuple(TypeAdapter(EstimatedNoise).validate_python(entry) for entry in entries)
    # A fit that was told to trust the stated noise also stores the covariance under what it found.
    was_overconfident = result.get("noise_model") == "white" and any(
        not each.as_stated for each in noise
    )
    matrix = result["covariance"]["under_noise" if was_overconfident else "matrix"]
    covariance = np.array(matrix, dtype=float).reshape(len(identified), len(identified))
    return _PilotFit(estimates, identified, covariance, noise)


def sample_ranges(study: Study, guess: np.ndarray, robust: Robust) -> np.ndarray:
    """Spread samples over the parameters' ranges, by a Halton sequence or a Latin hypercube.

    The samples are uniform on a linear scale, however wide a range is. A pilot fit's covariance
    plays no part in them.

    Returns:
        An array of shape (sample, parameter). A parameter without a range stays at its `guess`.
    """
    from scipy.stats import qmc  # It is slow to load.

    parameters = enumerate(study.parameters.values())
    ranges = {i: parameter.range for i, parameter in parameters if parameter.range}
    if not ranges:
        raise InputError("robust: no parameter has a range to sample")
    if robust.method == "halton":
        halton = qmc.Halton(len(ranges), scramble=False)
        halton.fast_forward(1 + robust.seed)  # Its first point is the corner of the box.
        cube = halton.random(robust.samples)
    else:
        cube = qmc.LatinHypercube(len(ranges), **seeded(robust.seed)).random(robust.samples)
    low, high = np.array(list(ranges.values()), dtype=float).T
    samples = np.tile(guess, (robust.samples, 1))
    samples[:, list(ranges)] = qmc.scale(cube, low, high)
    return samples
