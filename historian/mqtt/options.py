"""The keys that say where a broker is, and how to sign in to it."""

import re
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from pydantic import SecretStr, field_validator, model_validator

from historian.sdk import Options

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}
_URL = re.compile(r"mqtts?://([\w-]{1,63}(\.[\w-]{1,63})*\.?|\[[0-9a-f:.]+\])(:[0-9]+)?")
_MAX_BYTES = 65535


class BrokerOptions(Options):
    """`url` never holds a secret, so messages may show it."""

    url: str
    """The broker, as mqtt://HOST:PORT, or as mqtts://HOST:PORT for TLS."""
    ca_file: Path | None = None
    """Certificates (PEM) to trust for mqtts, instead of those of the system."""
    username: str | None = None
    """The name with which to sign in to the broker."""
    password: SecretStr | None = None
    """The password of that user. It is never shown."""

    @property
    def uses_tls(self) -> bool:
        return self.url.startswith("mqtts:")

    @property
    def address(self) -> tuple[str, int]:
        """The broker's host and port."""
        parts = urlsplit(self.url)
        return parts.hostname or "", parts.port or _DEFAULT_PORTS[parts.scheme]

    @field_validator("url")
    @classmethod
    def _check_url(cls, typed: str) -> str:
        if "@" in typed:
            raise ValueError("remove user:password@, and use the keys username and password")
        url = typed.strip().lower().removesuffix("/")
        try:
            if _URL.fullmatch(url) and urlsplit(url).port != 0:
                return url
        except ValueError:
            pass
        raise ValueError('write it like "mqtt://127.0.0.1:1883", or with mqtts:// for TLS')

    @field_validator("username", "password")
    @classmethod
    def _check_text(cls, typed: str | SecretStr | None) -> str | SecretStr | None:
        text = typed.get_secret_value() if isinstance(typed, SecretStr) else typed or ""
        if not text.isprintable() or len(text.encode()) > _MAX_BYTES:
            raise ValueError(f"it must be one line of text, with at most {_MAX_BYTES:,} bytes")
        return typed

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.password is not None and not self.username:
            raise ValueError("a password needs a username")
        if self.ca_file and not self.uses_tls:
            raise ValueError("ca_file is only for TLS; write mqtts:// in url, or remove ca_file")
        return self
