"""The `notify` output. It sends messages to chat, push and SMS services through apprise.

Any part of a URL can be a secret. So apprise's log is never written, and what it says about a
failure is shown only without these parts.
"""

import logging
import os
import re
import sys
import threading
from collections.abc import Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Annotated, Self
from urllib.parse import unquote

from pydantic import AfterValidator, BeforeValidator, SecretStr, field_validator

from historian.config.notifying import NotifyingOptions
from historian.config.schema import listed
from historian.model.redact import redact
from historian.outputs import http
from historian.outputs.delivery import causes
from historian.outputs.notifying.output import Message, NotifyingOutput, Refused
from historian.sdk.output import Unavailable

if TYPE_CHECKING:
    from apprise import AppriseAsset, NotifyBase

MAX_URLS = 100
_TYPES = {"info": "info", "warning": "warning", "critical": "failure"}
_HTTP_STATUS = re.compile(r"\b(?:error|code|status)[=: ]+([1-5]\d\d)\b")
_WITH_MENTIONS = ("Discord", "Guilded", "Mattermost", "Rocket.Chat")
"""These services alert everybody for a word such as @everyone, even in plain text."""


def _url_list(typed: object) -> object:
    if isinstance(typed, list) and len(typed) > MAX_URLS:
        raise ValueError(f"over the limit of {MAX_URLS} URLs in one output")
    return listed(typed)


def _check_url(url: SecretStr) -> SecretStr:
    text = url.get_secret_value().strip()
    if re.search(r"[\s,]\w+://", text):
        raise ValueError('write each URL in its own quotes, as in ["${CHAT_URL}", "${SMS_URL}"]')
    _service(text)
    return SecretStr(text)


class NotifyOptions(NotifyingOptions):
    """The services that get the messages."""

    urls: Annotated[
        tuple[Annotated[SecretStr, AfterValidator(_check_url)], ...], BeforeValidator(_url_list)
    ]
    """A list of apprise URLs, such as ["ntfys://ntfy.example/plant"]. They are never shown."""

    @field_validator("urls")
    @classmethod
    def _check_urls(cls, urls: tuple[SecretStr, ...]) -> tuple[SecretStr, ...]:
        if not urls:
            raise ValueError("is empty, so nothing would be sent; add a URL")
        if len(set(urls)) < len(urls):
            raise ValueError("has the same URL twice; remove one")
        return urls


class NotifyOutput(NotifyingOutput):
    """Messages to chat, push and SMS services, through apprise"""

    sdk_version = 1
    options_model = NotifyOptions

    def __init__(self, site: str, options: NotifyOptions) -> None:
        super().__init__(site, options)
        self._urls = [url.get_secret_value() for url in options.urls]
        self._services = [_service(url) for url in self._urls]
        self._names = [f"URL {n} ({each.service_name})" for n, each in enumerate(self._services, 1)]

    @property
    def destinations(self) -> Sequence[str]:
        return self._names

    def notify(self, message: Message, to: Sequence[int]) -> Mapping[int, Exception]:
        failures = {at: self._send(at, message) for at in to}
        return {at: failure for at, failure in failures.items() if failure}

    def _send(self, at: int, message: Message) -> Unavailable | None:
        """Send the message, and return the failure if there is one."""
        from apprise import Apprise

        service, title, body = self._services[at], message.subject, message.body
        if str(service.service_name) in _WITH_MENTIONS:
            title, body = (text.replace("@", "@\N{ZERO WIDTH SPACE}") for text in (title, body))
        kind = "success" if message.event.new == "clear" else _TYPES[message.severity]
        with _Log() as log:
            if Apprise(service, asset=_settings()).notify(body, title, kind, body_format="text"):
                return None
        cause, is_refusal = _cause(log)
        cause = f"{self._names[at]}: {_without_url(cause, self._urls[at])}"
        if is_refusal:
            return Refused(f"{cause}; check the URL, with its key or password and its recipient")
        failure = Unavailable(f"{cause}; check the service, the network and the URL")
        failure.__cause__ = log.error
        return failure


