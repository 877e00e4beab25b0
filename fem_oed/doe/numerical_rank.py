"""How many parameters a design can separate, judged against the simulation's own error.

An error in the sensitivities makes a singular Fisher matrix look regular. Where that could have
happened, the plan is simulated more finely. A true eigenvalue then stays, and a false one falls.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from fem_oed.doe.design_problem import Setup
from fem_oed.doe.pilot_noise import sensor_information
from fem_oed.doe.scoring import Scores
from fem_oed.doe.sweep import Sweep
from fem_oed.stats import (
    RANK_THRESHOLD,
    confounded_groups,
    identifiable_subset,
    is_rank_uncertain,
    resolve_rank,
    scaled_eigenvalues,
)


@dataclass(frozen=True)
class Rank:
    """What can be identified among the parameters of interest, which are given by their indices.

    Attributes:
        free: A largest set that can be estimated once the others are fixed.
        confounded: The groups whose members can make up for each other.
    """

    free: list[int]
    confounded: list[list[int]]


def rank_of_design(sweep: Sweep, d: int, scores: Scores) -> Rank:
    """Return the rank under the feasible plan that separates the most parameters. Collective."""
    feasible = np.flatnonzero(scores.feasibility.feasible)
    eigenvalues = scaled_eigenvalues(scores.choices.fisher[feasible, 0], scores.design.n_interest)
    ranks: dict[int, Rank] = {}
    # Try the plan that seems clearest at the apparent rank. If it is not borne out, try one less.
    for wanted in range(max(len(scores.free), 1), 0, -1):
        plan = int(feasible[eigenvalues[:, -wanted].argmax()])
        if plan not in ranks:
            ranks[plan] = _rank_of_plan(sweep, d, scores, plan)
        best = max(ranks.values(), key=lambda rank: len(rank.free))
        if len(best.free) >= wanted:
            break
    return best


def _rank_of_plan(sweep: Sweep, d: int, scores: Scores, plan: int) -> Rank:
    n_interest, fisher = scores.design.n_interest, scores.choices.fisher[plan, 0]
    error = sweep.model.sensitivity_error(max(sweep.model.tolerance, scores.errors[plan]))

    def resolve(_: int) -> tuple[np.ndarray, float]:
        matrices = _finer_matrices(sweep, d, scores, plan)
        return resolve_rank(next(matrices, fisher), n_interest, error=error, refinements=matrices)

    threshold = RANK_THRESHOLD
    if is_rank_uncertain(fisher, n_interest, error=error):
        ((fisher, threshold),) = sweep.job.share("checking the rank", [1], resolve)
    return Rank(
        free=identifiable_subset(fisher, n_interest, threshold=threshold),
        confounded=confounded_groups(fisher, n_interest, threshold=threshold),
    )


def _finer_matrices(sweep: Sweep, d: int, scores: Scores, plan: int) -> Iterator[np.ndarray]:
    """Yield the relative matrix of a plan and any other experiments, ever more finely simulated."""
    design = scores.design
    setups = (scores.setup(plan), *design.other_experiments)
    sequences = [_finer_matrices_of_setup(sweep, d, setup) for setup in setups]
    for matrices in zip(*sequences, strict=False):
        yield design.relative(sum(matrices) + design.prior_fisher)[0]


def _finer_matrices_of_setup(sweep: Sweep, d: int, setup: Setup) -> Iterator[np.ndarray]:
    design, model, columns = sweep.designs[d], sweep.model, sweep.fisher_columns(d)
    case = sweep.problem.cases(setup.plan, design.samples[0])
    first = sweep.evaluate(case)
    if first.failures:
        return
    for response in chain([first], model.refinements(case, first)):
        information = sensor_information(response, setup.sensors, setup.window, design.pilot_noise)
        fisher = information[0].sum().effective_fisher[np.ix_(columns, columns)]
        yield design.without_shared_offsets(fisher)
