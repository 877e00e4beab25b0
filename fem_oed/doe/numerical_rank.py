"""A design's rank, judged against the solve's own error."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fem_oed.doe.design_problem import Setup
from fem_oed.doe.evaluate import Sweep
from fem_oed.doe.pilot_noise import information_under
from fem_oed.doe.scoring import Scores
from fem_oed.solver import tangent_error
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
    """Of the parameters of interest, by their indices."""

    free: list[int]
    """A largest set that can be found once the others are fixed."""
    trade_offs: list[list[int]]


def true_rank(sweep: Sweep, design: int, scores: Scores) -> Rank:
    """That of the feasible plan which separates the most parameters. Collective.

    The plan that seems to separate them most clearly is solved more finely, if the sweep's error could account for it.
    """
    kept, feasible = scores.question.kept, np.flatnonzero(scores.feasible)
    spectra = scaled_eigenvalues(scores.choices.fisher[feasible, 0], kept)
    ranks: dict[int, Rank] = {}
    for wanted in range(max(len(scores.free), 1), 0, -1):
        plan = int(feasible[spectra[:, -wanted].argmax()])
        if plan not in ranks:
            ranks[plan] = _of_plan(sweep, design, scores, plan)
        best = max(ranks.values(), key=lambda rank: len(rank.free))
        if len(best.free) >= wanted:
            break
    return best


def _of_plan(sweep: Sweep, design: int, scores: Scores, plan: int) -> Rank:
    kept, fisher = scores.question.kept, scores.choices.fisher[plan, 0]
    error = tangent_error(sweep.problem, max(sweep.solver.tolerance, scores.errors[plan]))

    def settled(_: int) -> tuple[np.ndarray, float]:
        matrices = _finer_matrices(sweep, design, scores, plan)
        return resolve_rank(next(matrices, fisher), kept, error=error, refinements=matrices)

    threshold = RANK_THRESHOLD
    if is_rank_uncertain(fisher, kept, error=error):
        ((fisher, threshold),) = sweep.job.share("checking the rank", [1], settled)
    return Rank(
        identifiable_subset(fisher, kept, threshold=threshold),
        confounded_groups(fisher, kept, threshold=threshold),
    )


def _finer_matrices(sweep: Sweep, design: int, scores: Scores, plan: int) -> Iterator[np.ndarray]:
    """The matrix at the guess, of the plan and of any other runs: solved alone, and then on each finer level."""
    question = scores.question
    series = [_of_run(sweep, design, setup) for setup in (scores.setup(plan), *question.other_runs)]
    for matrices in zip(*series, strict=False):
        yield question.relative(sum(matrices) + question.prior)[0]


def _of_run(sweep: Sweep, design: int, setup: Setup) -> Iterator[np.ndarray]:
    question, solver, columns = sweep.questions[design], sweep.solver, sweep.columns_of[design]
    case = sweep.problem.cases(setup.plan, question.rows[0])
    solved = solver.solve(case)
    while solved.parts:
        each = information_under(
            question.pilot, sweep.instruments, solved.only().trace, setup.sensors, setup.window
        )
        yield each[0].sum().effective_fisher[np.ix_(columns, columns)]
        if (level := solver.finer(case, solved.only())) is None:
            return
        solved = solver.solve(case, level=level)
