"""mbpoll, a master that we did not write, reads our simulators."""

import re
import subprocess

import pytest
from historian_adapters.de90.simulator import De90Simulator
from historian_adapters.flow38.simulator import Flow38Simulator
from historian_adapters.modbus.simulator import ModbusSimulator

from historian.sdk import Register
from historian.testing import SimulatedLine
from tests.support.peers import program


@pytest.fixture(params=["pty", "tcp"])
def mbpoll(request):
    water = Flow38Simulator()
    water.put(Register(10, "int32"), -56)
    with SimulatedLine([water, De90Simulator(), ModbusSimulator()], request.param) as line:
        if request.param == "tcp":
            where = ["-m", "tcp", "-p", line.port.rsplit(":")[-1], "127.0.0.1"]
        else:
            where = ["-m", "rtu", "-b", "9600", "-P", "none", line.port]

        def run(arguments, *values):
            command = [
                program("mbpoll"),
                "-0",
                "-1",
                "-o",
                "10",
                *arguments.split(),
                *where,
                *values,
            ]
            done = subprocess.run(command, capture_output=True, text=True, timeout=60)
            return re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE) or done.stderr

        yield run


def test_reads_each_instrument_on_a_shared_line(mbpoll):
    assert mbpoll("-a 1 -r 10 -t 4:int -B") == ["-56"]
    assert mbpoll("-a 2 -r 1002 -c 2 -t 4:float -B") == ["0", "1000"]
    assert mbpoll("-a 5 -r 100") == ["40"]


def test_understands_a_refusal(mbpoll):
    assert "Illegal data address" in mbpoll("-a 1 -r 3")


def test_an_invalid_write_is_acknowledged_and_named_in_register_9999(mbpoll):
    assert mbpoll("-a 2 -r 1006", "31") == ""
    assert mbpoll("-a 2 -r 1006") + mbpoll("-a 2 -r 9998") == ["1", "1007"]
