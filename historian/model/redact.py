"""Removes secrets from text before it reaches a log, an event or a terminal.

A secret is also found when it is quoted for Python, JSON or a URL, and when its letter case or its
punctuation was changed.
"""

import json
import re
from collections.abc import Iterable, Mapping
from urllib.parse import quote, quote_plus

from pydantic import BaseModel, SecretStr

from historian.model.text import one_line

MAX_CHARACTERS = 500
_MAX_COMPARED = 600
_URL = re.compile(r"\b(\w{2,20}://)(?:[^\s/]*@)?([^\s/?#]*)(?:[/?#]\S*)?")


def redact(text: str, secrets: Iterable[str] = ()) -> str:
    """Return one short, printable line without the secrets. A URL keeps only scheme and host."""
    text = hide_secrets(text, dict.fromkeys(secrets, "***"))
    text = one_line(_URL.sub(r"\1\2", text[: 20 * MAX_CHARACTERS]))
    return text if len(text) <= MAX_CHARACTERS else text[: MAX_CHARACTERS - 1] + "…"


def hide_secrets(text: str, replacements: Mapping[str, str]) -> str:
    """Replace each secret, which is a key of `replacements`, with the text given for it."""
    for secret in sorted(filter(None, replacements), key=len, reverse=True):
        text = re.sub(_pattern(secret), replacements[secret], text, flags=re.IGNORECASE)
    return text


def secrets_of(options: object) -> list[str]:
    """Return the options that are declared as secrets, also those inside a table or a list."""
    if isinstance(options, SecretStr):
        return [options.get_secret_value()]
    if isinstance(options, BaseModel):
        options = vars(options)
    if isinstance(options, Mapping):
        options = list(options.values())
    if isinstance(options, list | tuple):
        return [secret for each in options for secret in secrets_of(each)]
    return []


def _pattern(secret: str) -> str:
    raw = secret.encode(errors="replace")
    quoted = (repr(secret), repr(raw)[1:], json.dumps(secret))
    found = {secret, quote(raw, safe=""), quote_plus(raw), *(each[1:-1] for each in quoted)}
    spellings = sorted(found, key=len, reverse=True)
    exact = "|".join(map(re.escape, spellings))
    words = (re.findall(r"[^\W_]+", each[:_MAX_COMPARED]) for each in spellings)
    loose = "|".join([exact, *(r"[\W_]*".join(each) for each in words if each)])
    if len(secret) >= 8:
        return loose
    # A short secret is not hidden inside a longer word that contains it by chance.
    whole_word = rf"(?<!\w)(?:{loose})(?!\w)"
    return whole_word if secret.isalnum() else f"{exact}|{whole_word}"
