"""How many cases to solve together, and which.

The cases of a batch share their mesh and their time steps, so the interpreter's cost of a step is
paid once for all of them. A batch should be large enough to hide that cost, small enough for the
processor's cache, and made of cases that need much the same steps.
"""

import math

import numpy as np

from fem_oed.problem import PdeProblem, signals_in_time, switch_times
from fem_oed.solver.forms import WeakForm
from fem_oed.solver.scheme import scheme_of
from fem_oed.solver.stages import Backend, ReducedBackend

_MIN_UNKNOWNS = 4_000  # below this the interpreter's time for a step outweighs the arithmetic
_MAX_UNKNOWNS = 24_000  # beyond this a batch falls out of the processor's cache
_MAX_CASES = 96
_USUAL_MODES = 100  # of a reduced model

# The memory that a batch's traces may take, and a guess at their length.
_MAX_TRACE_BYTES = 50e6
_MAX_REDUCED_TRACE_BYTES = 200e6
_USUAL_STEPS = 500
_USUAL_STEPS_PER_ROW = 5
_TRACES_AT_ONCE = 3  # those of two discretisations, and their difference

# Shares of the duration at which signals are sampled. They are uneven, so that no periodic signal
# looks constant on them.
_SAMPLE_TIMES = np.linspace(0, 1, 200) ** 1.1
_CASES_SAMPLED_AT_ONCE = 1000
_VARIATION_DECIMALS = 6  # so that round-off does not decide the order of the cases


def best_batch_size(backend: Backend, probes: int) -> int:
    """Return how many cases are best solved together, if each is read by so many probes."""
    form, problem = backend.form, backend.form.problem
    rows = max((len(problem.records.series[name][0]) for name in problem.signals), default=0)
    steps = _USUAL_STEPS + _USUAL_STEPS_PER_ROW * rows
    numbers_per_trace = steps * max(probes, 1) * form.blocks
    bytes_per_case = _TRACES_AT_ONCE * numbers_per_trace * np.dtype(float).itemsize
    if isinstance(backend, ReducedBackend):  # Its cases are tiny, so only their traces count.
        return int(np.clip(_MAX_REDUCED_TRACE_BYTES / bytes_per_case, 1, _MAX_CASES))
    fit_in_cache = _MAX_UNKNOWNS / _unknowns_per_case(form)
    fit_in_memory = _MAX_TRACE_BYTES / bytes_per_case
    return int(np.clip(min(fit_in_cache, fit_in_memory), 1, _MAX_CASES))


def free_batch_size(backend: Backend, probes: int) -> int:
    """Return how many cases take hardly longer together than one takes alone."""
    unknowns = _unknowns_per_case(backend.form)
    if isinstance(backend, ReducedBackend):
        unknowns = _USUAL_MODES * backend.form.blocks
    return int(np.clip(_MIN_UNKNOWNS / unknowns, 1, best_batch_size(backend, probes)))


def split_into_batches(backend: Backend, cases: np.ndarray, size: int) -> list[np.ndarray]:
    """Return the cases' indices, in batches of up to a size that a backend can step together."""
    groups = [np.arange(len(cases))]
    if isinstance(backend, ReducedBackend):
        groups = backend.groups(cases)
    return [
        part for group in groups for part in np.array_split(group, math.ceil(len(group) / size))
    ]


def _unknowns_per_case(form: WeakForm) -> float:
    """Return a rough count of one case's degrees of freedom, with those of its tangents."""
    problem = form.problem
    section = problem.section
    if problem.wall:  # its section has one cell for each layer
        vertices: float = len(section.cells) * scheme_of(problem).cells_per_layer
    elif section.cell_type == "hexahedron":
        vertices = len(section.cells)
    else:
        vertices = len(section.cells) * (1 / section.dim)
    nodes = vertices * form.degree**section.dim
    return float(nodes * len(form.fields) * form.blocks)


def group_similar_cases(problem: PdeProblem, cases: np.ndarray, size: int) -> list[np.ndarray]:
    """Divide cases into batches whose members need much the same time steps.

    A batch restarts at every switch of every case, so cases that share their switch times stay
    together. Among those, the ones whose signals vary most come first.

    Args:
        problem: The problem that the cases belong to.
        cases: The values of `problem.names`, with shape (case, name).
        size: The most cases in a batch.

    Returns:
        The indices of each batch's cases.
    """
    parts = np.array_split(cases, 1 + len(cases) // _CASES_SAMPLED_AT_ONCE)
    variation = np.concatenate([_total_variation(problem, part) for part in parts])
    switches = np.nan_to_num(switch_times(problem, cases))
    order = np.lexsort([-variation.round(_VARIATION_DECIMALS), *switches.T])
    switches_change = np.diff(switches[order], axis=0).any(axis=1)

    batches: list[np.ndarray] = []
    for alike in np.split(order, 1 + np.flatnonzero(switches_change)):
        if batches and len(batches[-1]) + len(alike) <= size:
            batches[-1] = np.append(batches[-1], alike)
        else:
            batches += np.array_split(alike, math.ceil(len(alike) / size))
    return batches


def _total_variation(problem: PdeProblem, cases: np.ndarray) -> np.ndarray:
    """Return the largest total variation of any signal over its own range, for each case."""
    values = problem.values(cases, _SAMPLE_TIMES * problem.duration)
    largest = np.zeros(len(cases))
    for _, signal in signals_in_time(problem):
        samples = np.atleast_2d(signal.evaluate(values))
        with np.errstate(all="ignore"):  # a constant signal gives NaN, which fmax passes over
            variation = np.abs(np.diff(samples)).sum(axis=1) / np.ptp(samples, axis=1)
            np.fmax(largest, variation, out=largest)
    return largest
