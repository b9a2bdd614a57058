"""The command line: it parses, calls the public functions, and prints."""

from gridsim.cli.app import main

__all__ = ["main"]
