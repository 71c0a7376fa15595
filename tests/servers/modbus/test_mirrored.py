"""`mirror` from the configuration to a PLC: the real collector, between programs of others."""

import os
import select
import struct
import subprocess
import threading
from contextlib import contextmanager
from importlib.resources import files

import pytest
from pymodbus.client import ModbusTcpClient
from pymodbus.simulator import DataType, SimData, SimDevice

from adapters.de90.simulator import De90Simulator
from adapters.dosing.simulator import DosingSimulator
from adapters.flow38.simulator import Flow38Simulator
from adapters.flowsic600.simulator import Flowsic600Simulator
from adapters.fluidwell.simulator import FluidwellSimulator
from historian.config.load import load_config
from historian.model.errors import UsageError
from historian.sdk import Register
from historian.sources.modbus.bus import HUNG_SECONDS
from historian.sources.modbus.runner import ModbusRunner
from historian.testing import SimulatedLine
from tests.sources.modbus.device.test_mirror import Mirrored, Modbus, Steps
from tests.support.cli import historian
from tests.support.modbus_server import read_pdu, rtu_frame, terminal
from tests.support.peers import program
from tests.support.plant import collecting, device_table, meter, write_config
from tests.support.pymodbus_server import on_network
from tests.support.waiting import free_port, wait_until

NO_SUCH_ADDRESS, NO_SUCH_UNIT, SILENT = 0x02, 0x0A, 0x0B


def server(port, *mirrored, more=""):
    return f'[modbus_server]\nlisten = "127.0.0.1:{port}"\nmirror = {list(mirrored)}\n{more}\n'


def example(adapter):
    return (files(f"adapters.{adapter}") / "example.toml").read_text("utf-8")


@contextmanager
def plc(port):
    """Yield a function that reads with pymodbus, and returns the values or the exception code."""
    with ModbusTcpClient("127.0.0.1", port=port, retries=0) as client:

        def read(unit, start, count=1, kind="holding_registers"):
            reply = getattr(client, f"read_{kind}")(start, count=count, device_id=unit)
            if reply.isError():
                return reply.exception_code
            return reply.registers if "registers" in kind else reply.bits[:count]

        yield read


def test_check_names_the_place_and_the_cause_of_each_mistake(tmp_path):
    path = write_config(
        tmp_path,
        "tcp://127.0.0.1:9",
        device_table("a", 7),
        device_table("b", 7, bus="line2"),
        device_table("zero", 0),
        '[buses.line2]\nport = "/dev/null"\n[buses.line3]\nport = "/dev/zero"',
        '[devices.lab]\nadapter = "manual"\npoints.ph = {}',
        example("flowsic600")
        .replace("line1", "line3")
        .replace('clock_zone = "UTC"', "burst = true\ncounter_resolution = 10"),
        '[modbus_server]\nport = "plc"\nmirror = ["a", "b", "labb", "lab", "gas", "zero", "a"]',
        'address = 7\nregisters.0 = { point = "a.level", type = "int16" }',
    )
    with pytest.raises(UsageError) as refusal:
        load_config(path)
    assert [line.split(": ", 1)[1].split(";")[0] for line in str(refusal.value).splitlines()] == [
        "modbus_server.mirror[1]: a and b both have address 7",
        'modbus_server.mirror[2]: there is no device "labb"',
        "modbus_server.mirror[3]: lab is not a Modbus device, so it has no replies",
        "modbus_server.mirror[4]: gas sends data without a request, so it has no replies",
        "modbus_server.mirror[5]: zero has address 0, which is for broadcasts on a serial line",
        "modbus_server.address: registers and the mirrored device a both have address 7",
    ]


def test_check_lists_what_is_served_without_the_password(tmp_path):
    points = (
        'points.flow = { register = 4, type = "float32" }\n'
        "points.password = { register = 2, setting = true }\n"
        'points.run = { register = 9, table = "coil", interval = "5m" }\n'
        'points.gas = { register = 7001, type = "float32", register_bits = 32 }'
    )
    tables = (
        device_table("tank", 250, points, interval="1s"),
        device_table("off", 2, "enabled = false"),
    )
    result = historian(
        "check", "-c", write_config(tmp_path, "/dev/null", *tables, server(1502, "tank", "off"))
    )
    assert (
        "Unit 250 mirrors tank, with these addresses on the wire:\n"
        "  Function 3, read every 1s: 0-1, 3-5\n"
        "  Function 3, read every 1s, 32 bits at each address: 7001\n"
        "  Function 1, read every 5m: 9\n"
    ) in result.out
    assert "modbus_server.mirror: the device off is disabled" in result.err


