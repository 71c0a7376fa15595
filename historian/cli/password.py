"""The command `historian password`, which makes a `password_hash` for a user of the live page."""

import sys
from getpass import getpass

from historian.cli.terminal import note
from historian.model.errors import UsageError

MAX_CHARACTERS = 1000


def password() -> None:
    """Print a password_hash for a user of the live page.

    Type the password twice, or give it as the first line of standard input. With the hash, the
    configuration does not hold the password itself.

    Example:
      historian password
    """
    from werkzeug.security import generate_password_hash

    is_typed = sys.stdin.isatty()
    try:
        text = _typed() if is_typed else _piped()
    except UnicodeError:
        raise UsageError("The password is not text in UTF-8.") from None
    if not text:
        raise UsageError("The password is empty. Type one, or give it on standard input.")
    if len(text) > MAX_CHARACTERS:
        raise UsageError(f"The password is longer than the limit of {MAX_CHARACTERS} characters.")
    if is_typed:
        note('Write this under [web.users.NAME], as password_hash = "…":')
    print(generate_password_hash(text, "scrypt"))


def _typed() -> str:
    try:
        text = getpass("Password: ")
        if text and getpass("Again: ") != text:
            raise UsageError("The two passwords differ. Try again.")
    except EOFError:
        return ""
    return text


def _piped() -> str:
    return sys.stdin.buffer.readline(8 * MAX_CHARACTERS).decode("utf-8-sig").rstrip("\r\n")
