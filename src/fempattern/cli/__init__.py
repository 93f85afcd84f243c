"""The `fempattern` command: arguments, progress and exit status over the public functions."""

from fempattern.cli.commands import main

__all__ = ["main"]
