"""The HTTP client of the built-in outputs, with their URL check and their error messages.

A request is one attempt with a timeout. It follows no redirect, uses no proxy, and reads a limited
number of bytes. A URL may contain a secret, so messages name only its host and port.
"""

import base64
import json
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import SplitResult, urlsplit

from historian.outputs.delivery import causes
from historian.sdk.output import Unavailable

if TYPE_CHECKING:
    from urllib3 import HTTPResponse

TIMEOUT_SECONDS = 30.0


class Client:
    """Has the methods of urllib3's `PoolManager` that influxdb-client calls."""

    def __init__(self, ca_file: Path | None, max_answer_bytes: int) -> None:
        import urllib3  # Imported late, so that reading a configuration stays fast.

        self._ca_file, self._max_answer_bytes = ca_file, max_answer_bytes
        self._pool = urllib3.PoolManager(ca_certs=ca_file and str(ca_file), retries=False)

    def request(self, method: str, url: str, **options: Any) -> "HTTPResponse":
        """Return the response, whatever its status. Raise `Unavailable` if there is none."""
        import urllib3

        options = {"timeout": TIMEOUT_SECONDS, **options, "preload_content": False}
        try:
            with self._pool.request(method, url, **options) as response:
                body = BytesIO(response.read(self._max_answer_bytes))
        except urllib3.exceptions.HTTPError as error:
            # urllib3's own message may contain the whole URL.
            why = _explain(error, self._ca_file)
            raise Unavailable(f"cannot reach {origin(url)}: {why}") from None
        return urllib3.HTTPResponse(body, response.headers, response.status, decode_content=False)

    def clear(self) -> None:
        """Close all connections."""
        self._pool.clear()


class Answer(NamedTuple):
    """A server's answer, whatever its status."""

    status: int
    headers: Mapping[str, str]
    text: str

    @property
    def is_page(self) -> bool:
        """Whether the answer is a web page."""
        return self.text.lstrip().startswith("<")

    @property
    def message(self) -> str:
        """The server's message. If the answer is JSON, the message is taken from it."""
        try:
            body = json.loads(self.text)
            return str(body.get("message") or body["error"])
        except (ValueError, AttributeError, KeyError, RecursionError):
            return "a web page" if self.is_page else self.text.strip()

    def __str__(self) -> str:
        return f"{self.status} ({self.message})" if self.message else str(self.status)

    @property
    def retry_after_seconds(self) -> float:
        """The wait that `Retry-After` asks for, as a number or as a date. Without it, 0."""
        from email.utils import parsedate_to_datetime

        asked = self.headers.get("Retry-After", "").strip()
        if re.fullmatch(r"[0-9]+(\.[0-9]+)?", asked):
            return float(asked)
        try:
            return max(0.0, (parsedate_to_datetime(asked) - datetime.now(UTC)).total_seconds())
        except (ValueError, TypeError, OverflowError):
            return 0.0


def split_url(url: str, example: str) -> SplitResult:
    """Check a URL from the user. The message of the ValueError never contains the URL."""
    try:
        parts = urlsplit(url.strip())
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or re.search(r"\s", url.strip()):
        raise ValueError(f'write an http:// or https:// address without spaces, like "{example}"')
    return parts


def origin(url: str) -> str:
    """Return the part of a URL that is safe to show."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"


def basic_credentials(username: str, password: str) -> str:
    """Return the text that follows `Basic` in an Authorization header."""
    return base64.b64encode(f"{username}:{password}".encode()).decode()


def _explain(error: BaseException, ca_file: Path | None) -> str:
    """Return the cause of an error from urllib3, and what the user can do."""
    import socket
    import ssl

    root = next((cause for cause in causes(error) if isinstance(cause, OSError)), None)
    if isinstance(root, ssl.SSLCertVerificationError):
        why = (
            f"its certificate is not trusted ({root.verify_message}); check the host name and this "
            "machine's clock, or set ca_file to the certificate of the authority that signed it"
        )
    elif ca_file and not _holds_certificates(ca_file):
        why = f"ca_file {ca_file} cannot be read, or holds no certificate in PEM form"
    elif isinstance(root, ssl.SSLError):
        why = f"TLS failed ({root.reason}); if the server does not use it, write http:// in url"
    elif isinstance(root, socket.gaierror):
        why = "the host name is unknown; check url, and this machine's DNS"
    elif isinstance(root, ConnectionRefusedError):
        why = "the connection was refused; start the server, or correct url"
    elif isinstance(root, TimeoutError):
        why = f"no answer within {TIMEOUT_SECONDS:g}s; check the server's load and the network"
    elif isinstance(root, ConnectionError):
        why = "it closed the connection; check the server, and whether url needs https://"
    else:
        why = f"{root.strerror if root else 'its answer is not HTTP'}; check url and the network"
    return why


def _holds_certificates(ca_file: Path) -> bool:
    import ssl

    try:
        ssl.create_default_context(cafile=ca_file)
    except OSError:
        return False
    return True
