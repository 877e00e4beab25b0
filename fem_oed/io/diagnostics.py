"""What the reader has to say about a file."""

from collections.abc import Mapping, Sequence


class Remarks:
    """Notes tell how the file was understood; warnings, what the user should check."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.note = self.notes.append
        self.warn = self.warnings.append

    def take(self, other: "Remarks", prefix: str = "") -> None:
        """Add another's, but none twice."""
        self.notes += [prefix + note for note in other.notes if prefix + note not in self.notes]
        self.warnings += [
            prefix + warning for warning in other.warnings if prefix + warning not in self.warnings
        ]

    def ignored(self, reason: str, settings: Mapping[str, object]) -> None:
        """Warn of those `settings` that were given."""
        self.warnings += [
            f"{key} has no effect, because {reason}" for key, value in settings.items() if value
        ]


def lines_of(lines: Sequence[int]) -> str:
    """Name some lines of a file in a message."""
    return f"line {lines[0]}" if len(lines) == 1 else f"{len(lines):,} lines from line {lines[0]}"
