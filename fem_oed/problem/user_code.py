"""Load the physics or the simulator that a study names, and report errors in the user's code."""

import inspect
import sys
import sysconfig
import traceback
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fem_oed.errors import InputError, at, unknown
from fem_oed.io import decode, read_bytes
from fem_oed.physics import Heat, Hygrothermal, Luikov, Physics
from fem_oed.study import Study

type Simulator = Callable[[dict[str, Any], np.ndarray], Any]
"""A user's model, called as `simulator(values, times)`."""

PACKAGE_FOLDER = Path(__file__).parents[1]
_LIBRARY_FOLDERS = (Path(sysconfig.get_path("stdlib")), PACKAGE_FOLDER)
_BUILT_IN_PHYSICS = {"heat": Heat, "luikov": Luikov, "hygrothermal": Hygrothermal}
_MOST_MEGABYTES = 10  # a larger file is surely not source code


def file_named_in(study: Study, reference: object) -> Path | None:
    """Return the path in a reference of the form "file.py:name", or None for any other value."""
    if isinstance(reference, str) and ".py:" in reference:
        file, _, _ = reference.rpartition(":")
        return study.locate(file)
    return None


def find_physics(study: Study) -> Physics:
    """Return an instance of the study's physics. For "file.py:Class", this runs the file.

    Raises:
        InputError: If the study names no physics, or the user's code fails.
    """
    given = study.model.physics
    path = file_named_in(study, given)
    if path:
        given = _load(path, given, "class", inspect.isclass)
    elif isinstance(given, str):
        if given not in _BUILT_IN_PHYSICS:
            raise unknown("physics", given, [*_BUILT_IN_PHYSICS, "file.py:Class"])
        given = _BUILT_IN_PHYSICS[given]
    if isinstance(given, type) and issubclass(given, Physics):
        try:
            given = given()
        except Exception as error:
            raise InputError(describe_error(error)) from None
    if not isinstance(given, Physics):
        raise InputError(f"expected a name or a subclass of fem_oed.physics.Physics, got {given!r}")
    if isinstance(given.fields, str) or not given.fields:
        raise InputError(
            f'{type(given).__name__}.fields must name the unknowns, as in fields = ("T",)'
        )
    return given


def find_simulator(study: Study) -> Simulator:
    """Return the study's simulator. For "file.py:function", this runs the file.

    Raises:
        InputError: If the study names no function of two arguments, or the user's code fails.
    """
    given: Any = study.model.simulator
    path = file_named_in(study, given)
    if path:
        given = _load(path, given, "function", callable)
    if not callable(given):
        raise InputError(f'expected a function or "file.py:function", got {given!r:.60}')
    _require_two_arguments(given)
    simulator: Simulator = given
    return simulator


def _require_two_arguments(simulator: Callable[..., Any]) -> None:
    try:
        signature = inspect.signature(simulator)
    except (TypeError, ValueError):  # a compiled function may not tell its signature
        return
    try:
        signature.bind("values", "times")
    except TypeError:
        name = getattr(simulator, "__name__", type(simulator).__name__)
        raise InputError(
            f"it is called as {name}(values, times), but takes ({', '.join(signature.parameters)})"
        ) from None


def describe_error(error: BaseException) -> str:
    """Describe an exception from a user's code in one line, with the deepest place in that code."""
    description = f"{type(error).__name__}: {error}"
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if is_users_path(frame.filename):
            return f"{description} ({Path(frame.filename).name}, line {frame.lineno})"
    return description


def is_users_path(path: str) -> bool:
    """Tell whether some code is the user's own: neither Python's, nor installed, nor ours."""
    is_installed = "-packages" in path
    return not is_installed and not any(map(Path(path).is_relative_to, _LIBRARY_FOLDERS))


def _load(path: Path, reference: str, kind: str, is_of_kind: Callable[[Any], bool]) -> Any:
    """Run a file, and return the class or function that "file.py:name" names in it."""
    _, _, name = reference.rpartition(":")
    with at(path):
        defined = {key: value for key, value in _run(path).items() if is_of_kind(value)}
        if name not in defined:
            raise unknown(kind, name, defined)
    return defined[name]


def _run(path: Path) -> dict[str, object]:
    """Run a Python file as a module of its own, and return the names that it defines."""
    source, _ = decode(read_bytes(path, megabytes=_MOST_MEGABYTES))
    module = types.ModuleType(f"fem_oed_user_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(describe_error(error)) from None
    return vars(module)
