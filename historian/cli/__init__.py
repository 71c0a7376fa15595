"""The `historian` command. `commands.py` lists every command and says how to add one.

All slow imports happen inside `main`, so that Ctrl-C during them prints no traceback.
"""

import sys

_INTERRUPTED = 130


def main(arguments: list[str] | None = None) -> None:
    """Run a command line, by default the process's own, and exit with its code."""
    try:
        from historian.cli.app import run_command

        run_command(arguments)
    except (KeyboardInterrupt, Exception) as error:
        if not _interrupted(error):
            raise
        sys.exit(_INTERRUPTED)


def _interrupted(error: BaseException | None) -> bool:
    """Look for Ctrl-C among the causes too, because an interrupted import can raise any error."""
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None
