"""What a command would destroy in its output folder is first copied to `earlier/NUMBER-KIND/`.

A hidden manifest notes which command wrote each file, with a checksum. A command replaces its own last output. It keeps
anything else: another command's, what a user has put there or changed, and what the study reads.
"""

import contextlib
import hashlib
import json
import re
import shutil
from collections.abc import Collection, Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from fem_oed.runtime.storage import replacing

RESULT = "result.json"
_EARLIER = "earlier"
MANIFEST = ".written.json"
_FOREIGN = "files"
_COMPANIONS = {
    "design": ("report.html", "plans.csv", "schedule.csv"),
    "verify": ("report.html", "plans.csv", "schedule.csv"),
    "fit": ("report.html", "residuals.csv", "predictions.csv"),
}


@dataclass(frozen=True)
class _Entry:
    command: str
    checksum: str
    displaced: str = ""
    """Where, within the folder, a user's file of this name was kept."""


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _manifest(folder: Path) -> dict[str, _Entry]:
    """A damaged one counts as empty, so that everything is kept."""
    with contextlib.suppress(OSError, ValueError, TypeError, AttributeError, RecursionError):
        return {
            name: _Entry(**entry)
            for name, entry in json.loads((folder / MANIFEST).read_bytes()).items()
        }
    return {}


def _unchanged(folder: Path, names: Iterable[str]) -> dict[str, _Entry]:
    """The entries of those files that are still as they were written."""
    manifest = _manifest(folder)
    known = (name for name in names if name in manifest and (folder / name).is_file())
    return {
        name: manifest[name]
        for name in known
        if manifest[name].checksum == _checksum(folder / name)
    }


def author(path: Path) -> str:
    """The command whose result.json a file is, if it is one."""
    with contextlib.suppress(OSError, ValueError, TypeError, LookupError, RecursionError):
        if (command := json.loads(path.read_bytes())["command"]) in _COMPANIONS:
            return str(command)
    return ""


def _shelves(folder: Path) -> dict[int, Path]:
    """The folders of what was kept, by their numbers, which rise."""
    numbered = (
        (re.match(r"[0-9]+(?=-)", path.name), path) for path in (folder / _EARLIER).glob("*")
    )
    return dict(sorted((int(number[0]), path) for number, path in numbered if number))


def latest_result(path: Path, commands: Collection[str]) -> Path:
    """The path itself; or if another command's result has taken its place, the newest kept one of these commands."""
    if path.name != RESULT or author(path) in ("", *commands):
        return path
    kept = (shelf / RESULT for shelf in reversed(_shelves(path.parent).values()))
    return next((result for result in kept if author(result) in commands), path)


def displaced_by(path: Path) -> Path | None:
    """If a command wrote this file over one of the user's, where that one is."""
    entry = _unchanged(path.parent, [path.name]).get(path.name)
    return path.parent / entry.displaced if entry and entry.displaced else None


class Keeper:
    """For one command's writing of some files, named relative to the folder."""

    def __init__(self, folder: Path, command: str) -> None:
        self._folder, self._command = folder, command
        self._displaced: dict[str, str] = {}

    def keep(self, names: Collection[str], inputs: Iterable[Path]) -> list[Path]:
        """Copy those of the files that must not be lost. Returns the copies."""
        folder, read = self._folder, {path.resolve() for path in inputs}
        present = [name for name in names if (folder / name).is_file()]
        written = _unchanged(folder, present)
        own = [name for name, entry in written.items() if entry.command == self._command]
        kept = [name for name in present if name not in own or (folder / name).resolve() in read]
        self._displaced = {name: entry.displaced for name, entry in written.items()}
        if not kept:
            return []
        kind = author(folder / RESULT) if RESULT in kept else ""
        kept += [
            name
            for name in _COMPANIONS.get(kind, ())
            if name not in kept and (folder / name).is_file()
        ]
        shelf = Path(_EARLIER, f"{max(_shelves(folder), default=0) + 1}-{kind or _FOREIGN}")
        copies = [folder / shelf / name for name in kept]
        with replacing(*copies) as drafts:
            for name, draft in zip(kept, drafts, strict=True):
                shutil.copy2(folder / name, draft)
        self._displaced |= {name: str(shelf / name) for name in kept if name not in written}
        return copies

    def manifest(self, drafts: dict[str, Path]) -> str:
        """The manifest's text, once the drafts have replaced the files of their names."""
        entries = _manifest(self._folder)
        for name, draft in drafts.items():
            entries[name] = _Entry(self._command, _checksum(draft), self._displaced.get(name, ""))
        return json.dumps(
            {name: asdict(entry) for name, entry in sorted(entries.items())}, indent=1
        )
