import socket

import pytest

from historian.config import plugins
from historian.config.load import parse_config
from tests.support.cli import historian, start_historian


@pytest.mark.parametrize("transport", [(), ("--tcp", 0)])
@pytest.mark.parametrize("adapter", plugins.adapter_names())
def test_what_it_prints_is_a_whole_configuration(adapter, transport, tmp_path):
    result = historian("simulate", adapter, "--for", "0s", *transport)
    [device] = parse_config(result.out, tmp_path).devices.values()
    assert (result.code, device.adapter_name) == (0, adapter)


def test_it_serves_until_it_is_terminated():
    with start_historian("simulate", "flow38", "--tcp", 0) as process:
        port = next(line for line in process.stdout if line.startswith("port"))
        address = "127.0.0.1", int(port.strip('"\n').rsplit(":")[-1])
        with socket.create_connection(address, timeout=30) as peer:
            peer.sendall(bytes.fromhex("0007 0000 0006 01 03 000C 0001"))
            assert peer.recv(99) == bytes.fromhex("0007 0000 0005 01 03 02 0000")
        process.terminate()
        assert process.wait(30) == 0


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        result = historian("simulate", "flow38", "--tcp", port)
    assert (result.code, result.out) == (1, "")
    assert f"port {port}: address already in use" in result.err


@pytest.mark.parametrize(
    ("arguments", "remedy"), [(["flow83"], "flow38"), (["flow38", "--for", "5"], '"5s"')]
)
def test_a_slip_is_answered_with_its_remedy(arguments, remedy):
    result = historian("simulate", *arguments)
    assert result.code == 2
    assert remedy in result.err
