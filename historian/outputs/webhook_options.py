"""The keys of an output of type `webhook`. Without the newer keys, it works as in release 0.1.0."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, ValidationInfo, field_validator, model_validator

from historian.config.notifying import NotifyingOptions
from historian.outputs import body_template, http
from historian.sdk import Duration

EVENT_KEYS = (
    "site", "id", "time", "device", "kind", "subject", "severity", "message", "old", "new", "actor",
)  # fmt: skip
PLACEHOLDERS = (*EVENT_KEYS, "title", "text")
_TIMING_KEYS = frozenset(("hours", "after", "repeat", "gather"))
_HEADER_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)


class WebhookOptions(NotifyingOptions):
    """The receiver, and the form of the requests."""

    default_start = "beginning"

    url: SecretStr
    """Where to POST each event. It may hold a key, or `user:password@`, and is never shown."""
    ca_file: Path | None = None
    """Certificates (PEM) to trust for https, instead of those of the system."""
    headers: dict[str, SecretStr] = Field(default_factory=dict)
    """More headers for each request. Their values are never shown."""
    body: SecretStr | None = None
    """A template for the body of each request, with placeholders such as {text}."""
    gather: Annotated[Duration, Field(le=3600)] = 0.0
    """Events that follow each other within this time are one request. "0s" sends each alone."""
    skip_shelved: bool = False
    """Whether a shelf silences this output. With hours, after, repeat or gather, it does."""

    @property
    def sends_each_event(self) -> bool:
        return not self.gather

    @property
    def media_type(self) -> str:
        return _media_type(self.headers)

    @property
    def default_keys(self) -> tuple[str, ...]:
        """The keys of the body without a template."""
        tells_more = self.daily is not None or self.model_fields_set & _TIMING_KEYS
        return PLACEHOLDERS if tells_more else EVENT_KEYS

    @model_validator(mode="before")
    @classmethod
    def _skip_shelved_with_timing_keys(cls, typed: Any) -> Any:
        if isinstance(typed, dict) and typed.keys() & _TIMING_KEYS:
            return {"skip_shelved": True, **typed}
        return typed

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: SecretStr) -> SecretStr:
        parts = http.split_url(url.get_secret_value(), "http://127.0.0.1:8080/hook")
        return SecretStr(parts.geturl())

    @field_validator("headers")
    @classmethod
    def _check_headers(
        cls, headers: dict[str, SecretStr], info: ValidationInfo
    ) -> dict[str, SecretStr]:
        values = {name: value.get_secret_value().strip() for name, value in headers.items()}
        for name, value in values.items():
            _check_header(name, value)
        names = [name.lower() for name in headers]
        if twice := next((name for name in headers if names.count(name.lower()) > 1), None):
            raise ValueError(f"{twice} is given twice; capital letters make no difference")
        url = info.data.get("url")
        if "authorization" in names and url and urlsplit(url.get_secret_value()).username:
            raise ValueError("give either Authorization, or user:password@ in url, not both")
        _media_type(headers)
        return {name: SecretStr(value) for name, value in values.items()}

    @field_validator("body", mode="before")
    @classmethod
    def _write_table_as_json(cls, typed: object) -> object:
        return json.dumps(typed, default=str) if isinstance(typed, dict) else typed

    @field_validator("body")
    @classmethod
    def _check_body(cls, body: SecretStr, info: ValidationInfo) -> SecretStr:
        if "headers" in info.data:
            media = _media_type(info.data["headers"])
            body_template.check(body.get_secret_value(), media, PLACEHOLDERS)
        return body

    @model_validator(mode="after")
    def _check_default_body(self) -> "WebhookOptions":
        if self.body is None and self.media_type != body_template.JSON:
            raise ValueError("this Content-Type needs a body, because the default body is JSON")
        return self


def _check_header(name: str, value: str) -> None:
    if not _HEADER_NAME.fullmatch(name):
        raise ValueError('a name has no spaces, colons or accents; write { X-Api-Key = "value" }')
    if name.lower() in ("content-length", "transfer-encoding"):
        raise ValueError(f"remove {name}; it is set for each request")
    if not re.fullmatch(r"[ -~]*", value):
        raise ValueError(f"the value of {name} must be one line, without accents")
    if any(found["name"] in PLACEHOLDERS for found in body_template.PLACEHOLDER.finditer(value)):
        raise ValueError(f"{name} has a placeholder, but placeholders work only in body")


def _media_type(headers: Mapping[str, SecretStr]) -> str:
    given = (v.get_secret_value() for k, v in headers.items() if k.lower() == "content-type")
    return body_template.media_type(next(given, body_template.JSON))
