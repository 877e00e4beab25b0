"""Constants, single steps and square waves: where the search for a free programme starts."""

import itertools
import math
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from fem_oed.problem import PlacedProgramme, Problem

_CONSTANTS = 7  # levels, spread over the range
_STEP_LEVELS = 4  # from and to which a step goes
_SWITCHES = 5  # times at which it does so
_AMPLITUDES = (1.0, 0.6, 0.3)  # of the range
_HALF_PERIODS = (1 / 3, 1 / 4, 1 / 6, 1 / 12)  # of the duration

# How many profiles of each shape are tried. There are fewer if the other variables make many plans.
_MOST_PROFILES = 80
_FEWEST_PROFILES = 8
_MOST_PLANS = 1200
_SAME_LEVEL = 1e-9  # of the range


class Shape(IntEnum):
    """The shape of a programme. The value counts its changes of level, up to two."""

    CONSTANT = 0
    SINGLE_STEP = 1
    OTHER = 2


def free_programmes(problem: Problem) -> list[PlacedProgramme]:
    """Return the programmes whose levels the design is to find."""
    return [each for each in problem.programmes.values() if each.is_free]


def with_simple_programmes(problem: Problem, plans: np.ndarray) -> np.ndarray:
    """Return each of the plans under each of some constants, single steps and square waves."""
    programmes, rng = free_programmes(problem), np.random.default_rng(0)
    most = int(np.clip(_MOST_PLANS // len(plans), _FEWEST_PROFILES, _MOST_PROFILES))
    constants = [_allowed(each, _constants(each)) for each in programmes]
    found = _combinations(constants, most, rng)
    for profiles_of in (_single_steps, _square_waves):
        pools = [_allowed(each, profiles_of(each)) for each in programmes]
        for pool, own_constants in zip(pools, constants, strict=True):
            # With several programmes, some may stay constant while the others move.
            if len(programmes) > 1 or not pool:
                pool += own_constants
        found += _combinations(pools, most, rng)
    levels = np.unique(found, axis=0)
    joined = np.repeat(plans, len(levels), axis=0)
    columns = [i for each in programmes for i in each.columns]
    joined[:, columns] = np.tile(levels, (len(plans), 1))
    return joined


def _combinations(
    pools: Sequence[list[np.ndarray]], most: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Join one profile from each programme's pool: in every way, or in `most` random ways."""
    if math.prod(map(len, pools)) <= most:
        return [np.concatenate(profiles) for profiles in itertools.product(*pools)]
    shuffled = [[pool[i] for i in np.resize(rng.permutation(len(pool)), most)] for pool in pools]
    return [np.concatenate(profiles) for profiles in zip(*shuffled, strict=True)]


def _allowed(placed: PlacedProgramme, profiles: Sequence[np.ndarray]) -> list[np.ndarray]:
    return [placed.nearest_allowed(profile) for profile in profiles]


def _constants(placed: PlacedProgramme) -> list[np.ndarray]:
    levels = placed.programme.levels or np.linspace(*placed.programme.ends, _CONSTANTS)
    return [np.full(len(placed.columns), level) for level in levels]


def _single_steps(placed: PlacedProgramme) -> list[np.ndarray]:
    count, allowed = len(placed.columns), placed.programme.levels
    levels = np.linspace(*placed.programme.ends, _STEP_LEVELS)
    if allowed and len(allowed) <= _CONSTANTS:
        levels = np.array(allowed)
    switches = np.unique(np.linspace(0, count, _SWITCHES + 2).round())[1:-1]
    return [
        np.where(np.arange(count) < switch, before, after)
        for before, after in itertools.permutations(levels, 2)
        for switch in switches
    ]


def _square_waves(placed: PlacedProgramme) -> list[np.ndarray]:
    """Return waves that stand on the bottom of the range, and waves about its middle."""
    (low, high), count = placed.programme.ends, len(placed.columns)
    waves = []
    for amplitude, half_period, phase in itertools.product(_AMPLITUDES, _HALF_PERIODS, (0, 1)):
        height = amplitude * (high - low)
        intervals_per_half = max(round(half_period * count), 1)
        is_high = (np.arange(count) // intervals_per_half + phase) % 2
        for foot in {low, (low + high - height) / 2}:
            waves.append(foot + height * is_high)
    return waves


def with_other_switches(problem: Problem, plan: np.ndarray) -> np.ndarray:
    """Return a plan of single steps, and the plans with each step in turn at other times."""
    plans = [plan]
    for each in free_programmes(problem):
        count = len(each.columns)
        before, after = plan[each.columns][[0, -1]]
        for switch in np.unique(np.linspace(1, count, _MOST_PROFILES).round()):
            other = plan.copy()
            step = np.where(np.arange(count) < switch, before, after)
            other[each.columns] = each.nearest_allowed(step)
            plans.append(other)
    return np.array(plans)


def shapes_of(problem: Problem, plans: np.ndarray) -> np.ndarray:
    """Return each plan's `Shape`. Where `max_change` makes a ramp of a step, it counts as one."""
    most_changes = np.zeros(len(plans), dtype=int)
    for each in free_programmes(problem):
        jumps = np.diff(plans[:, each.columns], axis=1)
        is_change = np.abs(jumps) > _SAME_LEVEL * np.ptp(each.programme.ends)
        directions = np.where(is_change, np.sign(jumps), 0)
        changes = is_change.sum(axis=1)
        if each.programme.max_change:
            continues_ramp = is_change[:, 1:] & (directions[:, 1:] == directions[:, :-1])
            changes -= continues_ramp.sum(axis=1)
        most_changes = np.maximum(most_changes, changes)
    return np.asarray(np.minimum(most_changes, Shape.OTHER))
