"""Every public name, one a line. Those of the outside are taken from a running demo plant."""

import json
import re
import time
import urllib.error
import urllib.request
from unittest import mock

from asyncua.sync import Client
from historian_adapters.fluidwell.simulator import FluidwellSimulator
from prometheus_client.parser import text_string_to_metric_families

from historian.config.load import load_config
from historian.demo.history import fill_history
from historian.demo.plant import installed_instruments, running_plant
from historian.model.events import Event
from historian.model.names import FIXED_MEASUREMENTS
from historian.service import serving
from historian.store import Reader
from historian.testing import SimulatedLine
from tests.release.recording import api
from tests.release.recording.reasons import reason_names
from tests.support.cli import historian
from tests.support.http_server import Server
from tests.support.influx_stand_in import InfluxStandIn
from tests.support.plant import meter
from tests.support.waiting import wait_until

_MORE = """
[opcua]
listen = 0
[outputs.pager]
type = "webhook"
url = "{url}"
"""
_ROW_COMMANDS = {
    "adapters": "adapters",
    "adapters NAME": "adapters flow38",
    "alarms": "alarms -c {config}",
    "events": "events -c {config}",
    "gaps": "gaps water -c {config}",
    "ports": "ports",
    "probe": "probe {port} --address 1 --register 0 --span 1 -c {config}",
    "query": "query water flow -c {config}",
    "read": "read water -c {config}",
    "report": "report gas volume_forward -c {config}",
    "scan": "scan {port} --addresses 1 -c {config}",
    "settings": "settings water -c {config}",
    "settings --diff": "settings water --diff {saved} -c {config}",
    "status": "status -c {config}",
    "sweep": "sweep tank linearisation -c {config}",
}
_EVENT = ("link", "up", "info", "The device answers again.")
_OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def public_names(folder):
    declared = {*api.python_names(), *api.command_names(), *api.configuration_names()}
    return declared | {*reason_names(), *_observed_names(folder)}


def _observed_names(folder):
    path, instruments = folder / "historian.toml", installed_instruments(print)
    # A Fluidwell needs 110 ms between requests, which would add ten seconds to each sweep.
    no_pause = mock.PropertyMock(return_value=0.0)
    quick = mock.patch.object(FluidwellSimulator, "deaf_seconds", no_pause, create=True)
    with quick, InfluxStandIn(3) as influx, Server() as pager:
        with running_plant(instruments, folder, influx.url) as text:
            text = text.replace("[web]\n", "[web]\nlisten = 0\n")
            text = text.replace('adapter = "fluidwell"\n', 'adapter = "fluidwell"\ngap = "0s"\n')
            path.write_text(text + _MORE.format(url=pager.url), "utf-8")
            config = load_config(path)
            fill_history(config, {each.name: each.example for each in instruments}, time.time())
            with serving(config) as collector:
                wait_until(lambda: _has_every_row(config), "rows of every kind", 120)
                # So that there is an event of a device, whatever the simulators do.
                collector.recorder.submit(Event(collector.started_ms, "meter", *_EVENT))
                yield from _column_names(path)
                yield from _web_names(collector.addresses["web"].rstrip("/"))
                yield from _api_names(collector.addresses["web"])
                yield from _node_names(collector.addresses["opcua"])
                first = wait_until(lambda: pager.requests, "the webhook")[0]
                yield from (f"webhook {key}" for key in json.loads(first.body))
        assert historian("replay", "influx", "-c", path).code == 0
        yield from _influx_names(influx)
    yield from _grafana_names(path, folder / "grafana")
    yield from _exit_names(path)


def _has_every_row(config):
    with Reader(config.storage.path) as reader:
        return all(list(reader.rows(name)) for name in ("tables", "settings", "consumption"))


