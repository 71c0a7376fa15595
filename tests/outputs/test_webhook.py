import json
from dataclasses import replace

import pytest
from pydantic import ValidationError

from historian.model.batch import Batch
from historian.outputs import http
from historian.outputs.notifying.output import Message, Refused
from historian.outputs.webhook import WebhookOptions, WebhookOutput
from historian.sdk import Rejected, Unavailable
from tests.support.http_server import LOGIN_PAGE, Reply, Server, stall
from tests.support.records import event, poll
from tests.support.waiting import free_port

THREE = Batch([poll()], [event(1), event(2), event(3)])


@pytest.fixture
def server():
    with Server() as server:
        yield server


def webhook(url, **options):
    return WebhookOutput("north", WebhookOptions.model_validate({"url": url, **options}))


def posted(server):
    return [json.loads(request.body)["id"] for request in server.requests]


def notify(output, sent=THREE.events[0]):
    assert output.notify(Message("A subject", "A text", sent), [0]) == {}


def problem(output, kind=Unavailable):
    with pytest.raises(kind) as caught:
        notify(output)
    assert type(caught.value) is kind
    return str(caught.value)


def test_an_event_is_posted_as_json(server):
    sent = replace(event(7, message='"over" 120 m³/h\n', new="active"), time_ms=1700000000123)

    notify(webhook(server.url + "/hook?key=1"), sent)

    [request] = server.requests
    assert (request.path, request.query) == ("/hook", {"key": "1"})
    assert request.headers["Content-Type"] == "application/json"
    assert json.loads(request.body) == {
        "site": "north",
        "id": 7,
        "time": "2023-11-14T22:13:20.123Z",
        "device": "water",
        "kind": "alarm",
        "subject": "flow",
        "severity": "warning",
        "message": '"over" 120 m³/h\n',
        "old": "",
        "new": "active",
        "actor": "collector",
    }


@pytest.mark.parametrize(
    ("keys", "each_event", "skip_shelved"),
    [
        ({}, True, False),
        ({"kinds": ["alarm"], "body": "{text}", "daily": "07:00"}, True, False),
        ({"after": "15m"}, True, True),
        ({"gather": "5s"}, False, True),
        ({"gather": "5s", "skip_shelved": False}, False, False),
    ],
)
def test_only_the_keys_for_timing_change_what_is_sent(keys, each_event, skip_shelved):
    options = webhook("http://127.0.0.1:1", **keys).options

    assert (options.sends_each_event, options.skip_shelved) == (each_event, skip_shelved)
    assert options.default_start == "beginning"


def test_a_replay_applies_the_filters(server):
    events = [event(1, "info"), event(2, "critical"), event(3, "warning")]
    events += [replace(event(4), kind="link"), replace(event(5), device="gas")]
    output = webhook(server.url, min_severity="warning", kinds=["alarm"], devices=["water"])

    output.send(Batch(events=events))

    assert posted(server) == [2, 3]


def test_after_a_failure_a_replay_keeps_the_order_and_sends_no_event_twice(server):
    output = webhook(server.url)
    server.faults = [Reply(200, "<p>OK</p>"), Reply(503, "", {"Retry-After": "5"})]

    with pytest.raises(Unavailable) as caught:
        output.send(THREE)
    output.send(THREE)

    assert caught.value.retry_after_seconds == 5
    assert posted(server) == [1, 2, 2, 3]


def test_a_replay_counts_a_rejected_event_and_sends_the_others(server):
    output = webhook(server.url)
    server.faults = [Reply(422, '{"error":"too long"}'), Reply(500)]

    with pytest.raises(Unavailable):
        output.send(THREE)
    with pytest.raises(Rejected, match="too long") as caught:
        output.send(THREE)

    assert (caught.value.count, posted(server)) == (1, [1, 2, 2, 3])


@pytest.mark.parametrize(
    ("reply", "kind"),
    [
        *((Reply(status), Rejected) for status in (400, 413, 422)),
        (Reply(200, LOGIN_PAGE), Refused),
        (Reply(302, "", {"Location": "/login"}), Refused),
        *((Reply(status), Refused) for status in (401, 403, 404, 405, 410)),
        (Reply(400, "<html>The plain HTTP request was sent to HTTPS port</html>"), Unavailable),
        *((Reply(status), Unavailable) for status in (408, 429, 500, 502)),
    ],
    ids=lambda each: str(getattr(each, "status", "")),
)
def test_an_answer_is_a_rejection_a_refusal_or_a_passing_failure(server, reply, kind):
    server.fault = reply

    assert f"answered {reply.status}" in problem(webhook(server.url), kind)
    assert posted(server) == [1]


def test_a_stalled_receiver_times_out(server, monkeypatch):
    monkeypatch.setattr(http, "TIMEOUT_SECONDS", 0.2)
    server.fault = stall

    assert "no answer within" in problem(webhook(server.url))


def test_no_part_of_the_url_but_the_host_is_ever_shown(server):
    server.fault = lambda _, r: Reply(500, f"{r.path} {r.query} {r.headers['Authorization']}")
    for url in server.url, f"http://127.0.0.1:{free_port()}":
        output = webhook(url.replace("//", "//me:secret1@") + "/t/secret2?key=secret3")

        shown = problem(output) + repr(output.options)

        assert url in shown
        assert "secret" not in shown
        assert "bWU6c2VjcmV0MQ" not in shown
    assert server.requests[0].headers["Authorization"] == "Basic bWU6c2VjcmV0MQ=="


@pytest.mark.parametrize("url", ["host/hunter2", "file:///hunter2", "http://a b/hunter2", ""])
def test_a_wrong_url_is_refused_without_repeating_it(url):
    with pytest.raises(ValidationError, match="http://") as caught:
        webhook(url)

    assert "hunter2" not in str(caught.value)


def test_tls_is_verified(certificate):
    with Server(certificate=certificate) as server:
        assert "set ca_file" in problem(webhook(server.url))

        notify(webhook(server.url, ca_file=certificate))

        assert posted(server) == [1]
