"""Tests silent devices and lost ports, with a real collector on real terminals and sockets."""

import contextlib
import socket
import socketserver
import threading
import time
from itertools import pairwise

import pytest

from historian.testing import SimulatedLine
from tests.support.plant import (
    collecting,
    device_table,
    events,
    meter,
    samples,
    wait_for_more,
    write_config,
)
from tests.support.waiting import wait_until


@pytest.mark.parametrize("transport", ["pty", "tcp", "socket"])
def test_a_silent_device_is_polled_less_often_while_the_others_continue(tmp_path, transport):
    units = [meter(address) for address in (1, 2, 3)]
    units[1].silent = True
    tables = [device_table(f"unit{n}", n) for n in (1, 2, 3)]
    with (
        SimulatedLine(units, transport) as line,
        collecting(write_config(tmp_path, line.port, *tables, bus='timeout = "300ms"')),
    ):
        wait_for_more(tmp_path, "unit3", 30)
        asked = [request.unit for request in line.requests]
        assert asked.count(2) < asked.count(1) / 3
        assert [sample.reason for sample in samples(tmp_path, "unit2")] == ["timeout"]
        units[1].silent = False
        wait_for_more(tmp_path, "unit2")
    assert [event.subject for event in events(tmp_path, "link", "unit2")][:2] == ["down", "up"]


@pytest.mark.parametrize("transport", ["pty", "tcp", "socket"])
def test_a_port_that_disappears_is_reopened_when_it_returns(tmp_path, transport):
    with (
        SimulatedLine([meter()], transport, link=tmp_path / "ttyUSB0") as line,
        collecting(write_config(tmp_path, line.port, bus='format = "8E1"' * (transport == "pty"))),
    ):
        wait_for_more(tmp_path, "tank")
        line.unplug()
        wait_until(lambda: samples(tmp_path)[-1].quality == "bad")
        line.plug()
        wait_for_more(tmp_path, "tank")
    assert [event.new for event in events(tmp_path, "link")] == ["port_error", "up"]


@pytest.mark.parametrize("restart", [False, True])
def test_an_outage_that_a_corrected_address_ends_is_logged_as_over(tmp_path, restart):
    def link_states():
        return [event.subject for event in events(tmp_path, "link")]

    with SimulatedLine([meter()]) as line:
        with collecting(write_config(tmp_path, line.port, device_table("tank", 9))) as collector:
            wait_until(link_states)
            path = write_config(tmp_path, line.port)
            if not restart:
                collector.reload("ada")
                wait_until(lambda: link_states()[-1] == "up")
        with collecting(path):
            wait_for_more(tmp_path, "tank")
    assert link_states()[:2] == ["down", "up"]
    assert ("up", "up") not in pairwise(link_states())


@contextlib.contextmanager
def tcp_server(behave):
    """Serve TCP. `behave(connection_number, age_seconds, reply)` returns the bytes to send.

    If it returns None, the connection is closed.
    """
    connections = []

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            number, opened_at = len(connections), time.monotonic()
            connections.append(self.request)
            with contextlib.suppress(OSError):
                while len(request := self.request.recv(12, socket.MSG_WAITALL)) == 12:
                    # The value is the transaction id, so that a wrongly matched reply is detected.
                    reply = request[:4] + b"\0\5" + request[6:8] + b"\2" + request[:2]
                    if (data := behave(number, time.monotonic() - opened_at, reply)) is None:
                        return
                    self.request.sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield f"tcp://127.0.0.1:{server.server_address[1]}", connections
        finally:
            server.shutdown()


def test_a_connection_that_stops_answering_is_replaced(tmp_path):
    with (
        tcp_server(lambda number, age, reply: reply if number else b"") as (port, connections),
        collecting(write_config(tmp_path, port, bus='timeout = "200ms"')),
    ):
        wait_for_more(tmp_path, "tank")
    assert len(connections) > 1


def test_a_server_that_ignores_early_requests_causes_no_loop_of_reconnections(tmp_path):
    with (
        tcp_server(lambda number, age, reply: reply if age > 0.75 else b"") as (port, connections),
        collecting(write_config(tmp_path, port)),
    ):
        wait_for_more(tmp_path, "tank", 5)
    assert len(connections) <= 2


def test_no_sample_is_lost_if_a_server_closes_idle_connections(tmp_path):
    served = set()

    def once(number, age, reply):
        return None if number in served else served.add(number) or reply

    with (
        tcp_server(once) as (port, _),
        collecting(write_config(tmp_path, port, bus='retries = 0\ntimeout = "5s"')),
    ):
        wait_for_more(tmp_path, "tank", 5)
    assert {sample.quality for sample in samples(tmp_path)} == {"good"}


def test_a_reply_with_an_earlier_transaction_id_is_dropped(tmp_path):
    held = []

    def hold_the_first(number, age, reply):
        held.append(reply)
        return {1: b"", 2: held[0] + reply}.get(len(held), reply)

    with tcp_server(hold_the_first) as (port, _), collecting(write_config(tmp_path, port)):
        wait_for_more(tmp_path, "tank", 2)
    values = [sample.value for sample in samples(tmp_path)]
    assert int.from_bytes(held[0][:2]) not in values
    assert values[0] == int.from_bytes(held[1][:2])
