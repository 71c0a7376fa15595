"""The `notify` output, with the real apprise and servers on loopback."""

import io
import json
import logging
import sys

import pytest

from historian.outputs import notify
from historian.outputs.delivery import is_outage
from historian.outputs.notify import NotifyOptions, NotifyOutput
from historian.outputs.notifying.output import Message, Refused
from historian.sdk import Unavailable
from historian.testing import SimulatedLine
from tests.support.configs import parsed, plant, refusal
from tests.support.http_server import Reply, Server
from tests.support.mail import MailServer
from tests.support.plant import collecting, device_table, meter, write_config
from tests.support.records import event
from tests.support.waiting import free_port, wait_until

MESSAGE = Message("north water: <b>flow</b>", "*131.5* m³/h\n@everyone", event(1, "critical"))
TABLE = plant(point='[outputs.chat]\ntype = "notify"')


@pytest.fixture
def server():
    with Server() as server:
        server.fault = Reply(200, "{}")
        yield server


@pytest.fixture
def log():
    """All that reaches the program's log. `caplog` would also read loggers that are cut off."""
    handler = logging.StreamHandler(io.StringIO())
    logging.getLogger().addHandler(handler)
    yield handler.stream
    logging.getLogger().removeHandler(handler)


def at(server, scheme, rest=""):
    return server.url.replace("http", scheme) + rest


def send(*urls, message=MESSAGE):
    return NotifyOutput("north", NotifyOptions(urls=urls)).notify(message, range(len(urls)))


def test_the_message_arrives_as_plain_text_only_where_it_is_due(server):
    urls = [
        at(server, "json", "/a"),
        at(server, "json", "/b"),
        at(server, "ntfy", "/topic?mode=private"),
    ]
    output = NotifyOutput("north", NotifyOptions(urls=urls))

    assert output.notify(MESSAGE, [1, 2]) == {}

    assert output.destinations == ["URL 1 (JSON)", "URL 2 (JSON)", "URL 3 (ntfy)"]
    assert [request.path for request in server.requests] == ["/b", "/"]
    bodies = [json.loads(request.body) for request in server.requests]
    assert [(each["title"], each["message"]) for each in bodies] == [MESSAGE[:2]] * 2
    assert bodies[0]["type"] == "failure"


def test_a_mention_alerts_nobody(server):
    assert send(at(server, "mmost", "/token")) == {}

    assert json.loads(server.requests[0].body)["text"].endswith("m³/h\n@\u200beveryone")


def test_a_long_message_is_cut_for_an_sms_gateway_and_begins_with_the_subject(server):
    server.fault = Reply(200, '{"result": {"status": "ok"}}')
    long = MESSAGE._replace(body="The flow is too high. " * 100)

    assert (
        send(at(server, "smseagle", "/4915112345678").replace("//", "//key@"), message=long) == {}
    )

    [only] = [json.loads(request.body)["params"]["message"] for request in server.requests]
    assert only.startswith(f"{MESSAGE.subject}\r\nThe flow is too high.")
    assert 1190 < len(only) <= 1200


@pytest.mark.parametrize(
    ("status", "kind"),
    [(302, Refused), (400, Refused), (401, Refused), (429, Unavailable), (503, Unavailable)],
)
def test_a_failure_is_explained_without_secrets_and_stops_no_other_url(server, log, status, kind):
    server.faults = [Reply(status, '{"error": "hunter2 is closed"}', {"Location": "/login"})]

    failures = send(at(server, "ntfy", "/hunter2?mode=private"), at(server, "json"))

    assert {position: type(each) for position, each in failures.items()} == {0: kind}
    assert str(failures[0]).startswith(f"URL 1 (ntfy): it answered {status} (*** is closed); ")
    assert "hunter2" not in str(failures[0]) + log.getvalue()
    assert len(server.requests) == 2


def test_an_outage_is_explained():
    [failure] = send(f"json://me:hunter2@127.0.0.1:{free_port()}/hunter3").values()

    assert "the connection failed (Connection refused)" in str(failure)
    assert (type(failure), is_outage(failure)) == (Unavailable, True)


@pytest.mark.slow
def test_mail_is_delivered_or_refused(tmp_path):
    with MailServer(tmp_path, tls=None, password=None) as server:
        url = f"mailto://127.0.0.1:{server.port}?from=north@example.com&mode=insecure&to="
        server.answers = {"ben@example.com": "550 No such user", "eva@example.com": "451 Later"}

        failures = send(*(f"{url}{name}@example.com" for name in ("anna", "ben", "eva")))

    assert [(mail.subject, mail.body.strip()) for mail in server.mails] == [MESSAGE[:2]]
    assert {n: type(each) for n, each in failures.items()} == {1: Refused, 2: Unavailable}
    assert "550 (No such user)" in str(failures[1])


def test_one_url_needs_no_list_and_a_new_output_starts_now():
    output = parsed(TABLE + 'urls = "json://127.0.0.1:1/hunter2"').outputs["chat"]

    assert (len(output.options.urls), output.starts_now) == (1, True)
    assert "hunter2" not in repr(output)


@pytest.mark.parametrize(
    ("urls", "cause"),
    [
        (["hunter2"], "apprise does not accept this URL; write it as"),
        (["json://127.0.0.1:1", "hunter2://a"], "apprise does not accept this URL"),
        (["slack://hunter2"], "(An invalid Slack Token was specified)"),
        (["teltonika://me:pw@127.0.0.1:1/4915112345678/hunter2"], "(Dropped invalid"),
        (["json://127.0.0.1:1/hunter2, json://127.0.0.1:2"], "each URL in its own quotes"),
        (["json://127.0.0.1:1/hunter2"] * 2, "the same URL twice"),
        ([f"json://127.0.0.1:1/{n}" for n in range(101)], "over the limit of 100"),
        ([], "is empty"),
    ],
)
def test_a_wrong_url_is_refused_without_showing_it(urls, cause, log):
    message = refusal(f"{TABLE}urls = {json.dumps(urls)}")

    assert "outputs.chat.urls" in message
    assert cause in message
    assert "hunter2" not in message + log.getvalue()


def test_without_the_extra_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "apprise", None)
    notify._settings.cache_clear()

    assert "-m pip install '.[notify]'" in refusal(TABLE + 'urls = ["json://127.0.0.1:1"]')


@pytest.mark.slow
def test_a_collector_sends_an_alarm_to_a_service_and_to_a_gathering_webhook(tmp_path, server):
    keys = 'kinds = ["alarm"]\ngather = "100ms"\n'
    chat = f'[outputs.chat]\ntype = "notify"\nurls = ["{at(server, "json", "/chat")}"]\n{keys}'
    hook = f'[outputs.hook]\ntype = "webhook"\nurl = "{server.url}/hook"\n{keys}'
    with SimulatedLine([meter()]) as line:
        path = write_config(tmp_path, line.port, device_table("tank") + "high = 10", chat, hook)
        with collecting(path):
            wait_until(lambda: len(server.requests) == 2)

    bodies = {request.path: json.loads(request.body) for request in server.requests}
    assert (len(server.requests), bodies["/hook"]["subject"]) == (2, "level_high")
    assert bodies["/chat"]["title"] == bodies["/hook"]["title"]
    assert "42" in bodies["/chat"]["message"] and "42" in bodies["/hook"]["text"]
