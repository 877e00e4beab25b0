import itertools
from unittest import mock

import numpy as np
import pytest
import slab
from hypothesis import given, settings
from hypothesis import strategies as st

from fem_oed.stats import Criterion, Selection, Spacing, select_subset, subset_selection


def merit(fisher, kind, kept, best):
    """Of (sample, parameter, parameter), by way of the covariance."""
    variances = np.linalg.eigvalsh(np.linalg.inv(fisher)[:, :kept, :kept])
    each = (
        1
        / {
            "D": variances.prod(axis=1) ** (1 / kept),
            "A": variances.mean(axis=1),
            "E": variances[:, -1],
        }[kind]
    )
    return each.prod() ** (1 / len(each)) if best is None else (each / np.exp(best)).min()


def problem(seed, kind, nuisances, samples, worst, least, count, layout):
    """The arguments of `select_subset`, and the merit of every choice that keeps the spacing."""
    random, size = np.random.default_rng(seed), 3 + nuisances
    scales = 10 ** random.uniform(-1, 1, size)
    rows = random.normal(size=(10, samples, random.integers(1, 4), size)) * scales
    candidates = rows.swapaxes(-1, -2) @ rows
    base = np.tile(np.diag(scales**2) * 10 ** random.uniform(-4, 0), (samples, 1, 1))
    best, points = random.normal(size=samples) if worst else None, random.uniform(size=(10, 2))
    if layout != "plane":
        points[:, 1] = 1 - points[:, 0] / 2
    if layout == "line and a balance":
        points[3] = np.nan
    merits = {
        subset: merit(base + candidates[list(subset)].sum(axis=0), kind, 3, best)
        for subset in itertools.combinations(range(10), count)
        if not any(
            np.linalg.norm(a - b) < least
            for a, b in itertools.combinations(points[list(subset)], 2)
        )
    }
    arguments = {
        "candidates": candidates,
        "count": count,
        "criterion": Criterion(kind, 3, best_log_values=best),
        "base": base,
        "spacing": Spacing(points, least),
    }
    return arguments, merits


problems = st.builds(
    problem,
    st.integers(0, 10**6),
    st.sampled_from("DAE"),
    st.integers(0, 2),
    st.integers(1, 3),
    st.booleans(),
    st.sampled_from([0, 0.2, 0.4]),
    st.integers(1, 4),
    st.sampled_from(["plane", "line", "line and a balance"]),
)


@given(problems)
def test_a_small_choice_equals_brute_force(posed):
    arguments, merits = posed
    assert select_subset(**arguments) == (
        Selection(list(max(merits, key=merits.get)), 1.0) if merits else None
    )


@settings(max_examples=100)
@given(problems)
def test_the_bound_never_exceeds_the_true_efficiency(posed):
    arguments, merits = posed
    with mock.patch.object(subset_selection, "_MAX_ENUMERATED", 0):
        found = select_subset(**arguments)
    if found is None:
        assert not merits or arguments["spacing"]._line is None
    else:
        chosen, bound = found.indices, found.efficiency_bound
        assert 0 < bound <= merits[tuple(chosen)] / max(merits.values()) * (1 + 1e-6)


@pytest.mark.parametrize("least", [0, 0.005])
@pytest.mark.parametrize("kind", "DAE")
def test_five_of_two_thousand_are_certified_at_95_percent(kind, least):
    sizes = np.array(list(slab.VALUES.values()))
    depths = np.linspace(0, 0.099, 2000)
    candidates = (slab.information(depths) * np.outer(sizes, sizes))[:, None]
    found = select_subset(candidates, 5, Criterion(kind), spacing=Spacing(depths[:, None], least))
    assert len(set(found.indices)) == 5 and 0.95 <= found.efficiency_bound <= 1


@pytest.mark.parametrize("kind", "DAE")
def test_a_spacing_that_leaves_just_enough_room_is_met(kind):
    depths = np.linspace(0, 0.08, 81)
    candidates = slab.information(depths)[:, None]
    found = select_subset(candidates, 5, Criterion(kind), spacing=Spacing(depths[:, None], 0.02))
    assert found.indices == [0, 20, 40, 60, 80]
