"""Field Historian. The public Python API is `historian.sdk` and `historian.testing`."""

import sys

__version__ = "0.1.0"

# Keeps Ctrl-C quiet until `historian.cli.main` is entered. Other programs keep their own hook.
if "".join(sys.argv[:1]).endswith("/historian") or sys.orig_argv[1:3] == ["-m", "historian"]:
    sys.excepthook = lambda kind, *rest: (
        None if kind is KeyboardInterrupt else sys.__excepthook__(kind, *rest)
    )
