"""The two ways in which a command fails, and the wording that their messages share."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """The user's input is at fault. The message names the place and the cause."""


class RunError(RuntimeError):
    """The input was sound, but the run gave no result that can be trusted."""

    partial: Any = None
    """From `simulate`: what was solved before the failure, if anything."""
    is_the_machines = False
    """Whether the cause lies outside the study, as a full disk does, so that the same run may yet succeed."""


@contextmanager
def at(place: object) -> Iterator[None]:
    """Put `place` in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def listed(names: Iterable[str], most: int = 12) -> str:
    """Quote names for a message."""
    quoted = [f'"{name}"' for name in names]
    return ", ".join(quoted[:most]) + (
        f" and {len(quoted) - most} more" if len(quoted) > most else ""
    )


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest known one or else all of them."""
    known = list(known)
    folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0.5)
    if close:
        return InputError(f'unknown {kind} "{name}"; did you mean "{folded[close[0]]}"?')
    return InputError(
        f'unknown {kind} "{name}"; ' + (f"expected {listed(known)}" if known else "none is defined")
    )
