"""Hash all that decides a run's result, so that a checkpoint is reused only for the same run."""

import hashlib
import sys
import uuid
from pathlib import Path
from typing import Any

import numpy as np

from fem_oed.problem.code_hash import UnhashableError, hash_callable, imported_user_files
from fem_oed.problem.pde import PdeProblem
from fem_oed.problem.problem import Problem
from fem_oed.problem.simulator import SimulatorProblem
from fem_oed.problem.user_code import PACKAGE_FOLDER

_SOURCE_PATTERNS = ("*.py", "*.c", "*.h")
_LENGTH = 24  # hexadecimal digits: short enough for a file's name, and too long to collide


def fingerprint(problem: Problem, *options: object, with_readings: bool = False) -> str:
    """Return a hash of the study, its files, the user's code and this package's code.

    Args:
        problem: The problem to be run.
        *options: Anything else that decides the result. Each must have a `repr` that tells it
            from any other value.
        with_readings: Whether the run uses the readings in the data files, as a fit does.
            Otherwise those files count only if they drive the model or set the duration.

    Returns:
        Hexadecimal digits. If a simulator depends on something that cannot be hashed, they differ
        at each call, so that no work is reused, and the problem gets a warning.
    """
    study = problem.study
    source = study.source
    code_files = sorted(path for kind in _SOURCE_PATTERNS for path in PACKAGE_FOLDER.rglob(kind))
    if isinstance(problem, PdeProblem):
        source["model"]["physics"] = (type(problem.physics).__name__, vars(problem.physics))
        code_files += _defining_files(type(problem.physics))
    elif isinstance(problem, SimulatorProblem):
        source["model"]["simulator"] = _identify_simulator(problem)
        if problem.simulator_file:
            code_files += imported_user_files(problem.simulator_file)

    tables = [data.table for data in study.data]
    with np.printoptions(threshold=sys.maxsize, floatmode="unique"):
        digest = hashlib.sha256(repr((source, options, tables)).encode())
    needs_data = with_readings or bool(problem.signals) or not study.duration
    for path in (*problem.named_files(with_data=needs_data), *code_files):
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:_LENGTH]


def _defining_files(kind: type) -> list[Path]:
    """Return the files that define a class and its bases."""
    modules = [sys.modules.get(base.__module__) for base in kind.__mro__]
    paths = [Path(getattr(module, "__file__", None) or "") for module in modules]
    return [path for path in paths if path.is_file()]


def _identify_simulator(problem: SimulatorProblem) -> Any:
    """Return what stands for the simulator in the hash of the study."""
    if problem.simulator_file:
        return problem.study.model.simulator  # the file is hashed among the named ones
    try:
        return hash_callable(problem.simulator)
    except UnhashableError as error:
        problem.warnings.append(
            "The checkpoint will not be reused, because there is no telling whether the simulator "
            f'has changed ({error}). Name it as "file.py:function" to resume runs.'
        )
        return uuid.uuid4()
