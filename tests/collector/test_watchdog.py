"""Tests the notifications for systemd, on a socket like the one that systemd listens on."""

import os
import socket
import threading
from contextlib import suppress

import pytest

from historian import host
from historian.collector import Collector, watchdog
from historian.sources.modbus import bus
from tests.support.cli import historian, start_historian
from tests.support.configs import parsed, plant, plugin_installer
from tests.support.waiting import free_port, wait_until

ALIVE = "WATCHDOG=1\nSTATUS=Collecting"
STUCK = """
import threading
entered, released = threading.Event(), threading.Event()

class Plugin(Adapter):
    "Never returns"
    sdk_version = 1
    points = (Point("flow", Register(0)),)

    def poll(self, device):
        entered.set()
        released.wait(60)
        return device.read_points()
"""


@pytest.fixture(params=["path"])
def systemd(request, tmp_path_factory, monkeypatch):
    path = str(tmp_path_factory.mktemp("run") / "notify")
    abstract = request.param == "abstract"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind("\0" * abstract + path)
        listener.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" * abstract + path)
        yield listener


def notification(systemd, watcher):
    """Return what one call of `notify` sends."""
    watcher.notify()
    systemd.setblocking(False)
    with suppress(BlockingIOError):
        return systemd.recv(4096).decode()
    return ""


@pytest.fixture
def short_limits(monkeypatch):
    monkeypatch.setattr(watchdog, "_NOTIFY_SECONDS", 0)
    monkeypatch.setattr(watchdog, "_RECORDER_HUNG_SECONDS", 0.5)
    monkeypatch.setattr(bus, "HUNG_SECONDS", 0.5)


@pytest.mark.parametrize("systemd", ["path", "abstract"], indirect=True)
def test_message_reaches_both_kinds_of_address(systemd):
    host.notify_supervisor("READY=1")
    assert systemd.recv(4096) == b"READY=1"


def test_a_supervisor_that_never_reads_blocks_nothing(systemd):
    for number in range(2000):
        host.notify_supervisor(f"STATUS={number}")
    assert systemd.recv(4096) == b"STATUS=0"


def test_service_is_ready_and_alive_though_its_device_and_influxdb_are_down(systemd, tmp_path):
    output = f'[outputs.central]\ntype = "influxdb"\nurl = "http://127.0.0.1:{free_port()}"'
    file = tmp_path / "historian.toml"
    file.write_text(plant(port=tmp_path / "absent", device='offline_after = "0s"', point=output))
    with start_historian("run", "-c", file, env=os.environ) as process:
        assert systemd.recv(4096) == b"READY=1"
        assert historian("reload", "-c", file).code == 0
        wait_until(lambda: "offline" in historian("status", "-c", file).out)
        systemd.setblocking(False)
        with suppress(BlockingIOError):
            while systemd.recv(4096):
                pass
        systemd.settimeout(60)
        assert [systemd.recv(4096).decode() for _ in range(2)] == [ALIVE, ALIVE]
        process.terminate()
        wait_until(lambda: systemd.recv(4096) == b"STOPPING=1")
        assert process.wait(60) == 0


def test_an_invalid_configuration_is_never_ready(systemd, tmp_path):
    (tmp_path / "historian.toml").write_text("site = 1")
    assert historian("run", "-c", tmp_path / "historian.toml").code == 2
    host.notify_supervisor("nothing came before")
    assert systemd.recv(4096) == b"nothing came before"


def test_notifications_stop_while_the_recorder_hangs_but_not_while_it_salvages(
    systemd, short_limits, tmp_path
):
    released = threading.Event()
    with Collector(parsed(plant(port=tmp_path / "absent"), tmp_path)) as collector:
        watcher = watchdog.Watchdog(collector)
        wait_until(lambda: notification(systemd, watcher) == ALIVE)
        threading.Thread(target=collector.recorder.call, args=[lambda: released.wait(60)]).start()
        wait_until(lambda: notification(systemd, watcher) == "STATUS=The recorder is hung")
        assert notification(systemd, watcher) != ALIVE
        with (tmp_path / "data/salvaged.db").open("wb", buffering=0) as growing:
            wait_until(lambda: growing.write(b"row") and notification(systemd, watcher) == ALIVE)
        wait_until(lambda: notification(systemd, watcher) == "STATUS=The recorder is hung")
        released.set()
        wait_until(lambda: notification(systemd, watcher) == ALIVE)


def test_notifications_stop_while_an_adapter_hangs(systemd, short_limits, tmp_path):
    text = plant(port=tmp_path / "absent", device='timeout = "20ms"').replace('"modbus"', '"stuck"')
    with plugin_installer(tmp_path) as install:
        plugin = __import__(install("stuck", STUCK))
        with Collector(parsed(text.partition("[devices.meter.points")[0], tmp_path)) as collector:
            watcher = watchdog.Watchdog(collector)
            assert plugin.entered.wait(60)
            wait_until(lambda: notification(systemd, watcher) == "STATUS=Bus line1 is hung")
            assert notification(systemd, watcher) != ALIVE
            plugin.released.set()
            wait_until(lambda: notification(systemd, watcher) == ALIVE)
