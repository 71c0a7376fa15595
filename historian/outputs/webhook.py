"""The `webhook` output. It sends one POST request for each message."""

import json
import re
from collections.abc import Mapping, Sequence
from datetime import UTC
from urllib.parse import parse_qsl, unquote, urlsplit

from historian.model.alarms import COLLECTOR
from historian.model.batch import Batch
from historian.model.events import Event
from historian.model.redact import redact
from historian.model.text import one_line
from historian.model.times import format_time
from historian.outputs import body_template, http
from historian.outputs.http import Answer
from historian.outputs.notifying.output import Message, NotifyingOutput, Refused
from historian.outputs.webhook_options import WebhookOptions
from historian.sdk.output import Rejected, Unavailable

_MAX_ANSWER_BYTES = 65536
_REJECTING_STATUSES = (400, 413, 422)
_REFUSING_STATUSES = (401, 403, 404, 405, 410)
_LOGIN_FORM = re.compile(r"""type\s*=\s*["']?password""", re.IGNORECASE)


class WebhookOutput(NotifyingOutput):
    """Events as JSON, posted to a URL"""

    sdk_version = 1
    options_model = WebhookOptions
    options: WebhookOptions

    def __init__(self, site: str, options: WebhookOptions) -> None:
        super().__init__(site, options)
        parts = urlsplit(options.url.get_secret_value())
        self._url = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        self._template = options.body.get_secret_value() if options.body else ""
        keys = self._template or options.default_keys
        self.sends_text = "text" in keys or "title" in keys
        self._headers = {name: each.get_secret_value() for name, each in options.headers.items()}
        # A receiver may repeat any part of the request in its answer.
        pieces = [*parts.path.split("/"), *parts.query.split("&")]
        pieces += [*map(unquote, pieces), *dict(parse_qsl(parts.query)).values()]
        pieces += [word for value in self._headers.values() for word in value.split()]
        pieces += re.findall(r"[\w-]{12,}", self._template)
        self._secrets = [piece for piece in pieces if len(piece) > 5]
        if "content-type" not in map(str.lower, self._headers):
            self._headers["Content-Type"] = body_template.JSON
        if parts.username:
            user, password = unquote(parts.username), unquote(parts.password or "")
            self._secrets += [password or user, http.basic_credentials(user, password)]
            self._headers["Authorization"] = f"Basic {self._secrets[-1]}"
        self._client = http.Client(options.ca_file, _MAX_ANSWER_BYTES)
        self._posted: dict[Event, str] = {}
        """The posted events of a batch that then failed, each with its rejection if it had one."""

    @property
    def destinations(self) -> Sequence[str]:
        return (http.origin(self._url),)

    def notify(self, message: Message, to: Sequence[int]) -> Mapping[int, Exception]:
        if rejection := self._post(message):
            raise Rejected(rejection)
        return {}

    def send(self, batch: Batch) -> None:
        """Post each event that passes the filters. Only `replay` uses this."""
        events = dict.fromkeys(filter(self.options.wants, batch.events))
        for event in events:
            if event not in self._posted:  # A retry of the batch must not notify anybody twice.
                title = one_line(f"{self.site} {event.device or COLLECTOR}: {event.message}")
                self._posted[event] = self._post(Message(title, event.message, event))
        if rejections := [reason for reason in map(self._posted.pop, events) if reason]:
            raise Rejected(rejections[0], count=len(rejections))

    def close(self) -> None:
        self._client.clear()

    def _post(self, message: Message) -> str:
        """Post the message. Return the reason if the receiver rejects it, or else ""."""
        body = self._body(message)
        response = self._client.request("POST", self._url, body=body, headers=self._headers)
        answer = Answer(response.status, response.headers, response.data.decode(errors="replace"))
        if 200 <= answer.status < 300 and not (answer.is_page and _LOGIN_FORM.search(answer.text)):
            return ""
        problem = f"{http.origin(self._url)} answered {redact(str(answer), self._secrets)[:300]}"
        if answer.status in _REJECTING_STATUSES and not answer.is_page:
            return f"{problem}; set body to the form that the receiver expects"
        failure: type[Unavailable] = Refused
        if answer.status < 400:
            remedy = "that is a redirect or a login page; check url, and any proxy"
        elif answer.status in _REFUSING_STATUSES:
            keys = "url and headers" if self.options.headers else "url"
            remedy = f"check {keys}, with any key or password"
        else:
            failure, remedy = Unavailable, "check the receiver"
        raise failure(f"{problem}; {remedy}", retry_after_seconds=answer.retry_after_seconds)

    def _body(self, message: Message) -> bytes:
        event = message.event
        values = vars(event) | {
            "site": self.site,
            "time": format_time(event.time_ms, UTC).replace("+00:00", "Z"),
            "title": message.subject,
            "text": message.body,
        }
        if self._template:
            return body_template.fill(self._template, self.options.media_type, values)
        return json.dumps({key: values[key] for key in self.options.default_keys}).encode()
