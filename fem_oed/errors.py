"""The two ways in which a command fails, and the wording that their messages share."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

# A known name is suggested if difflib rates it at least this similar, on a scale from 0 to 1.
_LEAST_SIMILARITY = 0.5


class InputError(ValueError):
    """The user's input is at fault. The message names the place and the cause."""


class RunError(RuntimeError):
    """The input was sound, but the run gave no result that can be trusted.

    Attributes:
        partial: After `simulate`, what was solved before the failure. Otherwise it is None.
        is_retryable: Whether the cause lies outside the study, as a full disk does, so that the
            same run may yet succeed.
    """

    partial: Any = None
    is_retryable = False


@contextmanager
def at(place: object) -> Iterator[None]:
    """Put a place, such as a file or a key, in front of any InputError raised inside the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def listed(names: Iterable[str], most: int = 12) -> str:
    """Return the names in quotes for a message. Those beyond the first `most` are only counted."""
    quoted = [f'"{name}"' for name in names]
    shown = ", ".join(quoted[:most])
    if len(quoted) > most:
        return f"{shown} and {len(quoted) - most} more"
    return shown


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not known.

    Args:
        kind: What the name should stand for, such as "sensor".
        name: The name as the user wrote it.
        known: The valid names. The message suggests the nearest, or lists them if none is near.
    """
    known = list(known)
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=_LEAST_SIMILARITY)
    if nearest:
        hint = f'did you mean "{by_folded[nearest[0]]}"?'
    elif known:
        hint = f"expected {listed(known)}"
    else:
        hint = "none is defined"
    return InputError(f'unknown {kind} "{name}"; {hint}')
