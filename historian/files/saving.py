"""Saves a file so that it appears complete or not at all, even after a power cut."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from shutil import copymode
from typing import BinaryIO

from historian import host
from historian.model.errors import Failure

_REMEDIES = {
    errno.ENOENT: "its folder does not exist. Create the folder first",
    errno.ENOSPC: "the disk is full. Free some space, or choose a folder on another disk",
    errno.EACCES: "this user may not write there. Choose another name or folder",
}


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """Yield a stream. If the block ends without an exception, its content becomes the file `path`.

    Otherwise an existing file stays as it was. An OSError is raised as a Failure that names the
    file. If `path` is a link, its target is replaced.
    """
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".historian-{os.urandom(6).hex()}.partial")
    try:
        if target.exists() and not target.is_file():
            raise Failure(f"{path} was not written: it is a folder or a device. Name a file.")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, "")
        with draft.open("xb") as stream:
            with suppress(OSError):  # The file may be new, or its file system may have no modes.
                copymode(target, draft)
            host.take_group(draft, target)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        cause = _REMEDIES.get(error.errno or 0, error.strerror or error)
        raise Failure(f"{path} was not written: {cause}.") from None
    finally:
        with suppress(OSError):
            draft.unlink()
    host.sync_folder(target.parent)
