"""Where an output begins, what `enabled = false` does, and a pager that refuses."""

import json

import pytest

from historian.collector import collector as collector_module
from historian.collector import senders as senders_module
from historian.testing import SimulatedLine
from tests.support.cli import historian
from tests.support.configs import plant, refusal
from tests.support.http_server import Reply, Server
from tests.support.influx_stand_in import InfluxStandIn
from tests.support.plant import (
    collecting,
    device_table,
    meter,
    samples,
    wait_for_more,
    write_config,
)
from tests.support.waiting import wait_until
from tests.support.web import running_plant


def hook(server, keys=""):
    return f'[outputs.pager]\ntype = "webhook"\nurl = "{server.url}"\n{keys}\n'


def subjects(server):
    return [json.loads(request.body)["subject"] for request in server.requests]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "wanted"),
    [("", ["start", "stop", "start", "stop"]), ('start = "now"', ["start", "stop"])],
)
def test_a_new_webhook_sends_the_past_unless_it_starts_now(tmp_path, keys, wanted):
    with SimulatedLine([meter()]) as line, Server() as server:
        for tables in [], [hook(server, keys + '\nkinds = "collector"')]:
            with collecting(write_config(tmp_path, line.port, device_table("tank"), *tables)):
                pass
    assert subjects(server) == wanted


@pytest.mark.slow
def test_an_output_that_starts_now_loses_nothing_if_it_fails_from_the_first_moment(tmp_path):
    with SimulatedLine([meter()]) as line, InfluxStandIn(3) as server:
        with collecting(write_config(tmp_path, line.port)):
            wait_for_more(tmp_path, "tank", 3)
        old = len(samples(tmp_path, "tank"))
        table = f'[outputs.cloud]\ntype = "influxdb"\nurl = "{server.url}"\nstart = "now"'
        path = write_config(tmp_path, line.port, device_table("tank"), table)
        for server.fault in Reply(503), None:
            with collecting(path):
                wait_for_more(tmp_path, "tank", 3)
        assert len(server.rows("modbus")) == len(samples(tmp_path, "tank")) - old


@pytest.mark.slow
@pytest.mark.parametrize(("keys", "reloads"), [("", 3), ('start = "now"', 1)])
def test_a_disabled_output_continues_later_unless_it_starts_now(tmp_path, keys, reloads):
    with SimulatedLine([meter()]) as line, Server() as server:
        tables = device_table("tank"), hook(server, keys)
        with collecting(write_config(tmp_path, line.port, *tables)) as collector:
            write_config(tmp_path, line.port, *tables, "enabled = false")
            assert "outputs disabled: pager" in collector.reload("ada")
            collector.reload("ada")
            assert (collector.status().outputs, subjects(server)) == ([], ["start"])
            write_config(tmp_path, line.port, *tables)
            assert "outputs enabled: pager" in collector.reload("ada")
    assert subjects(server) == ["start", *["reload"] * reloads, "stop"]


@pytest.mark.slow
@pytest.mark.parametrize(("keys", "reloads"), [("", 3), ('start = "now"', 1)])
def test_a_removed_output_continues_later_unless_it_starts_now(tmp_path, keys, reloads):
    with SimulatedLine([meter()]) as line, Server() as server:
        tables = device_table("tank"), hook(server, keys)
        with collecting(write_config(tmp_path, line.port, *tables)) as collector:
            for count in 1, 1, 2:
                write_config(tmp_path, line.port, *tables[:count])
                collector.reload("ada")
    assert subjects(server) == ["start", *["reload"] * reloads, "stop"]


@pytest.mark.slow
def test_a_notifying_output_that_becomes_a_database_gets_every_sample(tmp_path):
    with SimulatedLine([meter()]) as line, Server() as server, InfluxStandIn(3) as influx:
        for table in hook(server), hook(influx).replace("webhook", "influxdb"):
            with collecting(write_config(tmp_path, line.port, device_table("tank"), table)):
                wait_for_more(tmp_path, "tank", 3)
        assert len(influx.rows("modbus")) == len(samples(tmp_path, "tank"))


@pytest.mark.slow
def test_an_output_that_hangs_during_a_reload_sends_nothing_later(tmp_path, monkeypatch):
    monkeypatch.setattr(senders_module, "_STOP_SECONDS", 0)
    with SimulatedLine([meter()]) as line, Server() as old, Server() as new:
        old.faults = [lambda server, request: server.release.wait(60) and Reply()]
        path = write_config(tmp_path, line.port, device_table("tank"), hook(old))
        with collecting(path) as collector:
            wait_until(lambda: old.requests)
            hung = collector._senders.running["pager"]
            write_config(tmp_path, line.port, device_table("tank"), hook(new))
            collector.reload("ada")
            wait_until(lambda: subjects(new) == ["start", "reload"])
            old.release.set()
            assert hung.join(60)
            assert subjects(old) == ["start"]


@pytest.mark.slow
def test_a_pager_that_rejects_alarms_is_an_alarm_and_fails_status_and_health(tmp_path, monkeypatch):
    def reject_alarms(server, request):
        return Reply(400 if json.loads(request.body)["kind"] == "alarm" else 204)

    monkeypatch.setattr(collector_module, "_ALARM_SECONDS", 0)
    with Server() as pager, Server() as other:
        pager.fault = reject_alarms
        limited = '[devices.lab]\nadapter = "manual"\npoints.ph = { high = 8 }\n'
        more = limited + hook(pager) + hook(other, 'devices = "lab"').replace("pager", "other")
        with running_plant(tmp_path, more=more) as site:
            config = "-c", tmp_path / "historian.toml"
            assert historian("enter", "lab", "ph", "9", *config).code == 0
            wait_until(lambda: "blocked_pager" in subjects(other))
            status = historian("status", *config)
            assert status.code == 1 and "400" in status.out
            assert site.get("/health").status == 503


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('devices = ["metre"]', 'devices: there is no device "metre"; did you mean "meter"?'),
        ("devices = []", "devices: is empty"),
        ('kinds = ["setting"]\nrepeat = "5m"', "repeat: has no effect"),
        ('kinds = ["alarm", "link"]\nafter = "5m"', "kinds: with after, only alarms are sent"),
        ('hours = "18-6"', "hours: '18-6' is not a range of local time"),
        ('start = "today"', "start: "),
    ],
)
def test_a_key_that_is_wrong_or_has_no_effect_is_refused(keys, cause):
    table = f'[outputs.pager]\ntype = "webhook"\nurl = "http://127.0.0.1:9"\n{keys}'
    assert f"outputs.pager.{cause}" in refusal(plant(point=table))
