"""Every call that only Unix has. A port to Windows replaces this module."""

import fcntl
import os
from pathlib import Path


def try_lock(path: Path) -> int | None:
    """Lock `path` until the returned descriptor is closed or the process ends.

    Returns None if another holds the lock.
    """
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_CLOEXEC, 0o660)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        return None
    return descriptor
