"""Files that appear whole or not at all, an output folder's lock, and the record of finished work."""

import contextlib
import fcntl
import hashlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fem_oed.errors import InputError, RunError
from fem_oed.runtime.archive import pack, unpack

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_LOCAL_LOCKS = {"localflock", "nolock", "local_lock=flock", "local_lock=all"}
_DRAFTS = f".*.{'[0-9a-f]' * 8}.part"  # as `replacing` names them


@contextlib.contextmanager
def replacing(*paths: Path) -> Iterator[list[Path]]:
    """Yield temporary names, and move them to `paths` only once all of them are written."""
    drafts = [path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part") for path in paths]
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
        failure.is_the_machines = True
        raise failure from None
    finally:
        for draft in drafts:
            with contextlib.suppress(OSError):
                draft.unlink()


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[bool]:
    """Keep other runs out of a folder; yields False where the file system has no locks.

    The system drops the lock when its process ends, so a killed run leaves none behind.
    """
    fresh = not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / ".lock").open("a")
    except OSError as error:
        raise InputError(f"{folder}: cannot be used for the results: {error.strerror}") from None
    is_mine = False
    try:
        with lock:
            is_locked = locks_reach_all_nodes(folder)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"{folder}: another run is writing here; wait for it, or use --out"
                ) from None
            except OSError:
                is_locked = False
            is_mine = True
            for draft in folder.glob(_DRAFTS):
                draft.unlink()
            yield is_locked
    finally:
        # Only now that the lock is closed: NFS keeps an open file under a hidden name, and its folder with it.
        with contextlib.suppress(OSError):
            if fresh and is_mine and os.listdir(folder) == [".lock"]:
                (folder / ".lock").unlink()
                folder.rmdir()


def locks_reach_all_nodes(folder: Path, mounts: Path = Path("/proc/mounts")) -> bool:
    """Lustre and NFS can be mounted so that a lock holds on its own node alone."""
    with contextlib.suppress(OSError):
        options = {
            Path(cells[1]): cells[3]
            for cells in map(str.split, mounts.read_text().splitlines())
            if cells[3:]
        }
        mount = next(
            (path for path in (folder.resolve(), *folder.resolve().parents) if path in options),
            None,
        )
        return mount is None or _LOCAL_LOCKS.isdisjoint(options[mount].split(","))
    return True


class Journal:
    """Finished tasks, a file each, in a folder named by a digest of everything that they depend on."""

    def __init__(self, folder: Path, digest: str) -> None:
        self._folder = folder / digest

    def read(self, name: str) -> Any:
        """A task's result; None if it is absent or damaged."""
        try:
            content = (self._folder / f"{name}.npz").read_bytes()
        except OSError:
            return None
        archive, checksum = content[:-_CHECKSUM_BYTES], content[-_CHECKSUM_BYTES:]
        return unpack(archive) if hashlib.sha256(archive).digest() == checksum else None

    def write(self, name: str, result: object) -> None:
        """Keep a task's result, followed by a checksum: the archive's own do not cover its index."""
        archive = pack(result)
        with replacing(self._folder / f"{name}.npz") as (draft,):
            draft.write_bytes(archive + hashlib.sha256(archive).digest())

    def discard(self) -> None:
        """Remove this run's records. Those of other runs stay."""
        shutil.rmtree(self._folder, ignore_errors=True)
        with contextlib.suppress(OSError):
            self._folder.parent.rmdir()
