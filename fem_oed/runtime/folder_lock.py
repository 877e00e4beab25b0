"""Keep two runs from writing to one output folder."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from fem_oed.errors import InputError
from fem_oed.runtime.atomic_write import remove_drafts

_LOCK_FILE = ".lock"
# With these mount options of Lustre and NFS, a lock holds only on the node that took it.
_NODE_LOCAL_OPTIONS = {"localflock", "nolock", "local_lock=flock", "local_lock=all"}


@contextlib.contextmanager
def locked_folder(folder: Path) -> Iterator[bool]:
    """Hold the lock of an output folder during the block.

    The system drops the lock when its process ends, so a killed run leaves none behind.

    Args:
        folder: The folder. If it has to be made and then stays empty, it is removed again.

    Yields:
        Whether the lock can be relied on. It cannot where the file system has no locks, or has
        locks that other nodes do not see.

    Raises:
        InputError: If the folder cannot be written to, or another run holds its lock.
    """
    is_new = not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock_file = (folder / _LOCK_FILE).open("a")
    except OSError as error:
        raise InputError(f"{folder}: cannot be used for the results: {error.strerror}") from None

    was_granted = False
    try:
        with lock_file:
            is_reliable = _lock(lock_file, folder) and locks_reach_all_nodes(folder)
            was_granted = True
            remove_drafts(folder)
            yield is_reliable
    finally:
        # The lock file must be closed first. NFS keeps a removed file that is still open under a
        # hidden name, and its folder with it.
        if is_new and was_granted:
            _remove_if_unused(folder)


def locks_reach_all_nodes(folder: Path, *, mounts: Path = Path("/proc/mounts")) -> bool:
    """Return whether a lock in this folder is seen by the other nodes of a cluster.

    Args:
        folder: The folder, which need not exist.
        mounts: The system's table of mounted file systems. Without it, the answer is True.
    """
    with contextlib.suppress(OSError):
        options = _mount_options(mounts)
        resolved = folder.resolve()
        for path in (resolved, *resolved.parents):
            if path in options:
                return _NODE_LOCAL_OPTIONS.isdisjoint(options[path])
    return True


def _lock(lock_file: IO[str], folder: Path) -> bool:
    """Take the lock without waiting. Return False if the file system has no locks."""
    try:
        fcntl.flock(lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(
            f"{folder}: another run is writing here; wait for it, or use --out"
        ) from None
    except OSError:
        return False
    return True


def _remove_if_unused(folder: Path) -> None:
    with contextlib.suppress(OSError):
        if os.listdir(folder) == [_LOCK_FILE]:
            (folder / _LOCK_FILE).unlink()
            folder.rmdir()


def _mount_options(mounts: Path) -> dict[Path, list[str]]:
    """Return the options of each mounted file system, by its mount point."""
    options = {}
    for line in mounts.read_text().splitlines():
        match line.split():
            case [_device, mount_point, _type, listed_options, *_]:
                options[Path(mount_point)] = listed_options.split(",")
    return options
