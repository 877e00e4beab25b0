"""Write files so that they appear whole or not at all.

Each file is first written as a hidden draft beside its destination, and then renamed.
"""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from fem_oed.errors import RunError

# A draft is named ".NAME.TAG.part". The random tag keeps two writers of one file apart.
_TAG_LENGTH = 8
_DRAFT_PATTERN = f".*.{'[0-9a-f]' * _TAG_LENGTH}.part"


@contextlib.contextmanager
def replace_atomically(*paths: Path) -> Iterator[list[Path]]:
    """Let the block write drafts, and move them into place only once all of them are on disk.

    If the block raises an exception, the drafts are removed and the files stay as they were.

    Args:
        paths: The files to create or replace. Their folders are made if need be.

    Yields:
        The path of a draft for each file. The block must write every one.

    Raises:
        RunError: If the system refuses, as it does on a full disk. The error is retryable.
    """
    drafts = [_draft_for(path) for path in paths]
    try:
        for path in paths:
            path.parent.mkdir(parents=True, exist_ok=True)
        yield drafts
        for draft in drafts:
            with draft.open("rb") as file:
                os.fsync(file)
        for draft, path in zip(drafts, paths, strict=True):
            draft.replace(path)
    except OSError as error:
        failure = RunError(f"could not write in {paths[0].parent}: {error.strerror}")
        failure.is_retryable = True
        raise failure from None
    finally:
        for draft in drafts:
            with contextlib.suppress(OSError):
                draft.unlink()


def remove_drafts(folder: Path) -> None:
    """Remove the drafts that a killed run left in a folder. No other run may be writing there."""
    for draft in folder.glob(_DRAFT_PATTERN):
        draft.unlink()


def _draft_for(path: Path) -> Path:
    tag = uuid.uuid4().hex[:_TAG_LENGTH]
    return path.with_name(f".{path.name}.{tag}.part")
