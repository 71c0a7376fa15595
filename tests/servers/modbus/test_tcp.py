"""The bounds on TCP clients. The test runs the server's turns itself, with its own clock."""

import select
import socket
from contextlib import ExitStack, suppress

import pytest

from historian.servers.modbus import pace, tcp
from tests.support.modbus_server import FLOW, HandPlant, read_pdu, tcp_frame

REQUEST, REPLY = tcp_frame(read_pdu()), tcp_frame(b"\3\2\0\x2a")


class Rig(ExitStack):
    def __init__(self, keys=""):
        super().__init__()
        self.plant = plant = HandPlant(f"{keys}\n{FLOW}")
        plant.poll(42)
        self._port = port = self.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.server = tcp.TcpServer(port, plant.options.allow, plant.responder, lambda: plant.now)
        self.callback(self.server.close)

    def connect(self, source="127.0.0.1"):
        self.plant.now += 0.01
        link = socket.create_connection(self._port.getsockname(), 10, (source, 0))
        self.server.turn(10)
        return self.enter_context(link)

    def received(self, link):
        """Return what the server sends next, which is empty if it closes the connection."""
        for _ in range(1000):
            if select.select([link], [], [], 0)[0]:
                with suppress(ConnectionResetError):
                    return link.recv(len(REPLY))
                return b""
            self.server.turn(0.01)
        raise AssertionError("The server sent nothing.")

    def ask(self, link, data=REQUEST):
        link.sendall(data)
        return self.received(link)


@pytest.fixture
def rig():
    with Rig() as rig:
        yield rig


def test_only_listed_clients_are_served(caplog):
    with Rig('allow = ["127.0.0.2"]') as rig:
        assert rig.received(rig.connect()) == b""
        assert rig.ask(rig.connect("127.0.0.2")) == REPLY
    assert "Refused 127.0.0.1, because `allow` does not list it" in caplog.text


@pytest.mark.parametrize(
    ("allow", "allowed", "refused"),
    [
        ('["10.0.0.5"]', "10.0.0.5 ::ffff:10.0.0.5", "10.0.0.50 127.0.0.1 ::a00:5"),
        ('"10.0.1.0/24"', "10.0.1.255 ::ffff:a00:101", "10.0.2.0"),
        ('["::ffff:10.0.0.0/120", "fe80::/64"]', "10.0.0.9 fe80::1%eth0", "10.0.1.9 ::1"),
        ("[]", "127.0.0.1 ::1 ::ffff:127.0.0.1", "10.0.0.5"),
    ],
)
def test_addresses_and_networks(allow, allowed, refused):
    networks = HandPlant(f"allow = {allow}").options.allow
    hosts = f"{allowed} {refused}".split()
    assert [host for host in hosts if tcp.is_allowed(host, networks)] == allowed.split()


def test_a_client_with_many_requests_gets_all_replies_but_only_its_turn(rig):
    greedy, other = rig.connect(), rig.connect()
    greedy.sendall(b"".join(tcp_frame(read_pdu(), 1, number) for number in range(200)))
    greedy.shutdown(socket.SHUT_WR)
    assert rig.ask(other) == REPLY
    assert len(greedy.recv(4096, socket.MSG_PEEK)) < 100 * len(REPLY)
    numbers = [int.from_bytes(reply[:2]) for reply in iter(lambda: rig.received(greedy), b"")]
    assert numbers == list(range(200))


@pytest.mark.parametrize(
    "data", [b"GET / HTTP/1.1\r\n", b"\0\1\0\0\0\xff\1", b"\0\1\0\0\0\1\1", b"\0\1\0\1\0\6\1"]
)
def test_what_is_not_modbus_ends_the_connection(rig, data):
    assert rig.ask(rig.connect(), data + REQUEST) == b""
    assert rig.ask(rig.connect()) == REPLY


def test_slow_and_idle_connections_are_closed(rig):
    slow, idle = rig.connect(), rig.connect()
    for byte in b"\0", b"\1":  # Further bytes do not extend the time.
        slow.sendall(byte)
        rig.server.turn(10)
        rig.plant.now += 0.6 * tcp.FRAME_SECONDS
    assert rig.received(slow) == b""
    assert rig.ask(idle) == REPLY
    rig.plant.now += tcp.IDLE_SECONDS + 1
    assert rig.received(idle) == b""


@pytest.mark.slow
def test_a_client_that_never_reads_is_closed(rig, caplog):
    deaf, other = rig.connect(), rig.connect()
    deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    with pytest.raises(ConnectionError):
        for _ in range(5000):
            deaf.sendall(REQUEST * 10)
            for _ in range(10):
                rig.server.turn(0)
    assert "it does not read its replies" in caplog.text
    assert rig.ask(other) == REPLY


def test_a_restarted_plc_replaces_its_own_dead_connections(rig):
    panel = rig.connect("127.0.0.2")
    dead = [rig.connect() for _ in range(tcp.MAX_CONNECTIONS - 1)]
    new = [rig.connect() for _ in range(3)]
    assert [rig.received(link) for link in dead[:3]] == [b""] * 3
    assert {rig.ask(link) for link in (panel, *new, *dead[3:])} == {REPLY}


def test_a_thread_without_pauses_gets_its_share_even_after_a_long_rest():
    now = used = 0.0
    limit = pace.Pace(lambda: now, lambda: used)
    now = 1000.0
    assert limit.pause_seconds() == 0
    while now < 1010:
        now, used = now + 0.001, used + 0.001
        now += limit.pause_seconds()
    assert used == pytest.approx(10 * pace.SHARE + pace.BURST_SECONDS, abs=0.002)
