"""A local serial port, on a pseudo-terminal."""

import os
import resource
from contextlib import ExitStack, closing

import pytest

from historian import host
from historian.config.model import BusConfig
from historian.modbus.errors import PortError
from historian.sources.modbus.line.ports import make_port


def opened(terminal):
    port = make_port(BusConfig("line", terminal.name, 9600, "8N1", 1))
    port.open(1)
    return closing(port)


def test_it_works_among_more_open_files_than_select_can_watch():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with ExitStack() as stack, closing(host.PseudoTerminal()) as terminal:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2048), limits[1]))
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        for _ in range(1024):
            stack.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        with opened(terminal) as port:
            port.write(b"?")
            assert host.input_waiter(terminal.fileno())(30) and terminal.recv(9) == b"?"
            terminal.send(b"!")
            assert port.read(30) == b"!"


def test_an_unplugged_port_is_reported_as_lost():
    terminal = host.PseudoTerminal()
    with opened(terminal) as port:
        terminal.close()
        for use in (lambda: port.read(30), lambda: port.write(b"?")):
            with pytest.raises(PortError, match="lost"):
                use()


def test_a_port_that_sends_nothing_is_lost_and_does_not_block():
    terminal = host.PseudoTerminal()
    with closing(terminal), opened(terminal) as port, pytest.raises(PortError, match="lost"):
        port.write(bytes(1_000_000))
