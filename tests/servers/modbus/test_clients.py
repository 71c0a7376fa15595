"""pymodbus and mbpoll read a real collector, over TCP and over a serial line that echoes."""

import re
import subprocess
from contextlib import suppress
from types import SimpleNamespace

import pytest
from pymodbus import ModbusException
from pymodbus.client import ModbusSerialClient, ModbusTcpClient

from historian.testing import SimulatedLine
from tests.support.cli import historian
from tests.support.modbus_server import cable
from tests.support.peers import program
from tests.support.plant import collecting, device_table, meter, write_config
from tests.support.waiting import free_port, wait_until

pytestmark = pytest.mark.slow

TABLES = """
[devices.station]
adapter = "calculated"
interval = "100ms"
points.half = {{ formula = "tank.level / -8" }}

[devices.lab]
adapter = "manual"
points.density = {{ unit = "kg/m³" }}

[modbus_server]
listen = {port}
port = "server"
baud = 19200
address = 100
registers.0 = {{ point = "station.half", type = "float32" }}
registers.2 = {{ point = "tank.level", type = "int32", order = "CDAB", scale = 0.1, when_bad = -1 }}
registers.4 = {{ point = "lab.density", type = "uint16", scale = 0.1 }}
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, tank, port = tmp_path_factory.mktemp("site"), meter(), free_port()
    with SimulatedLine([tank], "tcp") as line, cable(folder / "server", folder / "plc"):
        path = write_config(folder, line.port, device_table("tank"), TABLES.format(port=port))
        with collecting(path) as collector:
            assert historian("enter", "-c", path, "lab", "density", "998.2").code == 0
            yield SimpleNamespace(
                collector=collector, path=path, line=line, port=port, plc=str(folder / "plc")
            )


def connect(site, transport="tcp"):
    if transport == "tcp":
        return ModbusTcpClient("127.0.0.1", port=site.port)
    return ModbusSerialClient(site.plc, baudrate=19200)


def read(client, start, count, unit=100):
    with suppress(ModbusException):
        reply = client.read_holding_registers(start, count=count, device_id=unit)
        return reply.exception_code if reply.isError() else reply.registers


ALL = [0xC0A8, 0, 420, 0, 9982]


@pytest.mark.parametrize("transport", ["tcp", "rtu"])
def test_pymodbus_reads_and_cannot_write(site, transport):
    with connect(site, transport) as client:
        wait_until(lambda: read(client, 0, 5) == ALL)
        words = client.read_input_registers(0, count=2, device_id=100).registers
        assert client.convert_from_registers(words, client.DATATYPE.FLOAT32) == -5.25
        assert read(client, 1, 2) == 2
        refused = [
            client.write_coil(0, True, device_id=100),
            client.write_coils(0, [True] * 9, device_id=100),
            client.write_register(4, 1, device_id=100),
            client.write_registers(0, [1] * 123, device_id=100),
            client.mask_write_register(address=4, and_mask=0, or_mask=1, device_id=100),
            client.readwrite_registers(read_count=2, values=[1], device_id=100),
            client.read_device_information(device_id=100),
            client.report_device_id(device_id=100),
        ]
        assert {reply.exception_code for reply in refused} == {1}
        assert read(client, 0, 5) == ALL
    assert {request.pdu.hex() for request in site.line.requests} == {"0300000001"}


@pytest.mark.parametrize("transport", ["tcp", "rtu"])
def test_mbpoll_reads_by_the_numbers_that_check_prints(site, transport):
    def mbpoll(arguments, *values):
        where = ["-p", str(site.port), "127.0.0.1"]
        if transport == "rtu":
            where = ["-b", "19200", "-P", "none", site.plc]
        command = [program("mbpoll"), "-1", "-m", transport, *arguments.split(), *where, *values]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
        return re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE) or done.stderr

    wait_until(lambda: mbpoll("-a 100 -r 1 -t 4:float -B") == ["-5.25"])
    assert mbpoll("-o 10 -a 100 -r 3 -t 3:int") == ["420"]
    assert "Illegal data address" in mbpoll("-o 10 -a 100 -r 6")
    assert "Illegal function" in mbpoll("-o 10 -a 100 -r 5", "7")
    if transport == "tcp":
        assert "Gateway path unavailable" in mbpoll("-o 10 -a 9")
    else:
        assert "timed out" in mbpoll("-o 0.2 -a 9")


def test_a_device_that_is_down_gives_no_old_value(site):
    with connect(site) as client:
        site.line.unplug()
        try:
            wait_until(lambda: read(client, 0, 2) == 4)
            assert read(client, 2, 3) == [0xFFFF, 0xFFFF, 9982]
        finally:
            site.line.plug()
        wait_until(lambda: read(client, 0, 5) == ALL)


def test_a_reload_changes_the_map_on_both_ports(site):
    text = site.path.read_text("utf-8")
    try:
        site.path.write_text(text.replace("address = 100", "address = 101"), "utf-8")
        assert "modbus_server changed" in site.collector.reload("test")
        for transport in "tcp", "rtu":
            with connect(site, transport) as client:
                wait_until(lambda client=client: read(client, 4, 1, unit=101) == [9982])
    finally:
        site.path.write_text(text, "utf-8")
        site.collector.reload("test")
