"""Find the physics that a study names."""

import sys
import traceback
import types
from pathlib import Path

from fem_oed.errors import InputError, at, unknown
from fem_oed.io import decode, read_bytes
from fem_oed.physics import Heat, Hygrothermal, Luikov, Physics
from fem_oed.study import Study

BUILT_IN = {"heat": Heat, "luikov": Luikov, "hygrothermal": Hygrothermal}


def _file(study: Study) -> Path | None:
    """The Python file that the study names, if any."""
    given = study.model.physics
    return (
        study.locate(given.rpartition(":")[0])
        if isinstance(given, str) and ".py:" in given
        else None
    )


def find_physics(study: Study) -> Physics:
    """The study's physics. For "file.py:Class" this runs the file."""
    given = study.model.physics
    if path := _file(study):
        with at(path):
            defined = {name: value for name, value in _run(path).items() if isinstance(value, type)}
            if (name := given.rpartition(":")[2]) not in defined:
                raise unknown("class", name, defined)
            given = defined[name]
    elif isinstance(given, str):
        if given not in BUILT_IN:
            raise unknown("physics", given, [*BUILT_IN, "file.py:Class"])
        given = BUILT_IN[given]
    if isinstance(given, type) and issubclass(given, Physics):
        try:
            given = given()
        except Exception as error:
            raise InputError(blame(error)) from None
    if not isinstance(given, Physics):
        raise InputError(f"expected a name or a subclass of fem_oed.physics.Physics, got {given!r}")
    if isinstance(given.fields, str) or not given.fields:
        raise InputError(
            f'{type(given).__name__}.fields must name the unknowns, as in fields = ("T",)'
        )
    return given


def blame(error: Exception) -> str:
    """An exception from a user's physics in one line, with the deepest place in their own code."""
    ours = str(Path(__file__).parents[1])
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [
        frame
        for frame in frames
        if not frame.filename.startswith(ours) and "-packages" not in frame.filename
    ]
    place = f" ({Path(theirs[-1].filename).name}, line {theirs[-1].lineno})" if theirs else ""
    return f"{type(error).__name__}: {error}{place}"


def _run(path: Path) -> dict[str, object]:
    source, _ = decode(read_bytes(path, megabytes=10))
    module = types.ModuleType(f"fem_oed_physics_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        raise InputError(blame(error)) from None
    return vars(module)
