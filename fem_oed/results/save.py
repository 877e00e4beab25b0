"""Write a result's files into a folder, without losing anything that is there."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from fem_oed.report import Rows, write_csv
from fem_oed.runtime import MANIFEST, Backup, replace_atomically

type Content = str | bytes | Rows | Callable[[Path], None]
"""A file's text, its bytes, the rows of a CSV file, or a function that writes it to a path."""


def write_files(
    folder: Path,
    files: Mapping[str, Content],
    *,
    command: str,
    outdated: Sequence[str],
    inputs: Iterable[Path],
) -> list[Path]:
    """Write files, each whole or not at all. What must not be lost is first copied to `earlier/`.

    Args:
        folder: The output folder.
        files: The content of each file, by its name within the folder.
        command: The command that writes them. It replaces its own earlier files without a copy.
        outdated: The names of files to remove, because they would describe an earlier result.
        inputs: The files that the study reads, which are always copied before they are replaced.

    Returns:
        The paths of the copies.
    """
    backup = Backup(folder, command)
    targets = [folder / name for name in (*files, MANIFEST)]
    with replace_atomically(*targets) as (*draft_paths, manifest_draft):
        drafts = dict(zip(files, draft_paths, strict=True))
        for name, content in files.items():
            _write_file(drafts[name], content)
        copies = backup.copy_files([*files, *outdated], inputs)
        manifest_draft.write_text(backup.manifest(drafts), encoding="utf-8")
    for name in outdated:
        (folder / name).unlink(missing_ok=True)
    return copies


def _write_file(path: Path, content: Content) -> None:
    if isinstance(content, str):
        path.write_text(content, encoding="utf-8")
    elif isinstance(content, bytes):
        path.write_bytes(content)
    elif isinstance(content, Iterator):
        with path.open("w", encoding="utf-8", newline="") as file:
            write_csv(file, content)
    else:
        content(path)
