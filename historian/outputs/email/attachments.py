"""Reads the files of a message. A folder that does not answer delays alarms only briefly."""

import stat
import threading
from collections.abc import Sequence
from pathlib import Path

from historian.sdk.output import Unavailable

MAX_BYTES = 10_000_000
"""For all files of one message. Encoded, they are still below what common mail servers accept."""
TIMEOUT_SECONDS = 10.0


class FileReader:
    """Reads in a thread of its own. While a folder's thread hangs, no other is started for it."""

    def __init__(self) -> None:
        self._threads: dict[Path, threading.Thread] = {}

    def read(self, paths: Sequence[Path]) -> tuple[dict[str, bytes], dict[str, str]]:
        """Return the content of each file by its name, and the cause for each that is left out."""
        files: dict[str, bytes] = {}
        left_out: dict[str, str] = {}
        if not paths:
            return files, left_out
        folder = paths[0].parent
        if folder not in self._threads or not self._threads[folder].is_alive():
            self._threads[folder] = thread = threading.Thread(
                target=_read, args=(paths, files, left_out), name="attachments", daemon=True
            )
            thread.start()
            thread.join(TIMEOUT_SECONDS)
        if len(files) + len(left_out) < len(paths):
            raise Unavailable(f"the folder {folder} does not answer; check its disk")
        return files, left_out


def _read(paths: Sequence[Path], files: dict[str, bytes], left_out: dict[str, str]) -> None:
    for path in paths:
        try:
            status = path.lstat()
            if not stat.S_ISREG(status.st_mode):  # A link could lead to a secret.
                left_out[path.name] = "something else has taken its place in its folder"
            elif status.st_size + sum(map(len, files.values())) > MAX_BYTES:
                left_out[path.name] = f"one message can carry only {MAX_BYTES // 10**6} MB"
            else:
                files[path.name] = path.read_bytes()
        except FileNotFoundError:
            left_out[path.name] = "it was no longer in its folder when this message was sent"
        except OSError as error:
            left_out[path.name] = f"it could not be read ({error.strerror})"