def test_a_model_code_is_not_answered_with_a_part_of_a_longer_reply(tmp_path):
    table = '[devices.m]\nprofile = "carlo-gavazzi/em340"\nbus = "line1"\naddress = 1'
    config = load_config(write_config(tmp_path, "/dev/null", table, server(1502, "m")))
    bench = Mirrored(Modbus, Steps(lambda request, at: at), {"points": {"a": {"register": 0}}})
    bench._config = config.devices["m"]
    bench.restart()
    bench.poll()
    assert (bench.read(10, 2, 4), bench.read(11, 1, 4)) == (b"\0\x0a\0\x0b", NO_SUCH_ADDRESS)


@pytest.mark.slow
def test_pymodbus_and_mbpoll_read_the_same_from_the_mirror_as_from_pymodbus(tmp_path):
    def bits(pattern):
        return [
            SimData(0, values=[bool(pattern >> n & 1) for n in range(16)], datatype=DataType.BITS)
        ]

    def words(first):
        return [SimData(0, values=list(range(first, first + 200)), datatype=DataType.REGISTERS)]

    instrument = SimDevice(247, (bits(0xA5C3), bits(0x1E71), words(1000), words(40_000)))
    tables = {
        "holding": [*range(1, 200, 4), 124],
        "input": (0, 9),
        "coil": (0, 15),
        "discrete": (0, 15),
    }
    points = "\n".join(
        f'points.{table}{at} = {{ register = {at}, table = "{table}" }}'
        for table, addresses in tables.items()
        for at in addresses
    )
    port = free_port()
    with on_network([instrument]) as url:
        own_port = int(url.rpartition(":")[2])
        path = write_config(tmp_path, url, device_table("d", 247, points), server(port, "d"))
        with collecting(path), plc(port) as mirror, plc(own_port) as direct:
            wait_until(lambda: mirror(247, 0) != SILENT)
            for read in (
                (60, 125),
                (3, 4, "input_registers"),
                (1, 11, "coils"),
                (5, 9, "discrete_inputs"),
            ):
                assert mirror(247, *read) == direct(247, *read)
                assert len(mirror(247, *read)) == read[1]
            assert mirror(247, 9, 2, "input_registers") == NO_SUCH_ADDRESS
            command = [program("mbpoll"), "-1", "-q", "-0", "-a", "247", "-r", "110", "-c", "30"]
            printed = [
                subprocess.run(
                    [*command, "-p", str(each), "127.0.0.1"], capture_output=True, check=True
                ).stdout
                for each in (port, own_port)
            ]
            assert printed[0] == printed[1]
            assert b"1139" in printed[0]


@pytest.mark.slow
def test_a_serial_plc_reads_32_bit_registers_at_a_high_address_and_cannot_write(tmp_path):
    instrument = meter(250, {0: 42, 9: 99})
    instrument.put(Register(7001, "float32", register_bits=32), 12.5)
    point = 'points.gas = { register = 7001, type = "float32", register_bits = 32 }'
    tables = device_table("d", 250, point), '[modbus_server]\nport = "plc"\nmirror = ["d"]'
    with SimulatedLine([instrument]) as line, terminal(tmp_path / "plc") as wire:

        def ask(pdu):
            os.write(wire, rtu_frame(pdu, 250))
            return os.read(wire, 256) if select.select([wire], [], [], 0.5)[0] else None

        with collecting(write_config(tmp_path, line.port, *tables)) as collector:
            expected = rtu_frame(b"\x03\x04" + struct.pack(">f", 12.5), 250)
            wait_until(lambda: ask(read_pdu(7001)) == expected)
            assert ask(bytes.fromhex("06 0000 0001")) == rtu_frame(b"\x86\x01", 250)
            assert instrument.get(0) == 42
            station = {"address": 250, "framing": "rtu", "timeout_seconds": 1, "gap_seconds": 0}
            question = {"station": station, "pdu": read_pdu(9).hex(), "shapes": [("0302", 4)]}
            runner = collector.runners[ModbusRunner]
            probed = runner.perform("ask", "anna", {"port": line.port, "question": question})
            assert probed["reply"] == "03020063"
            assert ask(read_pdu(9)) == rtu_frame(b"\x83\x02", 250)


