"""Makes text from a server or a plugin fit for a log, an event or a terminal."""

import json
import re
from collections.abc import Iterable, Mapping
from urllib.parse import quote, quote_plus

from pydantic import BaseModel, SecretStr

from historian.model.text import one_line

MAX_CHARACTERS = 500
_URL = re.compile(r"\b(\w{2,20}://)(?:[^\s/]*@)?([^\s/?#]*)(?:[/?#]\S*)?")


def redact(text: str, secrets: Iterable[str] = ()) -> str:
    """One short, printable line without the secrets. Of a URL, only scheme and host are kept."""
    spellings = {each for secret in secrets if secret for each in _spellings(secret)}
    for secret in sorted(spellings, key=len, reverse=True):
        # A short password must not eat the words that happen to contain it.
        edge = r"\b" if len(secret) < 8 and secret.isalnum() else ""
        text = re.sub(edge + re.escape(secret) + edge, "***", text)
    text = one_line(_URL.sub(r"\1\2", text[: 20 * MAX_CHARACTERS]))
    return text if len(text) <= MAX_CHARACTERS else text[: MAX_CHARACTERS - 1] + "…"


def secrets_of(options: object) -> list[str]:
    """The values that are declared as secrets, also in a table or a list among the options."""
    if isinstance(options, SecretStr):
        return [options.get_secret_value()]
    if isinstance(options, BaseModel):
        options = vars(options)
    if isinstance(options, Mapping):
        options = list(options.values())
    if isinstance(options, list | tuple):
        return [secret for each in options for secret in secrets_of(each)]
    return []


def _spellings(secret: str) -> set[str]:
    """As it is, and as an error may quote it: in Python, in JSON or in a URL."""
    raw = secret.encode(errors="replace")
    quoted = (repr(secret), repr(raw)[1:], json.dumps(secret))
    return {secret, quote(raw, safe=""), quote_plus(raw), *(each[1:-1] for each in quoted)}
