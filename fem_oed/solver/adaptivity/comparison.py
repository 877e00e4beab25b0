"""How far two solves of the same cases differ, in the measure that the tolerance is stated in.

That measure is relative, and depends on what is required:

- For a series of readings or sensitivities, it is the norm of the difference over the series' norm.
- For a Fisher matrix, it is the difference in any entry F_ij over sqrt(F_ii F_jj).
- For the extremes of a field with limits, it is the difference over the field's range, with more
  allowed far from a limit.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from fem_oed.model import Requirement
from fem_oed.solver.adaptivity.norms import SquaredNorms, squared_norms
from fem_oed.solver.adaptivity.resolution import ROUND_OFF
from fem_oed.solver.request import SolverRequest
from fem_oed.solver.trace import Trace

_TINY = np.finfo(float).tiny

# A candidate sensor with less than this share of the best one's information will not be chosen. Its
# error is measured against that share, and not against its own information.
_MINOR_CANDIDATE = 0.01

# An extreme far from every limit may be off by the smaller of these.
_SHARE_OF_MARGIN = 0.25  # of its distance from the nearest limit
_SHARE_OF_RANGE = 0.01  # of the field's range

# A tangent is nothing but discretisation error if it is both faint and still falling.
_FAINT = 0.003  # of the largest tangent, each per 100 % of its parameter
_STILL_FALLING = 0.4  # of itself, in one refinement


@dataclass(frozen=True, eq=False)
class Differences:
    """The largest relative differences between two solves. Each has shape (case,).

    Attributes:
        required: In all that must meet the tolerance: Fisher matrices, other series and extremes.
        sensitivities: In the series of sensitivities from which those Fisher matrices are made.
    """

    required: np.ndarray
    sensitivities: np.ndarray


def compare(
    coarse: Trace,
    fine: Trace,
    request: SolverRequest,
    tolerance: float,
    least_sizes: np.ndarray | None = None,
) -> Differences:
    """Measure how far two traces of the same cases differ.

    Args:
        coarse: The less accurate trace.
        fine: The more accurate one, to which the differences are relative.
        request: What both were solved for. Only what it requires is compared.
        tolerance: The tolerance, to which an allowance for noise or for a far limit is scaled.
        least_sizes: As for `squared_norms`.

    Returns:
        The differences, each divided by its requirement's slack. One that is not a number counts as
        infinite.
    """
    with np.errstate(all="ignore"):
        norms = squared_norms(coarse, fine, request, least_sizes)
        if request.information:
            fisher = _fisher_matrices(fine, request)
            fisher_change = fisher - _fisher_matrices(coarse, request)
        required = [_extremes_difference(coarse, fine, request, tolerance)]
        sensitivities = [np.zeros(fine.cases)]

        for requirement, block_sets in _grouped_by_probes(request).items():
            by_block = _series_differences(norms, requirement, tolerance).T / requirement.slack
            is_required_entry = np.zeros((len(request.tangents), len(request.tangents)), dtype=bool)
            for blocks in block_sets:
                includes_reading = 0 in blocks
                if includes_reading or not request.information:
                    required.extend(by_block[blocks])
                else:
                    sensitivities.extend(by_block[blocks])
                    tangents = np.array(blocks, dtype=int) - 1
                    is_required_entry[np.ix_(tangents, tangents)] = True
            if is_required_entry.any():
                by_entry = _fisher_differences(fisher_change, fisher, requirement)
                required.append(by_entry[:, is_required_entry].max(axis=1) / requirement.slack)
    return Differences(_largest(required), _largest(sensitivities))


def clear_vanishing_tangents(coarse: Trace, fine: Trace, request: SolverRequest) -> None:
    """Set each tangent that is nothing but discretisation error to zero, in both traces.

    An example is that of a thick sample's uptake of water by its porosity. The relative error of
    such a tangent would never fall.
    """
    with np.errstate(all="ignore"):
        norms = squared_norms(coarse, fine, request)
    sizes = np.sqrt(norms.series.sum(axis=1))[:, 1:]  # (case, tangent)
    changes = np.sqrt(norms.difference.sum(axis=1))[:, 1:]
    # The round-off is in inverse proportion to each parameter's scale, so these are comparable.
    scaled_sizes = sizes / fine.round_off[0, 1:]
    is_faint = scaled_sizes < _FAINT * scaled_sizes.max(axis=1, keepdims=True, initial=0)
    is_still_falling = changes > _STILL_FALLING * sizes
    for case, tangent in np.argwhere(is_faint & is_still_falling):
        coarse.values[:, case, :, 1 + tangent] = 0.0
        fine.values[:, case, :, 1 + tangent] = 0.0


def _grouped_by_probes(request: SolverRequest) -> dict[Requirement, list[list[int]]]:
    """Gather requirements that differ only in their blocks, so that each group is measured once."""
    groups = defaultdict(list)
    for requirement in request.requirements:
        shared = replace(requirement, probes=tuple(requirement.probes), blocks=())
        groups[shared].append(list(requirement.blocks))
    return groups


def _largest(differences: list[np.ndarray]) -> np.ndarray:
    """Return the largest of several differences in each case, where NaN counts as infinite."""
    return np.asarray(np.nan_to_num(np.max(differences, axis=0), nan=np.inf, posinf=np.inf))


def _select(requirement: Requirement, values: np.ndarray) -> np.ndarray:
    """Take a requirement's probes from (case, probe, ...), and sum them if they count together."""
    values = values.take(requirement.probes, axis=1)
    return values.sum(axis=1, keepdims=True) if requirement.summed else values


