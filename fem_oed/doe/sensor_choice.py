"""Choose the best sensors and the best window under a plan, from each sensor's information.

Under a pilot's noise, the Godambe matrices of sensors do not add up. Their sum is a *surrogate*,
which is never less than the joint matrix. So the surrogate's optimum is a first choice and an upper
bound, and exchanges on the joint matrix improve that choice.

A shared offset needs no surrogate. It is one more nuisance parameter of matrices that do add up.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fem_oed.doe.design_problem import DesignProblem
from fem_oed.doe.plan_table import Choices
from fem_oed.doe.sensor_pool import SensorPool
from fem_oed.stats import (
    SandwichInformation,
    Selection,
    identifiable_subset,
    restrict,
    select_subset,
)

_PASSES = 2  # of `select_on_identifiable_part`

LEAST_IMPROVEMENT = 1e-9
"""An exchange must raise the log criterion by this much, so that round-off cannot make a cycle."""


@dataclass(frozen=True, eq=False)
class SensorSet:
    """The sensors that were chosen for one plan and one window.

    Attributes:
        sensors: Indices of the study's probes, with the installed ones first.
        fisher: Their relative matrices with the prior, of shape (sample, name, name).
        efficiency_bound: A lower bound on criterion(chosen) / criterion(best possible),
            from 0 to 1.
        merit: How many parameters they identify, and then the criterion on those. Larger is better.
    """

    sensors: list[int]
    fisher: np.ndarray
    efficiency_bound: float
    merit: tuple[int, float]


def select_on_identifiable_part[T](
    design: DesignProblem,
    fisher_of_all: np.ndarray,
    select: Callable[[list[int]], tuple[T, np.ndarray] | None],
    fixed: Sequence[int] = (),
) -> tuple[list[int], T | None]:
    """Make a selection that is judged only on the parameters which it can identify.

    A singular matrix has no useful criterion. So the selection is first judged on what all the
    candidates together could identify. If it identifies fewer itself, it is made again for those.

    Args:
        design: The design problem.
        fisher_of_all: The relative matrix of all the candidates together, at one sample.
        select: Takes the indices of the parameters to judge by. Returns the selection and its
            matrix at that sample, or None if there is no selection.
        fixed: Parameters of interest that are taken as known, besides the design's own.

    Returns:
        The parameters that were judged by, and the selection. They are an empty list and None if
        nothing can be identified.
    """
    free: list[int] = []
    selection, fisher = None, fisher_of_all
    for _ in range(_PASSES):
        identified = identifiable_subset(design.without_fixed(fisher, fixed), design.n_interest)
        if not identified or (free and len(identified) >= len(free)):
            break
        free = identified
        if (found := select(free)) is None:
            return free, None
        selection, fisher = found
    return free, selection


def exchange_sensors(
    pool: SensorPool,
    information: SandwichInformation,
    chosen: Sequence[int],
    log_criterion: Callable[[np.ndarray], np.ndarray],
) -> tuple[list[int], float]:
    """Replace one candidate at a time, as long as that improves the sensors' joint information.

    Args:
        pool: The sensors, and the spacing to keep.
        information: Shape (sensor of the pool, sample, name, name).
        chosen: The candidates to start from.
        log_criterion: Judges joint matrices of shape (..., sample, name, name).

    Returns:
        The candidates in rising order, and their log criterion.
    """
    chosen, everyone = list(chosen), np.arange(len(pool.candidates))
    value = float(log_criterion(information[pool.positions_of(chosen)].sum().effective_fisher))
    while True:
        best = chosen
        for leaving in chosen:
            staying = [candidate for candidate in chosen if candidate != leaving]
            conflicts = pool.spacing.conflicts(everyone[:, None], np.array(staying, dtype=int))
            subsets = [[*staying, int(entering)] for entering in everyone[~conflicts.any(axis=1)]]
            positions = np.array([pool.positions_of(subset) for subset in subsets])
            values = log_criterion(information[positions].sum(axis=1).effective_fisher)
            if values.max() > value + LEAST_IMPROVEMENT:
                best, value = subsets[values.argmax()], float(values.max())
        if best is chosen:
            return sorted(chosen), value
        chosen = best


def joint_efficiency_bound(surrogate_bound: float, surrogate: float, joint: float) -> float:
    """Turn a bound on the surrogate's efficiency into one on the joint matrix's.

    Args:
        surrogate_bound: The efficiency bound of the choice that the surrogate led to.
        surrogate: The surrogate's log criterion for that choice.
        joint: The true log criterion of the final choice.
    """
    return min(surrogate_bound * float(np.exp(joint - surrogate)), 1.0)


def choose_sensors(
    design: DesignProblem,
    information: SandwichInformation,
    *,
    samples: slice | None = None,
    count: int | None = None,
    best_log_values: np.ndarray | None = None,
    fixed: Sequence[int] = (),
) -> SensorSet | None:
    """Choose the best sensors of a design's pool.

    Args:
        design: The design problem.
        information: Shape (sensor of the pool, sample, parameter, parameter).
        samples: Those to judge by. The default is the design's `judged_samples`.
        count: How many candidates to choose. The default is the design's own number.
        best_log_values: Each judged sample's best, for a maximin criterion.
        fixed: Parameters of interest that are taken as known, besides the design's own.

    Returns:
        The sensors, or None if so many cannot keep the spacing.
    """
    pool, n_interest = design.pool, design.n_interest
    judged = samples or design.judged_samples
    size = pool.count if count is None else count
    relative = information.map(design.relative)
    prior = design.with_offset_priors(design.base_information)
    base = prior + relative[: len(pool.installed)].sum().effective_fisher
    candidates = relative[len(pool.installed) :].effective_fisher

    def select(free: list[int]) -> tuple[Selection, np.ndarray] | None:
        criterion = design.criterion(len(free), best_log_values)
        selection = select_subset(
            restrict(candidates[:, judged], free, n_interest),
            size,
            criterion,
            base=restrict(base[judged], free, n_interest),
            spacing=pool.spacing,
        )
        if selection is None:
            return None
        surrogate = (base + candidates[selection.indices].sum(axis=0))[judged]
        if not relative.has_excess:
            return selection, surrogate[0]

        def log_criterion(joint: np.ndarray) -> np.ndarray:
            return criterion(restrict(prior[judged] + joint, free, n_interest))

        indices, value = exchange_sensors(
            pool, relative[:, judged], selection.indices, log_criterion
        )
        if size == 1 or size >= len(candidates) - 1:
            bound = 1.0  # Every subset is one exchange away, so all have been tried.
        else:
            surrogate_value = float(criterion(restrict(surrogate, free, n_interest)))
            bound = joint_efficiency_bound(selection.efficiency_bound, surrogate_value, value)
        return Selection(indices, bound), (base + candidates[indices].sum(axis=0))[judged][0]

    fisher_of_all = (base + candidates.sum(axis=0))[judged][0]
    free, selection = select_on_identifiable_part(design, fisher_of_all, select, fixed)
    if free and selection is None:
        return None
    # If nothing can be identified, any sensors are as good as any others.
    chosen = selection.indices if selection else list(range(size))
    positions = pool.positions_of(chosen)
    own = design.without_shared_offsets(relative[positions].sum().effective_fisher)
    fisher = design.base_information + own
    value = 0.0
    if free:
        criterion = design.criterion(len(free), best_log_values)
        value = float(criterion(restrict(fisher[judged], free, n_interest)))
    return SensorSet(
        sensors=pool.installed + [pool.candidates[i] for i in chosen],
        fisher=fisher,
        efficiency_bound=selection.efficiency_bound if selection else 1.0,
        merit=(len(free), value),
    )


def choose_for_each_plan(
    design: DesignProblem,
    by_window: Iterable[SandwichInformation],
    plans: int,
    best_log_values: np.ndarray | None = None,
) -> Choices:
    """Choose the best window and sensors under each of some plans.

    Args:
        design: The design problem.
        by_window: The information within each of its windows, with shape
            (plan, sensor of the pool, sample, parameter, parameter).
        plans: How many there are.
        best_log_values: Each judged sample's best, for a maximin criterion.
    """
    choices = _blank_choices(design, plans)
    robust_samples = choices.tailored.shape[1]
    if not design.has_choices:
        (information,) = by_window
        choices.fisher[:] = design.posterior_information(information.sum(axis=1).effective_fisher)
        choices.tailored[:] = choices.for_guess[:] = choices.fisher[:, :robust_samples]
        return choices

    merits: dict[tuple[int, int | None], tuple[int, float]] = {}

    def is_best_so_far(found: SensorSet, plan: int, sample: int | None) -> bool:
        if (plan, sample) in merits and found.merit <= merits[plan, sample]:
            return False
        merits[plan, sample] = found.merit
        return True

    for (start, _), information in zip(design.windows, by_window, strict=True):
        for plan in range(plans):
            found = choose_sensors(design, information[plan], best_log_values=best_log_values)
            if found and is_best_so_far(found, plan, None):
                choices.fisher[plan] = found.fisher
                choices.sensors[plan] = found.sensors
                choices.efficiency_bound[plan] = found.efficiency_bound
                choices.window_start[plan] = start
            for sample in range(robust_samples):
                found = choose_sensors(design, information[plan], samples=slice(sample, sample + 1))
                if found and is_best_so_far(found, plan, sample):
                    choices.tailored[plan, sample] = found.fisher[sample]
                    if sample == 0:
                        choices.for_guess[plan] = found.fisher
    return choices


def _blank_choices(design: DesignProblem, plans: int) -> Choices:
    """Return choices of the first sensors in the pool, with no information."""
    pool, size, samples = design.pool, len(design.names), len(design.samples)
    robust_samples = samples if design.entry.robust else 0
    return Choices(
        fisher=np.zeros((plans, samples, size, size)),
        sensors=np.tile(pool.installed + pool.candidates[: pool.count], (plans, 1)),
        efficiency_bound=np.ones(plans),
        window_start=np.zeros(plans),
        tailored=np.zeros((plans, robust_samples, size, size)),
        for_guess=np.zeros((plans, robust_samples, size, size)),
        by_sensor=np.empty((plans, 0)),
    )
