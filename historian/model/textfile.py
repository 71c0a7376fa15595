"""Reads a text file however an editor or a spreadsheet saved it."""

import codecs
import io
import stat
from collections.abc import Callable, Iterator
from pathlib import Path

from historian.model.errors import UsageError
from historian.model.quantities import format_size

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # Before UTF-16, whose mark it begins with.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DOS_END_OF_FILE = "\x1a"
_MAX_LINE_LENGTH = 100_000
_ADVANCE_LINES = 1000
_NOT_TEXT = "is not plain text, or is damaged; save it again as UTF-8 text"


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text, with `\\n` for every line ending. Raises UsageError."""
    return decode_text(read_bytes(path, max_bytes), str(path))


def read_lines(path: Path, advance: Callable[[int], None]) -> Iterator[str]:
    """The lines of a file of any size, as `read_text` gives them. `advance` is told the bytes."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise UsageError(f"{path} is not an ordinary file")
        with path.open("rb") as file:
            encoding = _wide_encoding(file.read(4096))
            done_bytes = file.seek(0)
            text = io.TextIOWrapper(
                file, encoding or "utf-8", None if encoding else "surrogateescape"
            )
            for number, line in enumerate(iter(lambda: text.readline(_MAX_LINE_LENGTH), ""), 1):
                if "\0" in line or len(line) == _MAX_LINE_LENGTH:
                    raise UsageError(f"{path} {_NOT_TEXT}")
                if not (encoding or line.isascii()):
                    line = _decode_line(line.encode(errors="surrogateescape"))
                if number % _ADVANCE_LINES == 0:
                    advance(file.tell() - done_bytes)
                    done_bytes = file.tell()
                yield line.lstrip("\ufeff").removesuffix(_DOS_END_OF_FILE)
    except UnicodeError:
        raise UsageError(f"{path} {_NOT_TEXT}") from None
    except OSError as error:
        raise _unreadable(path, error) from None


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """The file's bytes. Raises UsageError, without reading on, if there are too many."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise _unreadable(path, error) from None
    if len(data) > max_bytes:
        raise UsageError(f"{path} is larger than the limit of {format_size(max_bytes)}")
    return data


def _unreadable(path: Path, error: OSError) -> UsageError:
    denied = isinstance(error, PermissionError)
    remedy = "run this as a user who may read it" if denied else "check the name"
    return UsageError(f"cannot read {path}: {error.strerror or error}; {remedy}")


def decode_text(data: bytes, name: str) -> str:
    """Decode UTF-8, UTF-16 or Windows-1252. `name` stands for the file in a UsageError."""
    try:
        text = _decode(data)
    except UnicodeDecodeError:
        raise UsageError(f"{name} {_NOT_TEXT}") from None
    if "\0" in text:
        raise UsageError(f"{name} {_NOT_TEXT}")
    text = text.lstrip("\ufeff").removesuffix(_DOS_END_OF_FILE)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even_zeros, odd_zeros = head[::2].count(0), head[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(head) // 8:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def _decode(data: bytes) -> str:
    if encoding := _wide_encoding(data[:4096]):
        return data.decode(encoding)
    try:
        return data.decode()
    except UnicodeDecodeError:
        # Line by line, because a file that two editors have touched may hold both.
        return "".join(map(_decode_line, data.splitlines(keepends=True)))


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252")
