"""The `honeyjar` command: parse arguments, call, print."""

from honeyjar_env.cli.app import main

__all__ = ["main"]
