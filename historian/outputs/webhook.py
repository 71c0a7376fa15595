"""The `webhook` output. It sends one POST request for each event, in the order of the events."""

import json
import re
from datetime import UTC
from pathlib import Path
from typing import get_args
from urllib.parse import parse_qsl, unquote, urlsplit

from pydantic import SecretStr, field_validator

from historian.model.batch import Batch
from historian.model.events import Event, Severity
from historian.model.redact import redact
from historian.model.times import format_time
from historian.outputs import http
from historian.outputs.http import Answer
from historian.sdk.options import Options
from historian.sdk.output import Output, Rejected, Unavailable

_MAX_ANSWER_BYTES = 65536
_SEVERITIES = get_args(Severity)
_REJECTING_STATUSES = (400, 413, 422)
_LOGIN_FORM = re.compile(r"""type\s*=\s*["']?password""", re.IGNORECASE)


class WebhookOptions(Options):
    """The keys of an output of type `webhook`."""

    url: SecretStr
    """Where to POST each event. It may hold a key, or `user:password@`, and is never shown."""
    min_severity: Severity = "info"
    """Events with a lower severity are not sent."""
    ca_file: Path | None = None
    """Certificates (PEM) to trust for https, instead of those of the system."""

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
        self._client = http.Client(options.ca_file, _MAX_ANSWER_BYTES)
        self._posted: dict[Event, str] = {}
        """The posted events of a batch that then failed, each with its rejection if it had one."""

    def send(self, batch: Batch) -> None:
        wanted = _SEVERITIES[_SEVERITIES.index(self.options.min_severity) :]
        events = dict.fromkeys(event for event in batch.events if event.severity in wanted)
        for event in events:
            if event not in self._posted:  # A retry of the batch must not notify anybody twice.
                self._posted[event] = self._post(event)
        if rejections := [reason for reason in map(self._posted.pop, events) if reason]:
            raise Rejected(rejections[0], count=len(rejections))

    def close(self) -> None:
        self._client.clear()

    def _post(self, event: Event) -> str:
        """Post the event. Return the reason if the receiver rejects it, or else an empty string."""
        body = json.dumps(_payload(self.site, event)).encode()
        response = self._client.request("POST", self._url, body=body, headers=self._headers)
        answer = Answer(response.status, response.headers, response.data.decode(errors="replace"))
        if 200 <= answer.status < 300 and not (answer.is_page and _LOGIN_FORM.search(answer.text)):
            return ""
        problem = f"{http.origin(self._url)} answered {redact(str(answer), self._secrets)[:300]}"
        if answer.status in _REJECTING_STATUSES and not answer.is_page:
            return problem
        if answer.status < 400:
            remedy = "that is a redirect or a login page; check url, and any proxy"
        elif answer.status in (401, 403, 404, 405, 410):
            remedy = "check url, with its key or password"
        else:
            remedy = "check the receiver"
        raise Unavailable(f"{problem}; {remedy}", retry_after_seconds=answer.retry_after_seconds)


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
