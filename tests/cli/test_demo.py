import json
import os
import re
import select
import shlex
import signal
import socket
import time
import tomllib
from contextlib import contextmanager
from urllib.parse import urlsplit
from urllib.request import HTTPCookieProcessor, ProxyHandler, Request, build_opener

import pytest

from historian import host
from historian.config import plugins
from historian.config.estimate import estimate_buses
from historian.config.load import load_config
from historian.demo import station
from historian.demo.history import fill_history
from historian.demo.page import DemoPage
from historian.demo.plant import installed_instruments, own_folder, running_plant, with_station
from historian.store import Reader
from tests.support.cli import historian, start_historian
from tests.support.influx import Influx
from tests.support.waiting import free_port, wait_until


def follow_until_all_report(process):
    missing = {"air", "gas", "meter", "pool", "tank", "water", *station.DEVICES}
    for line in process.stdout:
        missing.discard(line.split(":")[0])
        if not missing:
            return
    raise AssertionError(process.stderr.read())


@pytest.mark.slow
def test_every_instrument_is_collected_and_can_be_queried_during_and_after(tmp_path):
    folder = tmp_path / "my plant"
    with start_historian("demo", "--dir", folder) as process:
        hint = next(line for line in process.stderr if "historian query" in line)
        address = next(line for line in process.stderr if "live page" in line).split()[-1]
        with build_opener(ProxyHandler({})).open(address) as page:
            assert re.search("Sign in.*Simulated plant", page.read().decode(), re.DOTALL)
        follow_until_all_report(process)
        query = [*shlex.split(hint)[1:], "--format", "jsonl"]
        assert historian(*query).jsonl()
        assert "already running" in historian("demo", "--dir", folder, "--for", "0s").err
        process.send_signal(signal.SIGINT)
        assert "samples stored" in process.stdout.read()
        assert process.wait(30) == 0
    assert historian(*query).jsonl()
    config = load_config(folder / "historian.toml")
    assert {"rtu", "tcp"} <= {device.framing for device in config.modbus_devices.values()}
    with Reader(config.storage.path) as reader:
        good = {sample.device for sample in reader.samples() if sample.quality == "good"}
    assert good == set(config.devices)
    statement = historian("statement", "gas", "--from", "yesterday", "-c", config.path).out
    assert "(gas.standard_volume_forward), serial number 8340103\n" in statement
    assert max(bus.load for bus in estimate_buses(config).values()) <= 0.5


@pytest.mark.slow
def test_a_terminal_gets_a_table(tmp_path):
    terminal = host.PseudoTerminal()
    screen = os.open(terminal.name, os.O_WRONLY | os.O_NOCTTY)
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80", "LINES": "24"}
    with start_historian("demo", cwd=tmp_path, stdout=screen, env=environment):
        shown = b""
        while b"pump_starts" not in shown:
            assert select.select([terminal], [], [], 60)[0]
            shown += terminal.recv(4096)
    os.close(screen)
    terminal.close()
    assert b"quality" in shown
    assert b"..." not in shown  # This would mark a table that is higher than the terminal.
    assert (tmp_path / "historian-demo" / "historian.toml").is_file()


@pytest.mark.slow
def test_a_restart_keeps_port_user_session_and_alarms_and_writes_no_secret(tmp_path, monkeypatch):
    browser = build_opener(ProxyHandler({}), HTTPCookieProcessor())

    @contextmanager
    def running(*options):
        with start_historian("demo", "--dir", tmp_path, *options) as process:
            said = ""
            while "with the password" not in said:
                said += next(process.stderr)
            yield re.search(r"live page is at (\S+)", said)[1], said.split()[-1]
            process.terminate()
            assert "hunter2" not in said + process.stdout.read() + process.stderr.read()
            assert process.wait(30) == 0

    def alarms():
        with browser.open(f"{address}api/v1/alarms") as answer:
            return {row["alarm"]: row for row in json.load(answer) if row["device"] == "gas"}

    # An earlier start, ten minutes ago, after which a path of the gas meter has become dirty.
    instruments = with_station(installed_instruments(pytest.fail), pytest.fail)
    with own_folder(tmp_path), running_plant(instruments, tmp_path, None) as text:
        (tmp_path / "historian.toml").write_text(text, encoding="utf-8")
    config = load_config(tmp_path / "historian.toml")
    monkeypatch.setattr("historian.demo.history._INTERVALS", ((60, 10),))
    fill_history(config, {each.name: each.example for each in instruments}, time.time() - 600)

    with socket.create_server(("127.0.0.1", 0)) as taken:
        DemoPage(port=taken.getsockname()[1]).save(tmp_path)
        with running() as (address, password):
            assert urlsplit(address).port != taken.getsockname()[1]
            browser.open(f"{address}ui/sign-in", f"name=demo&password={password}".encode()).close()
            body = json.dumps({"device": "gas", "alarm": (alarm := min(alarms()))}).encode()
            headers = {"Content-Type": "application/json"}
            browser.open(Request(f"{address}api/v1/ack", body, headers)).close()
            before = alarms()
    assert before[alarm]["actor"] == "demo (web)"
    with running("--influx", f"http://admin:hunter2@127.0.0.1:{free_port()}") as again:
        assert again == (address, password)
        restarted_ms = time.time() * 1000
        with Reader(config.storage.path) as reader:
            # An alarm without its cause would be cleared after one and a half intervals.
            wait_until(lambda: len(list(reader.samples("gas", ["flow_actual"], restarted_ms))) > 2)
            assert "clear" not in [each.new for each in reader.events("gas")]
        assert before.items() <= alarms().items()
    text = (tmp_path / "historian.toml").read_text(encoding="utf-8")
    assert tomllib.loads(text)["outputs"]["influx"]["url"] == "${INFLUX_URL}"


def test_a_folder_that_it_did_not_make_is_left_alone(tmp_path):
    (tmp_path / "historian.toml").write_text("mine")
    result = historian("demo", "--dir", tmp_path, "--for", "0s")
    assert result.code == 2
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "historian.toml": "mine"
    }


@pytest.mark.slow
def test_it_forwards_every_instrument_to_influxdb(tmp_path):
    with (
        Influx(tmp_path / "influx") as influx,
        start_historian("demo", "--dir", tmp_path / "demo", "--influx", influx.url) as process,
    ):
        follow_until_all_report(process)
        process.terminate()
        assert process.wait(30) == 0
        assert [name for name in plugins.adapter_names() if not influx.rows(name)] == []
        assert influx.query("SELECT flow FROM flow38 WHERE time < now() - 2d")
        assert influx.query("SELECT quantity FROM consumption WHERE period = 'day'")
