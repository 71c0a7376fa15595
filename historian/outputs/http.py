"""What the outputs that speak HTTP share: their URL, and the wording of what went wrong.

A URL may hold a secret in its user, path or query, so messages name only its host and port.
"""

import base64
import json
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple
from urllib.parse import SplitResult, urlsplit

from historian.outputs.delivery import causes
from historian.sdk.output import Unavailable

TIMEOUT_SECONDS = 30.0
MAX_ANSWER_BYTES = 65536


class Answer(NamedTuple):
    """A server's answer, whatever its status."""

    status: int
    headers: Mapping[str, str]
    text: str

    @property
    def is_page(self) -> bool:
        """It is meant for a browser."""
        return self.text.lstrip().startswith("<")

    @property
    def message(self) -> str:
        """What the server says, out of its JSON if that is what it sent."""
        try:
            body = json.loads(self.text)
            return str(body.get("message") or body["error"])
        except (ValueError, AttributeError, KeyError, RecursionError):
            return "a web page" if self.is_page else self.text.strip()

    def __str__(self) -> str:
        return f"{self.status} ({self.message})" if self.message else str(self.status)

    @property
    def retry_after_seconds(self) -> float:
        """The wait that `Retry-After` asks for, in either of its forms; else 0."""
        from email.utils import parsedate_to_datetime

        asked = self.headers.get("Retry-After", "").strip()
        if re.fullmatch(r"[0-9]+(\.[0-9]+)?", asked):
            return float(asked)
        try:
            return max(0.0, (parsedate_to_datetime(asked) - datetime.now(UTC)).total_seconds())
        except (ValueError, TypeError, OverflowError):
            return 0.0


def split_url(url: str, example: str) -> SplitResult:
    """Check a typed URL. The ValueError never repeats it."""
    try:
        parts = urlsplit(url.strip())
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or re.search(r"\s", url.strip()):
        raise ValueError(f'write an http:// or https:// address without spaces, like "{example}"')
    return parts


def origin(url: str) -> str:
    """The part of a URL that is safe to show."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"


def basic_credentials(username: str, password: str) -> str:
    """What follows `Basic` in an Authorization header."""
    return base64.b64encode(f"{username}:{password}".encode()).decode()


def unreachable(url: str, error: BaseException, ca_file: Path | None) -> Unavailable:
    """Explain an error of urllib3's, whose own text may hold the whole URL."""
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
        why = "it hung up without an answer; check the server, and whether url needs https://"
    else:
        why = f"{root.strerror if root else 'its answer is not HTTP'}; check url and the network"
    return Unavailable(f"cannot reach {origin(url)}: {why}")


def _holds_certificates(ca_file: Path) -> bool:
    import ssl

    try:
        ssl.create_default_context(cafile=ca_file)
    except OSError:
        return False
    return True
