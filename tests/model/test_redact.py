"""A secret stays hidden however an error spells it, and wherever the options hold it."""

import json
from urllib.parse import quote, quote_plus

import pytest
from pydantic import SecretStr

from historian.model.redact import redact, secrets_of
from historian.sdk import Options

SECRET = "hünter 2\\/@"


@pytest.mark.parametrize(
    ("quoted", "shown"),
    [
        (SECRET, "***"),
        (repr(SECRET), "'***'"),
        (repr(SECRET.encode()), "b'***'"),
        (json.dumps(SECRET), '"***"'),
        (quote(SECRET, safe=""), "***"),
        (quote_plus(SECRET), "***"),
        (SECRET.upper(), "***"),
        ("Hünter_2", "***"),
    ],
)
def test_every_spelling_is_hidden(quoted, shown):
    assert redact(f"refused {quoted}", [SECRET]) == f"refused {shown}"


@pytest.mark.parametrize(
    ("secret", "text", "shown"),
    [
        ("pass", "Pass is not a password", "*** is not a password"),
        ("a-b!", "xa-b!x and A_B, but not lab", "x***x and ***, but not lab"),
        ("!?", "it is !?", "it is ***"),
        ("", "nothing", "nothing"),
    ],
)
def test_a_short_secret_leaves_other_words_readable(secret, text, shown):
    assert redact(text, [secret]) == shown


def test_secrets_are_found_in_tables_and_lists():
    class Login(Options):
        user: str = "me"
        password: SecretStr = SecretStr("a")

    class Nested(Options):
        login: Login
        headers: dict[str, SecretStr]
        keys: list[SecretStr]

    options = Nested.model_validate({"login": {}, "headers": {"X-Key": "b"}, "keys": ["c"]})
    assert secrets_of(options) == ["a", "b", "c"]
