from contextlib import ExitStack

import pytest
from pymodbus.simulator import DataType, SimData, SimDevice

from tests.support.pymodbus_server import on_network


@pytest.fixture(autouse=True)
def _no_configuration(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def pymodbus_server():
    """Return a function that serves `{unit: {start: words}}` and returns the port.

    Unit 0 means every unit.
    """

    def serve(units, framing="tcp"):
        devices = [SimDevice(unit, _registers(blocks)) for unit, blocks in units.items()]
        return servers.enter_context(on_network(devices, framing))

    with ExitStack() as servers:
        yield serve


def _registers(blocks):
    return [SimData(at, values=words, datatype=DataType.REGISTERS) for at, words in blocks.items()]
