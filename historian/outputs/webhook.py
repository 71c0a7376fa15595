"""The `webhook` output: one POST for each event, in order."""

import json
import re
from datetime import UTC
from pathlib import Path
from typing import TYPE_CHECKING, get_args
from urllib.parse import parse_qsl, unquote, urlsplit

from pydantic import SecretStr, field_validator

from historian.model.batch import Batch
from historian.model.events import Event, Severity
from historian.model.times import format_time
from historian.outputs import http
from historian.outputs.http import Answer
from historian.outputs.redact import redact
from historian.sdk.options import Options
from historian.sdk.output import Output, Rejected, Unavailable

if TYPE_CHECKING:
    from urllib3 import PoolManager

_SEVERITIES = get_args(Severity)
_REFUSES_THE_EVENT = (400, 413, 422)
_LOGIN_FORM = re.compile(r"""type\s*=\s*["']?password""", re.IGNORECASE)


class WebhookOptions(Options):
    """Where to post, and what."""

    url: SecretStr
    """Where to POST each event. It may hold a key, or `user:password@`, and is never shown."""
    min_severity: Severity = "info"
    """Lesser events are not sent."""
    ca_file: Path | None = None
    """Certificates (PEM) to trust for https, in place of the system's."""

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: SecretStr) -> SecretStr:
        parts = http.split_url(url.get_secret_value(), "http://127.0.0.1:8080/hook")
        return SecretStr(parts.geturl())


class WebhookOutput(Output):
    """Events as JSON, posted to a URL"""

    sdk_version = 1
    options_model = WebhookOptions

    def __init__(self, site: str, options: WebhookOptions) -> None:
        super().__init__(site, options)
        parts = urlsplit(options.url.get_secret_value())
        self._url = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        self._headers = {"Content-Type": "application/json"}
        # A receiver may repeat any part of the request in its answer.
        pieces = [*parts.path.split("/"), *parts.query.split("&")]
        self._secrets = [*pieces, *map(unquote, pieces), *dict(parse_qsl(parts.query)).values()]
        self._secrets = [piece for piece in self._secrets if len(piece) > 5]
        if parts.username:
            user, password = unquote(parts.username), unquote(parts.password or "")
            self._secrets += [password or user, http.basic_credentials(user, password)]
            self._headers["Authorization"] = f"Basic {self._secrets[-1]}"
        self._pool: PoolManager | None = None
        self._settled: dict[Event, str] = {}
        """Events posted from a batch that then failed, each with its refusal if it met one."""

    def send(self, batch: Batch) -> None:
        wanted = _SEVERITIES[_SEVERITIES.index(self.options.min_severity) :]
        events = dict.fromkeys(event for event in batch.events if event.severity in wanted)
        for event in events:
            if event not in self._settled:  # Nobody is paged twice because a later event failed.
                self._settled[event] = self._deliver(event)
        if refusals := [refusal for refusal in map(self._settled.pop, events) if refusal]:
            raise Rejected(refusals[0], count=len(refusals))

    def close(self) -> None:
        if self._pool:
            self._pool.clear()

    def _deliver(self, event: Event) -> str:
        """Post the event. Returns the receiver's refusal, or nothing."""
        answer = self._post(json.dumps(_payload(self.site, event)).encode())
        if 200 <= answer.status < 300 and not (answer.is_page and _LOGIN_FORM.search(answer.text)):
            return ""
        problem = f"{http.origin(self._url)} answered {redact(str(answer), self._secrets)[:300]}"
        if answer.status in _REFUSES_THE_EVENT and not answer.is_page:
            return problem
        if answer.status < 400:
            remedy = "that is a redirect or a login page; check url, and any proxy"
        elif answer.status in (401, 403, 404, 405, 410):
            remedy = "check url, with its key or password"
        else:
            remedy = "check the receiver"
        raise Unavailable(f"{problem}; {remedy}", retry_after_seconds=answer.retry_after_seconds)

    def _post(self, body: bytes) -> Answer:
        import urllib3

        ca_file = self.options.ca_file
        if self._pool is None:
            self._pool = urllib3.PoolManager(
                ca_certs=ca_file and str(ca_file), retries=False, timeout=http.TIMEOUT_SECONDS
            )
        try:
            with self._pool.request(
                "POST", self._url, body=body, headers=self._headers, preload_content=False
            ) as response:
                data = response.read(http.MAX_ANSWER_BYTES)
        except urllib3.exceptions.HTTPError as error:
            raise http.unreachable(self._url, error, ca_file) from None
        return Answer(response.status, response.headers, data.decode(errors="replace"))


def _payload(site: str, event: Event) -> dict[str, str | int]:
    return {
        "site": site,
        "id": event.id,
        "time": format_time(event.time_ms, UTC).replace("+00:00", "Z"),
        "device": event.device,
        "kind": event.kind,
        "subject": event.subject,
        "severity": event.severity,
        "message": event.message,
        "old": event.old,
        "new": event.new,
        "actor": event.actor,
    }
