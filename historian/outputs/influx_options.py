"""The keys of an output of type `influxdb`."""

import re
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote

from pydantic import Field, SecretStr, field_validator, model_validator

from historian.outputs.http import split_url
from historian.sdk.options import Options

_USUAL_URL = "http://127.0.0.1:8086"
_CREDENTIALS = re.compile(r"(\s*\w+://)([^/:]*):?([^/]*)@(.*)", re.DOTALL)


class InfluxOptions(Options):
    """The server and the credentials. After validation, `url` has no secret and may be shown."""

    url: str = _USUAL_URL
    """The server. Its version is detected."""
    bucket: str = Field(default="historian", min_length=1)
    """The bucket; on InfluxDB 1 and 3, the database. InfluxDB 1 also takes `database/policy`."""
    org: str = ""
    """The organisation, on InfluxDB 2."""
    token: SecretStr | None = None
    """The API token, on InfluxDB 2 and 3."""
    username: str = ""
    """The user, on InfluxDB 1."""
    password: SecretStr | None = None
    """That user's password."""
    ca_file: Path | None = None
    """Certificates (PEM) to trust for https, instead of those of the system."""

    @model_validator(mode="before")
    @classmethod
    def _take_credentials_out_of_url(cls, typed: Any) -> Any:
        if isinstance(typed, dict) and (found := _CREDENTIALS.match(str(typed.get("url")))):
            scheme, username, password, rest = found.groups()
            credentials = {"username": unquote(username), "password": unquote(password)}
            return {**credentials, **typed, "url": scheme + rest}
        return typed

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        parts = split_url(url, _USUAL_URL)
        if parts.query or parts.fragment or "@" in url or parts.path.endswith("/write"):
            raise ValueError(
                f'write only the server\'s address, like "{_USUAL_URL}"; '
                "bucket, org, token, username and password have their own keys"
            )
        return parts.geturl().rstrip("/")

    @field_validator("token")
    @classmethod
    def _check_token(cls, token: SecretStr | None) -> SecretStr | None:
        text = token.get_secret_value().strip() if token else ""
        if not re.fullmatch(r"[!-~]*", text):
            raise ValueError("write the token alone; it has no spaces, line breaks or accents")
        return SecretStr(text) if text else None

    @model_validator(mode="after")
    def _check_credentials(self) -> Self:
        if self.token and self.username:
            raise ValueError("give either token, or username and password, not both")
        if self.password and not self.username:
            raise ValueError("password needs a username; add one")
        return self
