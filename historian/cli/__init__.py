"""The `historian` command. `commands.py` lists every command and says how to add one."""

from historian.cli.app import main

__all__ = ["main"]
