"""The command line: arguments in, one call, text out."""

from .app import main

__all__ = ["main"]