def _reference_sizes(sizes: np.ndarray) -> np.ndarray:
    """Return the squared sizes, (case, probe, block), that errors are measured against."""
    of_minor_candidates = _MINOR_CANDIDATE * sizes.max(axis=1, keepdims=True)
    return np.maximum(sizes, of_minor_candidates) + _TINY


def _series_differences(
    norms: SquaredNorms, requirement: Requirement, tolerance: float
) -> np.ndarray:
    """Return the relative difference in the series of the worst probe, as (case, block)."""
    floors = (
        norms.resolution + (requirement.negligible_share_of_noise / tolerance) ** 2 * norms.noise
    )
    sizes = np.maximum(_select(requirement, norms.series), _select(requirement, floors))
    relative = np.sqrt(_select(requirement, norms.difference) / _reference_sizes(sizes))
    return np.asarray(relative.max(axis=1, initial=0))


def _fisher_matrices(trace: Trace, request: SolverRequest) -> np.ndarray:
    """Return the matrices (case, probe, tangent, tangent), with zeros where none is required."""
    assert request.information is not None
    probes = request.required_probes
    tangents = len(request.tangents)
    matrices = np.zeros((trace.cases, len(request.probes), tangents, tangents))
    matrices[:, probes] = request.information(trace, probes)
    return matrices


def _fisher_differences(
    change: np.ndarray, fisher: np.ndarray, requirement: Requirement
) -> np.ndarray:
    """Return |change_ij| / sqrt(F_ii F_jj) of the worst probe, as (case, tangent, tangent)."""
    diagonal = _select(requirement, np.einsum("...ii->...i", fisher))
    has_information = diagonal > 0
    weights = has_information / np.sqrt(_reference_sizes(diagonal))
    relative = np.abs(_select(requirement, change)) * weights[..., :, None] * weights[..., None, :]
    return np.asarray(relative.max(axis=1, initial=0))


def _extremes_difference(
    coarse: Trace, fine: Trace, request: SolverRequest, tolerance: float
) -> np.ndarray:
    """Return the largest difference in an extreme, scaled so that what is allowed is the tolerance.

    An extreme near a limit must meet the tolerance, and one far from all limits need not.
    """
    largest = np.zeros(fine.cases)
    for name, limits in request.limits.items():
        extremes = fine.range(name)  # (case, side)
        span = np.ptp(extremes, axis=1, keepdims=True)
        margin = np.abs(extremes[:, None] - np.array(limits)).min(axis=1)
        allowed_if_far = np.minimum(_SHARE_OF_MARGIN * margin, _SHARE_OF_RANGE * span)
        allowed = np.maximum(tolerance * span, allowed_if_far)
        allowed += ROUND_OFF * np.abs(extremes) + _TINY
        share_of_allowed = np.abs(extremes - coarse.range(name)) / allowed
        largest = np.maximum(largest, tolerance * share_of_allowed.max(axis=1))
    return largest
