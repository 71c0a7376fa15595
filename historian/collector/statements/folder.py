"""Puts the files of one statement into its folder. An existing file is never replaced.

Each file is first written as a hidden draft, and gets its name in a later step.
"""

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from historian import host
from historian.config.model import Config
from historian.files.statements import write_statement
from historian.model.errors import Failure
from historian.model.statements import Statement

_CAUSES = {
    errno.ENOENT: "it does not exist. Create it, or mount its disk",
    errno.EACCES: "the collector's user may not write there",
    errno.EROFS: "it is read-only. Under systemd, add it to ReadWritePaths= of the service",
    errno.ENOSPC: "its disk is full",
}


class Folder:
    def __init__(self, config: Config, name: str) -> None:
        self.path, self._formats = config.statements[name].folder, config.statements[name].formats
        self._draft_prefix = f".{config.site}.{name}"
        self._own_folders = config.path.parent, config.storage.path

    def check(self) -> None:
        """Raise a Failure unless a file can be made in the folder.

        A folder is created only beside the configuration or the store. Any other may belong to a
        disk that is not mounted at present.
        """
        with self._errors():
            if any(_is_within(self.path, each) for each in self._own_folders):
                host.make_folders(self.path)
            self._draft("test").touch()
            self._draft("test").unlink()

    def write_drafts(self, statement: Statement, stem: str, number: int) -> list[str]:
        """Write a draft in each format, and return the unused file names that they are to get.

        The names end with `number` or a higher one. The number 1 is left out.
        """
        with self._errors():
            for format in self._formats:
                self._draft(format).unlink(missing_ok=True)
                with self._draft(format).open("xb") as stream:
                    write_statement(statement, format, stream)
                    stream.flush()
                    os.fsync(stream.fileno())
            host.sync_folder(self.path)
            stems = (stem if each == 1 else f"{stem}_{each}" for each in count(number))
            choices = ([f"{each}.{format}" for format in self._formats] for each in stems)
            return next(names for names in choices if not any(map(self._has, names)))

    def rename_drafts(self, names: Sequence[str]) -> bool:
        """Give the drafts their names, also if an interrupted call has renamed some of them.

        Return False, and change nothing, if a draft is lost or another file has taken its name.
        """
        with self._errors():
            drafts = {name: self._draft(name.rpartition(".")[2]) for name in names}
            if any(self._has(name) == draft.exists() for name, draft in drafts.items()):
                return False
            for name, draft in drafts.items():
                if not self._has(name):
                    draft.rename(self.path / name)
            host.sync_folder(self.path)
        return True

    def _has(self, name: str) -> bool:
        return (self.path / name).exists() or (self.path / name).is_symlink()

    def _draft(self, format: str) -> Path:
        return self.path / f"{self._draft_prefix}.{format}.partial"

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = _CAUSES.get(error.errno or 0, error.strerror or error)
            raise Failure(f"The folder {self.path} cannot be used: {cause}.") from None


def _is_within(path: Path, folder: Path) -> bool:
    return Path(os.path.normpath(path)).is_relative_to(os.path.normpath(folder))