def _column_names(path):
    saved = path.with_name("saved.toml")
    assert historian("settings", "water", "--save", saved, "-c", path).code == 0
    with SimulatedLine([meter()], "tcp") as line:
        for name, command in _ROW_COMMANDS.items():
            words = (
                word.format(config=path, port=line.port, saved=saved) for word in command.split()
            )
            done = historian(*words, "--format", "csv")
            assert done.out, done.err
            yield from (f"column {name}: {key}" for key in done.out.splitlines()[0].split(","))


def _exit_names(path):
    """For a configuration whose collector has stopped."""
    endings = {
        "done": ("check", "-c", path),
        "no row matched": ("query", "--to", "2000-01-01", "-c", path),
        "the collector is stopped": ("status", "-c", path),
        "the command line is wrong": ("query", "--no-such-option"),
        "the configuration is wrong": ("check", "-c", path.with_name("saved.toml")),
    }
    for ending, arguments in endings.items():
        yield f"exit {historian(*arguments).code} if {ending}"
    with mock.patch("historian.cli.app.run_command", side_effect=KeyboardInterrupt):
        yield f"exit {historian().code} if broken off with Ctrl-C"


def _web_names(url):
    answers = {}
    for route in ("/", "/health", "/metrics"):
        try:
            answer = _OPENER.open(url + route, timeout=60)
        except urllib.error.HTTPError as error:
            answer = error
        with answer:
            answers[route] = answer.read().decode()
        if answer.status in (200, 503):
            yield f"route {route}"
    yield from (f"route /health {key}" for key in json.loads(answers["/health"]))
    for family in text_string_to_metric_families(answers["/metrics"]):
        for sample in family.samples:
            yield f"metric {sample.name} {family.type}"
            yield from (f"metric {sample.name} label {label}" for label in sample.labels)


def _api_names(url):
    with _OPENER.open(f"{url}api/v1/openapi.json", timeout=60) as answer:
        paths = json.load(answer)["paths"]
    for path, methods in paths.items():
        if action := methods.get("post"):
            body = action["requestBody"]["content"]["application/json"]["schema"]
            yield from (f"route {path} key {key}" for key in body["properties"])
            continue
        for each in methods["get"]["parameters"]:
            yield f"route {path} argument {each['name']}"
            for choice in each["schema"].get("enum", ()):
                yield f"route {path} argument {each['name']}={choice}"
        rows = methods["get"]["responses"]["200"]["content"]["application/json"]["schema"]
        yield from (f"route {path} {key}" for key in rows["items"]["properties"])


def _node_names(url):
    """The site, the type of the events, and all that belongs to one device."""
    with Client(url, timeout=60) as client:
        yield f"node namespace 2 {client.get_namespace_array()[2]}"
        pending = [client.get_node(f"ns=2;{name}") for name in ("i=2", "s=meter")]
        yield f"node ns=2;i=1 {client.get_node('ns=2;i=1').read_browse_name().Name}"
        wait_until(lambda: len(pending[-1].get_children()) >= 3, "the points' nodes")
        while pending:
            node = pending.pop()
            yield f"node {node.nodeid.to_string()} {node.read_browse_name().Name}"
            pending += node.get_children()


def _influx_names(influx):
    """Of the instruments' own measurements, the fields are the points."""
    for (_, measurement, tags, _), fields in influx._points.items():
        yield from (f"influxdb {measurement} tag {key}" for key, _ in tags)
        if measurement in FIXED_MEASUREMENTS:
            for key, value in fields.items():
                yield f"influxdb {measurement} field {key} {type(value).__name__}"


def _grafana_names(path, folder):
    assert historian("dashboards", folder, "-c", path).code == 0
    for file in folder.rglob("*.json"):
        board = json.loads(file.read_text("utf-8"))
        yield f"grafana dashboard {board['uid']}"
        for variable in board["templating"]["list"]:
            yield f"grafana dashboard {board['uid']} variable {variable['name']}"
    for kind in ("alerting", "datasources"):
        for file in (folder / kind).iterdir():
            for uid in re.findall(r'"?\buid"?: "?(historian[\w-]*)', file.read_text("utf-8")):
                yield f"grafana {kind} {uid}"
