"""Copy what a command would destroy in its output folder to `earlier/NUMBER-KIND/` first.

A hidden manifest notes which command wrote each file, with a checksum. A command may replace its
own last output. It backs up anything else: another command's output, what the user has put there
or changed, and what the study reads.
"""

import contextlib
import hashlib
import json
import re
import shutil
from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

from fem_oed.runtime.atomic_write import replace_atomically

RESULT = "result.json"
"""The name of the file that holds the result of design, verify or fit."""
MANIFEST = ".written.json"
"""The name of the manifest in an output folder."""

_BACKUPS = "earlier"
_KIND_WITHOUT_RESULT = "files"
# The files that belong with each command's result, and are backed up together with it.
_COMPANIONS = {
    "design": ("report.html", "plans.csv", "schedule.csv"),
    "verify": ("report.html", "plans.csv", "schedule.csv"),
    "fit": ("report.html", "residuals.csv", "predictions.csv"),
}


@dataclass(frozen=True)
class _Entry:
    """What the manifest notes of one file. The fields' names are the manifest's keys.

    Attributes:
        command: The command that wrote the file.
        checksum: The SHA-256 digest of what it wrote.
        displaced: The backup of a user's file that had this name, relative to the output folder.
    """

    command: str
    checksum: str
    displaced: str = ""


class Backup:
    """The backup that goes with one command's writing of its output.

    Call `copy_files` before the files are replaced, and write `manifest` together with them.

    Args:
        folder: The output folder. Files are named relative to it.
        command: The name of the command.
    """

    def __init__(self, folder: Path, command: str) -> None:
        self._folder = folder
        self._command = command
        self._displaced: dict[str, str] = {}

    def copy_files(self, names: Collection[str], inputs: Iterable[Path]) -> list[Path]:
        """Copy the files that must not be lost into a new backup folder, if there are any.

        Args:
            names: The files that the command is about to replace or remove.
            inputs: The files that the study reads.

        Returns:
            The paths of the copies.
        """
        present = [name for name in names if (self._folder / name).is_file()]
        unchanged = _unchanged_entries(self._folder, present)
        self._displaced = {name: entry.displaced for name, entry in unchanged.items()}

        resolved_inputs = {path.resolve() for path in inputs}
        to_copy = []
        for name in present:
            is_own_output = name in unchanged and unchanged[name].command == self._command
            is_input = (self._folder / name).resolve() in resolved_inputs
            if is_input or not is_own_output:
                to_copy.append(name)
        if not to_copy:
            return []

        earlier_command = command_of_result(self._folder / RESULT) if RESULT in to_copy else ""
        for name in _COMPANIONS.get(earlier_command, ()):
            if name not in to_copy and (self._folder / name).is_file():
                to_copy.append(name)

        number = max(_backup_folders(self._folder), default=0) + 1
        destination = Path(_BACKUPS, f"{number}-{earlier_command or _KIND_WITHOUT_RESULT}")
        copies = [self._folder / destination / name for name in to_copy]
        with replace_atomically(*copies) as drafts:
            for name, draft in zip(to_copy, drafts, strict=True):
                shutil.copy2(self._folder / name, draft)
        for name in to_copy:
            if name not in unchanged:
                self._displaced[name] = str(destination / name)
        return copies

    def manifest(self, drafts: Mapping[str, Path]) -> str:
        """Return the text that the manifest should have once the new files are in place.

        Args:
            drafts: The finished draft of each new file, by the file's name.
        """
        entries = _read_manifest(self._folder)
        for name, draft in drafts.items():
            entries[name] = _Entry(self._command, _checksum(draft), self._displaced.get(name, ""))
        return json.dumps({name: asdict(entries[name]) for name in sorted(entries)}, indent=1)


def command_of_result(path: Path) -> str:
    """Return the command whose result a file holds, or "" if it holds none or cannot be read."""
    with contextlib.suppress(OSError, ValueError, TypeError, LookupError, RecursionError):
        command = json.loads(path.read_bytes())["command"]
        if command in _COMPANIONS:
            return str(command)
    return ""


def latest_result(path: Path, commands: Collection[str]) -> Path:
    """Find a result, even if another command's result has since taken its place.

    Args:
        path: Where the result was written.
        commands: The commands whose results will do.

    Returns:
        The newest backup of such a result if the path holds another command's. Otherwise, or if
        there is no such backup, the path itself.
    """
    if path.name != RESULT or command_of_result(path) in ("", *commands):
        return path
    for backup in reversed(_backup_folders(path.parent).values()):
        if command_of_result(backup / RESULT) in commands:
            return backup / RESULT
    return path


def displaced_by(path: Path) -> Path | None:
    """Return the backup of the user's file that a command wrote this one over, if it did."""
    entry = _unchanged_entries(path.parent, [path.name]).get(path.name)
    if entry is None or not entry.displaced:
        return None
    return path.parent / entry.displaced


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read_manifest(folder: Path) -> dict[str, _Entry]:
    """Return the manifest's entries. A damaged one has none, so that everything is backed up."""
    with contextlib.suppress(OSError, ValueError, TypeError, AttributeError, RecursionError):
        stored = json.loads((folder / MANIFEST).read_bytes())
        return {name: _Entry(**entry) for name, entry in stored.items()}
    return {}


def _unchanged_entries(folder: Path, names: Iterable[str]) -> dict[str, _Entry]:
    """Return the entries of those files that are still as a command wrote them."""
    manifest = _read_manifest(folder)
    unchanged = {}
    for name in names:
        path = folder / name
        if name in manifest and path.is_file() and manifest[name].checksum == _checksum(path):
            unchanged[name] = manifest[name]
    return unchanged


def _backup_folders(folder: Path) -> dict[int, Path]:
    """Return the backup folders by their numbers, with the oldest first."""
    numbered = []
    for path in (folder / _BACKUPS).glob("*"):
        number = re.match(r"[0-9]+(?=-)", path.name)
        if number:
            numbered.append((int(number[0]), path))
    return dict(sorted(numbered))
