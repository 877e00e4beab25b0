"""Open the result.json of an earlier command."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fem_oed.errors import InputError
from fem_oed.io.encoding import decode, read_bytes
from fem_oed.runtime import latest_result

FORMAT = 1


def read_result[T](path: Path, command: str, pick: Callable[[Any], T]) -> T:
    """What `pick` takes from a result of `command`. A file in which `pick` misses something is refused.

    If another command has since written its own result there, the one that it kept is read.
    """
    path = latest_result(path, ["design", "verify"] if command == "design" else [command])
    text, _ = decode(read_bytes(path, megabytes=100))
    complaint = f'is not a result.json from "fem-oed {command}"'
    try:
        result = json.loads(text)
        if (written := result.get("format", FORMAT)) > FORMAT:
            complaint = f"has format {written}, and this version reads up to format {FORMAT}; update fem-oed"
        else:
            if (author := result.get("command", command)) != command:
                complaint += f', but from "fem-oed {author!s:.20}"'
            return pick(result)
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        pass
    raise InputError(complaint)
