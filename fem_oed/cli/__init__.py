"""The package cli."""

from fem_oed.cli.commands import main

__all__ = ["main"]
