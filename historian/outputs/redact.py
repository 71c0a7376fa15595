"""Makes text from a server or a plugin fit for a log, an event or a terminal."""

import re
from collections.abc import Iterable

from pydantic import SecretStr

from historian.model.text import one_line

MAX_CHARACTERS = 500
_URL = re.compile(r"\b(\w{2,20}://)(?:[^\s/]*@)?([^\s/?#]*)(?:[/?#]\S*)?")


def redact(text: str, secrets: Iterable[str] = ()) -> str:
    """One short, printable line without the secrets. Of a URL, only scheme and host are kept."""
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        # A short password must not eat the words that happen to contain it.
        edge = r"\b" if len(secret) < 8 and secret.isalnum() else ""
        text = re.sub(edge + re.escape(secret) + edge, "***", text)
    text = one_line(_URL.sub(r"\1\2", text[: 20 * MAX_CHARACTERS]))
    return text if len(text) <= MAX_CHARACTERS else text[: MAX_CHARACTERS - 1] + "…"


def secrets_of(options: object) -> list[str]:
    """The values of the options that are declared as secrets."""
    values = getattr(options, "__dict__", {}).values()
    return [value.get_secret_value() for value in values if isinstance(value, SecretStr)]
