"""A secret stays hidden however an error spells it, and wherever the options hold it."""

import json
from urllib.parse import quote, quote_plus

import pytest
from pydantic import SecretStr

from historian.outputs.redact import redact, secrets_of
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
    ],
)
def test_every_spelling_is_hidden(quoted, shown):
    assert redact(f"refused {quoted}", [SECRET]) == f"refused {shown}"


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
