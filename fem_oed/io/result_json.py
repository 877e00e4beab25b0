"""Open the result.json of an earlier command."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fem_oed.errors import InputError
from fem_oed.io.encoding import decode, read_bytes
from fem_oed.runtime import latest_result

RESULT_FORMAT = 1
"""The version of result.json that this program writes, and the highest that it reads."""

_MAX_MEGABYTES = 100
# What parsing JSON, or picking from it, raises for a file of some other shape.
_WRONG_SHAPE = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError)


def read_result[T](path: Path, command: str, pick: Callable[[Any], T]) -> T:
    """Read what is needed from the result.json of a command.

    If another command has since written its result to the same place, the backup that it made of
    the wanted result is read.

    Args:
        path: The result.json.
        command: The command that should have written it, such as "design". A result of "verify"
            holds a design too.
        pick: Takes what is needed from the parsed JSON. It need not check the file's shape: a
            missing key or a wrong type becomes an InputError.

    Returns:
        What `pick` returns.

    Raises:
        InputError: The file is unreadable, has a newer format, or lacks what `pick` needs.
    """
    commands = ["design", "verify"] if command == "design" else [command]
    text, _ = decode(read_bytes(latest_result(path, commands), _MAX_MEGABYTES))
    complaint = f'is not a result.json from "fem-oed {command}"'
    try:
        result = json.loads(text)
        written_format = result.get("format", RESULT_FORMAT)
        is_newer = written_format > RESULT_FORMAT
        if not is_newer:
            author = result.get("command", command)
            if author != command:
                complaint += f', but from "fem-oed {author!s:.20}"'
            return pick(result)
    except _WRONG_SHAPE:
        raise InputError(complaint) from None
    raise InputError(
        f"has format {written_format}, and this version reads up to format {RESULT_FORMAT}; "
        "update fem-oed"
    )
