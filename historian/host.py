"""Every call that only Unix has. A port to Windows replaces this module."""

import fcntl
import os
import tty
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


class PseudoTerminal:
    """The far end of a pseudo-serial port called `name`, used like a non-blocking socket."""

    def __init__(self) -> None:
        # The near end stays open too: otherwise reads fail whenever no program has the port open.
        self._far, self._near = os.openpty()
        tty.setraw(self._near)
        os.set_blocking(self._far, False)
        self.name = os.ttyname(self._near)

    def fileno(self) -> int:
        return self._far

    def recv(self, size: int) -> bytes:
        return os.read(self._far, size)

    def send(self, data: bytes) -> int:
        return os.write(self._far, data)

    def close(self) -> None:
        os.close(self._far)
        os.close(self._near)
