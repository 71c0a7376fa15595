"""A webhook's `headers` and `body`, and the templates that its page gives."""

import json
import re
import tomllib
from pathlib import Path
from urllib.parse import parse_qs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from historian.outputs import body_template
from historian.outputs.notifying.output import Message, Refused
from historian.outputs.webhook import WebhookOptions, WebhookOutput
from tests.support.configs import plant, refusal
from tests.support.http_server import Reply, Server
from tests.support.records import event

PAGE = (Path(__file__).parents[2] / "docs/webhook.md").read_text("utf-8")
AWKWARD = '"a" \\ & b=c+d %41 {site} m³\n<!channel> @everyone'
FORM = "application/x-www-form-urlencoded"


@pytest.fixture(scope="module")
def server():
    with Server() as server:
        yield server


def sent(server, text=AWKWARD, **keys):
    output = WebhookOutput("north", WebhookOptions.model_validate({**keys, "url": server.url}))
    assert output.notify(Message(text.splitlines()[-1], text, event(7, message=text)), [0]) == {}
    return server.requests.pop()


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ('{"text": "{site}: {message}"}', {"text": f"north: {AWKWARD}"}),
        ('{"text":"{{message}}","a":{"id":{id}}}', {"text": AWKWARD, "a": {"id": 7}}),
        ('{"text": {{ text }}, "id": "{id}", "b": {}}', {"text": AWKWARD, "id": "7", "b": {}}),
        ('["°\n\\"{device}\\"", {subject}]', ['°\n"water"', "flow"]),
        ({"card": {"text": "{text}"}, "loud": True}, {"card": {"text": AWKWARD}, "loud": True}),
        ('["{title:html}", "{text:4}"]', ["&lt;!channel&gt; @everyone", '"a"…']),
    ],
)
def test_a_json_template_gives_the_exact_texts(server, body, expected):
    request = sent(server, body=body)

    assert json.loads(request.body) == expected
    assert request.headers.get_all("Content-Type") == ["application/json"]


def test_a_form_and_plain_text_have_their_own_escaping(server):
    form = sent(server, headers={"content-type": FORM}, body="to=1&text={text}")
    plain = sent(server, 'a\x1b\n"m³"', headers={"Content-Type": "text/plain"}, body="{text}")

    assert parse_qs(form.body.decode()) == {"to": ["1"], "text": [AWKWARD]}
    assert form.headers.get_all("Content-Type") == [FORM]
    assert plain.body.decode() == 'a\\x1b\n"m³"'


@given(st.text(max_size=30))
def test_no_text_changes_the_structure(text):
    body = body_template.fill('{"a": "<{text}>", "b": {text}}', body_template.JSON, {"text": text})

    assert json.loads(body) == {"a": f"<{text}>", "b": text}


@pytest.mark.parametrize("keys", [{"gather": "5s"}, {"repeat": "1h"}, {"daily": "07:00"}])
def test_the_default_body_tells_the_whole_message_only_after_opting_in(server, keys):
    before = json.loads(sent(server, min_severity="info", devices=["water"]).body)

    after = json.loads(sent(server, **keys).body)

    assert "text" not in before
    assert [*after.items()] == [*before.items(), ("title", AWKWARD[-20:]), ("text", AWKWARD)]


def test_headers_are_sent_and_no_secret_comes_back(server):
    keys = {"headers": {"Authorization": "Bearer key-one\n"}, "body": '{"k": "key-two-3456789"}'}
    server.faults = [Reply(401, "key-one or key-two-3456789 is unknown")]

    with pytest.raises(Refused, match=r"401 \(\*\*\* or \*\*\* is unknown\)"):
        sent(server, **keys)

    assert server.requests.pop().headers["Authorization"] == "Bearer key-one"
    assert "key-" not in repr(WebhookOptions(url=server.url, **keys))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("""body = '{"a": "{mesage}"}'""", 'body: {mesage} is not a placeholder; did you mean "m'),
        ("""body = '{"a": "{{.Message}}"}'""", "body: {{.Message}} is not a placeholder"),
        ("""body = '{"a": "{text|json}"}'""", "body: {text|json} has an unknown option"),
        ("""body = '{"a": "{text}",}'""", "body: is not valid JSON"),
        ("body = 'Alarm: {text}'", "or give another Content-Type in headers"),
        ("body = ''", "body: is empty"),
        pytest.param(f"body = '{'[' * 2000}'", "body: is nested too deeply", id="deep"),
        ('headers.X-Key = "hunter2\\r\\nHost: b"', "headers: the value of X-Key must be one line"),
        ('headers."X-Key: hunter2" = ""', "headers: a name has no spaces"),
        ('headers = { X-Key = "hunter2", x-key = "b" }', "headers: X-Key is given twice"),
        ('headers.Content-Length = "1"', "headers: remove Content-Length"),
        ('headers.Authorization = "hunter2"', "or user:password@ in url, not both"),
        ('headers.Title = "{title}"', "placeholders work only in body"),
        ('headers.Content-Type = "text/plain"', "needs a body"),
        ('headers.Content-Type = "image/png"\nbody = "{text}"', "Content-Type must be one of"),
    ],
)
def test_a_mistake_is_explained(keys, cause):
    table = '[outputs.pager]\ntype = "webhook"\nurl = "http://me:pw1@127.0.0.1:1"\n'

    message = refusal(plant(point=table + keys))

    assert cause in message
    assert "hunter2" not in message


def test_the_documented_templates_keep_markup_as_text_and_respect_the_limits(server):
    long = AWKWARD + "😀" * 5000
    bodies = {}
    for block in re.findall(r"```toml\n(.*?)```", PAGE.partition("## Chat services")[2], re.DOTALL):
        [(name, keys)] = tomllib.loads(re.sub(r"\$\{\w+\}", "key", block))["outputs"].items()
        bodies[name] = json.loads(sent(server, long, body=keys["body"]).body)

    assert "&lt;!channel&gt;" in bodies["slack"]["text"]
    assert "<" not in bodies["slack"]["text"]
    assert len(bodies["discord"]["content"]) <= 2000
    assert bodies["discord"]["allowed_mentions"] == {"parse": []}
    assert len(bodies["phones"]["message"].encode()) <= 4096
    card = bodies["teams"]["attachments"][0]["content"]
    assert card["body"][1]["inlines"][0]["text"].startswith(AWKWARD)