@pytest.mark.slow
def test_every_built_in_instrument_is_mirrored_and_no_client_reaches_the_line(tmp_path):
    reads = {
        "flow38": (Flow38Simulator, "water", 2, 11),
        "de90": (De90Simulator, "air", 0, 6),
        "flowsic600": (Flowsic600Simulator, "gas", 7001, 20),
        "fluidwell": (FluidwellSimulator, "tank", 560, 3),
        "dosing": (DosingSimulator, "pool", 39, 2),
    }
    simulators = [kind(clock=lambda: 1.8e9) for kind, *_ in reads.values()]
    for simulator in simulators:
        simulator.deaf_seconds = 0
    quiet = 'bus = "line1"\ngap = "0s"\ninterval = "1h"'
    tables = [example(name).replace('bus = "line1"', quiet) for name in reads]
    port = free_port()
    with SimulatedLine(simulators, "socket") as line:
        names = [name for _, name, *_ in reads.values()]
        path = write_config(tmp_path, line.port, *tables, server(port, *names))
        with collecting(path) as collector, plc(port) as mirror:
            (bus,) = collector.runners[ModbusRunner]._buses.values()
            wait_until(lambda: line.requests and not (bus.worker._tasks or bus.worker._due))
            sent = len(line.requests)
            for simulator, (_, _, start, count) in zip(simulators, reads.values(), strict=True):
                own = simulator.reply_to(struct.pack(">BHH", 3, start, count))[2:]
                words = mirror(simulator.address, start, count)
                assert struct.pack(f">{len(words)}H", *words) == own
                for address in range(0, 1100, 11):
                    mirror(simulator.address, address, 2)
            assert mirror(6, 541) == NO_SUCH_ADDRESS
            assert len(line.requests) == sent


@pytest.mark.slow
def test_a_client_does_not_wait_for_the_line_and_a_hung_bus_gives_an_exception(tmp_path):
    is_held, release, port = threading.Event(), threading.Event(), free_port()

    def hold(request, frame):
        is_held.set()
        release.wait(30)
        return [frame]

    with SimulatedLine([meter()], "tcp") as line:
        tables = device_table("tank"), server(port, "tank")
        path = write_config(tmp_path, line.port, *tables, bus='timeout = "30s"')
        with collecting(path) as collector, plc(port) as mirror:
            wait_until(lambda: mirror(1, 0) == [42])
            line.tamper(hold)
            try:
                assert is_held.wait(30)
                assert mirror(1, 0) == [42]
                (bus,) = collector.runners[ModbusRunner]._buses.values()
                bus.worker.busy_since -= HUNG_SECONDS + 10 * 30 + 1
                assert mirror(1, 0) == SILENT
            finally:
                release.set()


@pytest.mark.slow
def test_a_reload_adds_moves_and_removes_a_mirror(tmp_path):
    setting, port = "points.limit = { register = 50, setting = true }", free_port()
    meters = [meter(address, {0: address, 50: 10 * address}) for address in (1, 2, 255)]
    with SimulatedLine(meters, "tcp") as line:

        def configure(address, *mirrored):
            tables = device_table("a", 1), device_table("b", address, setting)
            return write_config(tmp_path, line.port, *tables, server(port, *mirrored))

        with collecting(configure(2, "a")) as collector:
            with plc(port) as mirror:
                wait_until(lambda: mirror(1, 0) == [1])
                assert mirror(2, 0) == NO_SUCH_UNIT
                meters[0].silent = True
                wait_until(lambda: mirror(1, 0) == SILENT)
                meters[0].silent = False
            configure(2, "b")
            collector.reload("anna")
            with plc(port) as mirror:
                wait_until(lambda: (mirror(2, 0), mirror(2, 50)) == ([2], [20]))
                assert mirror(1, 0) == NO_SUCH_UNIT
                configure(255, "b")
                collector.reload("anna")
                assert mirror(255, 50) in ([2550], SILENT)
                wait_until(lambda: mirror(255, 50) == [2550])
                assert mirror(2, 0) == NO_SUCH_UNIT
            _, session = collector.runners[ModbusRunner].session("a")
            assert session.mirror is None
