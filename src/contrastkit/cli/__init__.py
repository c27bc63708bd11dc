"""The `contrastkit` command."""

from contrastkit.cli.commands import main

__all__ = ["main"]