@cache
def _settings() -> "AppriseAsset":
    try:
        from apprise import AppriseAsset  # It takes most of a second to load its services.
    except ImportError:
        raise ValueError(
            "this output needs the extra `notify`; in the project's folder, run: "
            f"{sys.executable} -m pip install '.[notify]'"
        ) from None
    log = logging.getLogger("apprise")
    log.propagate = False
    log.setLevel(logging.DEBUG)
    return AppriseAsset(
        app_id="Field Historian",
        app_desc="Field Historian",
        http_redirects=False,  # A redirect to a login page must not count as a delivery.
        service_timeout=0,  # Otherwise apprise sends from threads that delay the program's end.
    )


class _Log(logging.Handler):
    """Keeps what apprise logs in this thread, which is the only way in which it gives a cause."""

    def __init__(self) -> None:
        super().__init__()
        self.warnings: list[str] = []
        self.error: OSError | None = None
        """The first error of the network or a mail server that apprise handled."""
        self._thread = threading.get_ident()

    def __enter__(self) -> Self:
        logging.getLogger("apprise").addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("apprise").removeHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        if threading.get_ident() != self._thread:
            return
        if record.levelno in (logging.WARNING, logging.ERROR):
            self.warnings.append(record.getMessage())
        if self.error is None and isinstance(error := sys.exception(), OSError):
            self.error = error


def _service(url: str) -> "NotifyBase":
    """Return apprise's object for the URL. The message of the ValueError never shows the URL."""
    settings = _settings()
    from apprise import Apprise, OverflowMode

    try:
        with _Log() as log:
            service = Apprise.instantiate(url, asset=settings, suppress_exceptions=False)
        # With only a warning, apprise would leave out a mistyped phone number.
        reason = log.warnings[0] if service is not None and log.warnings else ""
    except Exception as error:
        service, reason = None, str(error)
    if service is None or reason:
        # apprise puts the part that it does not accept in brackets.
        said = _without_url(re.sub(r" ?\(.*\)", "", reason), url).rstrip(".")
        raise ValueError(
            f"apprise does not accept this URL{f' ({said})' if said else ''}; write it as "
            'apprise\'s manual shows for the service, like "ntfys://HOST/TOPIC"'
        )
    if "overflow=" not in url:  # Otherwise an SMS gateway refuses a long text, or bills each part.
        service.overflow_mode = OverflowMode.TRUNCATE
    if "rto=" not in url:  # After apprise's 4 s, a slow service would get the message twice.
        service.socket_read_timeout = http.TIMEOUT_SECONDS
    return service


def _cause(log: _Log) -> tuple[str, bool]:
    """Return why a message was not sent, and whether a person must correct something."""
    import smtplib

    text: bytes | str

    said = " ".join(dict.fromkeys(log.warnings)).rstrip(".") or "apprise gave no reason"
    if found := _HTTP_STATUS.search(said):
        reason = re.sub(r"^Failed to [^:]*:", "", said[: found.start()]).strip(" .,:(")
        status = int(found[1])
        is_refusal = 300 <= status < 500 and status not in (408, 425, 429)
        return f"it answered {status}{f' ({reason})' if reason else ''}", is_refusal
    if isinstance(log.error, smtplib.SMTPRecipientsRefused):
        code, text = next(iter(log.error.recipients.values()))
    elif isinstance(log.error, smtplib.SMTPResponseException):
        code, text = log.error.args[:2]
    elif log.error:
        root = causes(log.error)[-1]  # The errors around it contain the URL.
        return f"the connection failed ({getattr(root, 'strerror', None) or root})", False
    else:
        return said, False
    return f"the mail server answered {code} ({os.fsdecode(text)})", code >= 500


def _without_url(text: str, url: str) -> str:
    """Return the text without any host, name, key or value that the URL has."""
    parts = re.split(r"[?&][^=&]*=|[/:@?&,;]", url.partition("://")[2] or url)
    parts += map(unquote, parts.copy())
    words = [word for part in parts for word in re.findall(r"[^\W_]{8,}", part)]
    return redact(text, [each for each in parts + words if len(each) > 2])
