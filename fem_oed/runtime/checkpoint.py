"""Keep the results of finished tasks on disk, so that an interrupted run can resume."""

import contextlib
import hashlib
import shutil
from pathlib import Path
from typing import Any

from fem_oed.runtime.archive import pack, unpack
from fem_oed.runtime.atomic_write import replace_atomically

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class Checkpoint:
    """The finished tasks of one run, with a file for each.

    A file holds the task's record (see archive.py) and then a checksum of it, because an archive's
    own checksums do not cover its index.

    Args:
        folder: Where checkpoints are kept. Several runs may share it.
        fingerprint: A hash of everything that the results depend on. It names this run's
            subfolder, so a run with other inputs never reads them.
    """

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self._folder = folder / fingerprint

    def read(self, name: str) -> Any:
        """Return the record that was written under a name, or None if it is absent or damaged."""
        try:
            content = self._path(name).read_bytes()
        except OSError:
            return None
        archive = content[:-_CHECKSUM_BYTES]
        checksum = content[-_CHECKSUM_BYTES:]
        if hashlib.sha256(archive).digest() != checksum:
            return None
        return unpack(archive)

    def write(self, name: str, record: object) -> None:
        """Keep a record under a name, or raise a RunError if it cannot be written."""
        archive = pack(record)
        with replace_atomically(self._path(name)) as (draft,):
            draft.write_bytes(archive + hashlib.sha256(archive).digest())

    def discard(self) -> None:
        """Remove this run's records. Those of other runs stay."""
        shutil.rmtree(self._folder, ignore_errors=True)
        with contextlib.suppress(OSError):
            self._folder.parent.rmdir()

    def _path(self, name: str) -> Path:
        return self._folder / f"{name}.npz"
