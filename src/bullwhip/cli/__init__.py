"""The command line. Nothing heavy is imported until a command runs, so help is immediate."""

from .app import main

__all__ = ["main"]
