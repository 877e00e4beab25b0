"""Constant levels, single steps and square waves: what a free programme starts from, and is measured against."""

import itertools
import math

import numpy as np

from fem_oed.problem import PlacedProgramme, Problem

CONSTANT, STEP, OTHER = "constant", "single step", "other"
_CONSTANTS, _STEP_LEVELS, _SWITCHES = 7, 4, 5
_AMPLITUDES = (1.0, 0.6, 0.3)
_HALF_PERIODS = (1 / 3, 1 / 4, 1 / 6, 1 / 12)  # of the duration
_MOST_OF_A_KIND, _FEWEST_OF_A_KIND = 80, 8
_MOST_PLANS = 1200  # of a kind, with the values of the other variables
_SAME_LEVEL = 1e-9  # of the range


def free_programmes(problem: Problem) -> list[PlacedProgramme]:
    """Those that the design is to find."""
    return [each for each in problem.programmes.values() if each.is_free]


def with_simple_programmes(problem: Problem, plans: np.ndarray) -> np.ndarray:
    """Each of the plans under each of some simple programmes. Of too many combinations, a fixed sample is taken."""
    programmes, random, found = free_programmes(problem), np.random.default_rng(0), []
    most = int(np.clip(_MOST_PLANS // len(plans), _FEWEST_OF_A_KIND, _MOST_OF_A_KIND))
    shapes = [_shapes(each) for each in programmes]
    for kind in range(3):
        # With several programmes, some may stay constant while the others move.
        pools = [
            each[kind] + each[0] * bool(kind and (shapes[1:] or not each[kind])) for each in shapes
        ]
        if math.prod(map(len, pools)) <= most:
            found += [np.concatenate(levels) for levels in itertools.product(*pools)]
        else:
            picks = [np.resize(random.permutation(len(pool)), most) for pool in pools]
            found += [
                np.concatenate([pool[i] for pool, i in zip(pools, row, strict=True)])
                for row in zip(*picks, strict=True)
            ]
    levels = np.unique(found, axis=0)
    joined = np.repeat(plans, len(levels), axis=0)
    joined[:, [i for each in programmes for i in each.columns]] = np.tile(levels, (len(plans), 1))
    return joined


def _shapes(placed: PlacedProgramme) -> list[list[np.ndarray]]:
    """The constants, the steps and the waves that the equipment can follow."""
    (low, high), allowed, interval = (
        placed.programme.ends,
        placed.programme.levels,
        np.arange(len(placed.columns)),
    )
    constants = [
        np.full(len(interval), level) for level in allowed or np.linspace(low, high, _CONSTANTS)
    ]
    levels = (
        allowed if allowed and len(allowed) <= _CONSTANTS else np.linspace(low, high, _STEP_LEVELS)
    )
    switches = np.unique(np.linspace(0, len(interval), _SWITCHES + 2).round())
    switches = switches[(switches > 0) & (switches < len(interval))]
    steps = [
        np.where(interval < at, a, b)
        for a, b in itertools.permutations(levels, 2)
        for at in switches
    ]
    waves = [
        foot
        + amplitude
        * (high - low)
        * ((interval // max(round(share * len(interval)), 1) + phase) % 2)
        for amplitude, share, phase in itertools.product(_AMPLITUDES, _HALF_PERIODS, (0, 1))
        for foot in {low, (low + high - amplitude * (high - low)) / 2}
    ]
    return [[placed.nearest_allowed(shape) for shape in kind] for kind in (constants, steps, waves)]


def with_other_switches(problem: Problem, plan: np.ndarray) -> np.ndarray:
    """A plan of single steps, with each step in turn at other times."""
    found = [plan]
    for each in free_programmes(problem):
        interval, (before, after) = np.arange(len(each.columns)), plan[each.columns][[0, -1]]
        for switch in np.unique(np.linspace(1, len(interval), _MOST_OF_A_KIND).round()):
            found.append(plan.copy())
            found[-1][each.columns] = each.nearest_allowed(
                np.where(interval < switch, before, after)
            )
    return np.array(found)


def kinds_of(problem: Problem, plans: np.ndarray) -> np.ndarray:
    """Of each plan. A ramp as steep as the equipment allows counts as a step."""
    changes = np.zeros(len(plans), dtype=int)
    for each in free_programmes(problem):
        jumps = np.diff(plans[:, each.columns], axis=1)
        senses = np.sign(jumps) * (np.abs(jumps) > _SAME_LEVEL * np.ptp(each.programme.ends))
        goes_on = (
            (senses[:, 1:] == senses[:, :-1])
            & (senses[:, 1:] != 0)
            & bool(each.programme.max_change)
        )
        changes = np.maximum(changes, np.count_nonzero(senses, axis=1) - goes_on.sum(axis=1))
    return np.array([CONSTANT, STEP, OTHER])[np.minimum(changes, 2)]
