"""`test-output`, and the outputs that `replay` refuses."""

import json
import sys

import pytest

from historian.collector import collector as collector_module
from historian.config import plugins
from historian.model.batch import Changes
from historian.store import Reader, Store
from historian.testing import SimulatedLine
from tests.support.cli import historian
from tests.support.configs import plant, plugin_installer
from tests.support.http_server import Reply, Server
from tests.support.influx import Influx
from tests.support.influx_stand_in import InfluxStandIn
from tests.support.mail import MailServer
from tests.support.plant import collecting, device_table, events, meter, write_config
from tests.support.records import poll
from tests.support.waiting import wait_until

PLUGIN = """
BATCHES = []
class Plugin(Output):
    sdk_version = 1
    def send(self, batch):
        BATCHES.append(batch)
        if len(BATCHES) > 1:
            raise SystemExit("no database")
"""


def run(folder, kind, *keys, command="test-output", name="it"):
    path = folder / "historian.toml"
    path.write_text(plant(point="\n".join(("[outputs.it]", f'type = "{kind}"', *keys))))
    return historian(command, name, "-c", path)


def test_a_test_ignores_filters_hours_and_enabled_and_needs_no_store(tmp_path):
    keys = 'min_severity = "critical"', 'hours = "03:00-03:01"', "enabled = false"
    with Server() as server:
        result = run(tmp_path, "webhook", f'url = "{server.url}/key-123"', *keys)

    assert (result.code, result.out) == (
        0,
        f"ok      {server.url}: the test message was accepted\n",
    )
    assert "it has enabled = false" in result.err
    [body] = [json.loads(request.body) for request in server.requests]
    assert (body["id"], body["subject"], body["title"][:4]) == (0, "test", "TEST")
    assert [each.name for each in tmp_path.iterdir()] == ["historian.toml"]


def test_each_result_is_shown_once_with_its_destinations(tmp_path):
    with MailServer(tmp_path, tls=None, password=None) as server:
        server.answers["ben@example.com"] = "550 No such user"
        keys = 'from = "north@example.com"', 'to = ["a@b.de", "ben@example.com", "c@d.de"]'
        result = run(tmp_path, "email", f'server = "{server.url}"', *keys)

    first, second = result.out.splitlines()
    assert first == "ok      a@b.de, c@d.de: the test message was accepted"
    assert second.startswith("FAILED") and "ben@example.com" in second and "No such user" in second
    assert (result.code, len(server.mails)) == (1, 1)
    assert "failed in part" in result.err


def test_influxdb_must_accept_a_write(tmp_path):
    with InfluxStandIn(2, token="right-token") as server:
        keys = f'url = "{server.url}"', 'org = "plant"'
        wrong = run(tmp_path, "influxdb", *keys, 'token = "wrong-token"')
        right = run(tmp_path, "influxdb", *keys, 'token = "right-token"')

    assert (wrong.code, right.code) == (1, 0)
    assert "check token" in wrong.out and "wrong-token" not in wrong.out
    assert [row["subject"] for row in server.rows("events")] == ["test"]


@pytest.mark.slow
def test_a_real_influxdb_shows_that_a_reader_may_not_write_and_gets_only_the_event(tmp_path):
    with Influx(tmp_path / "influx", admin=("admin", "secret")) as influx:
        influx.query("CREATE DATABASE historian")
        influx.query("CREATE USER ada WITH PASSWORD 'secret'; GRANT READ ON historian TO ada")
        keys = f'url = "{influx.url}"', 'password = "secret"'

        reader = run(tmp_path, "influxdb", *keys, 'username = "ada"')
        writer = run(tmp_path, "influxdb", *keys, 'username = "admin"')

        assert (reader.code, writer.code) == (1, 0)
        assert "allow these credentials to write" in reader.out
        assert influx.query("SHOW MEASUREMENTS") == [{"name": "events"}]


def test_a_plugin_gets_no_sample_and_keeps_its_cursor(tmp_path):
    with plugin_installer(tmp_path / "site") as install:
        module = install("copy", PLUGIN, plugins.OUTPUTS)
        with Store(tmp_path / "data", keep_seconds=None) as store:
            store.commit(Changes([poll(1), poll(2)]))
        working, failing = run(tmp_path, "copy"), run(tmp_path, "copy")
        batch, _ = sys.modules[module].BATCHES

    assert (working.code, failing.code, "no database" in failing.out) == (0, 1, True)
    assert ([*batch.samples()], [each.subject for each in batch.events]) == ([], ["test"])
    with Reader(tmp_path / "data") as reader:
        assert (reader.states(), [*reader.events()]) == ({}, [])


def test_an_unknown_name_gets_a_suggestion(tmp_path):
    result = run(tmp_path, "webhook", 'url = "http://127.0.0.1:1"', "enabled = false", name="itt")

    assert result.code == 2
    assert 'did you mean "it"' in result.err


@pytest.mark.parametrize(
    ("kind", "keys", "cause"),
    [
        ("webhook", 'url = "http://127.0.0.1:1"\ngather = "5s"', "gathers events"),
        ("webhook", 'url = "http://127.0.0.1:1"\nenabled = false', "has enabled = false"),
        ("email", 'server = "smtp://127.0.0.1:1"\nfrom = "a@b.de"\nto = "a@b.de"', "gathers"),
    ],
)
def test_replay_refuses(tmp_path, kind, keys, cause):
    result = run(tmp_path, kind, keys, command="replay")

    assert result.code == 2
    assert cause in result.err


@pytest.mark.slow
def test_a_successful_test_ends_the_alarm_of_a_webhook_that_rejected_events(tmp_path, monkeypatch):
    def story():
        return [each.new for each in events(tmp_path, "alarm") if each.subject == "blocked_pager"]

    def tests():
        return [each.subject for each in events(tmp_path, "collector") if each.new == "tested"]

    monkeypatch.setattr(collector_module, "_ALARM_SECONDS", 0)
    monkeypatch.setattr(collector_module, "_FIRST_HEALTH_SECONDS", 0)
    with SimulatedLine([meter()]) as line, Server() as pager:
        hook = f'[outputs.pager]\ntype = "webhook"\nurl = "{pager.url}"'
        path = write_config(tmp_path, line.port, device_table("tank"), hook)
        pager.fault = Reply(400, "no text")
        with collecting(path):
            wait_until(story)
            wait_until(lambda: any(b'"blocked_pager"' in each.body for each in pager.requests))
            assert historian("test-output", "pager", "-c", path).code == 1
            assert tests() == []
            pager.fault = None
            assert "blocked_pager" in historian("test-output", "pager", "-c", path).err
            wait_until(lambda: story() == ["active", "clear"])
            assert historian("test-output", "pager", "-c", path).err == ""
    assert tests() == ["output/pager"]
