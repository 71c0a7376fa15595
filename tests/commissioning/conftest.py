import asyncio
import socket
import threading

import pytest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice


@pytest.fixture(autouse=True)
def _no_configuration(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def pymodbus_server():
    """Call it with `{unit: {start: words}}` for a port. Unit 0 stands for every unit."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    servers = []

    async def start(units, framer):
        devices = [
            SimDevice(
                unit,
                [SimData(at, values=words, datatype=DataType.REGISTERS) for at, words in blocks],
            )
            for unit, blocks in ((unit, blocks.items()) for unit, blocks in units.items())
        ]
        with socket.create_server(("127.0.0.1", 0)) as free:
            number = free.getsockname()[1]
        servers.append(ModbusTcpServer(devices, framer=framer, address=("127.0.0.1", number)))
        await servers[-1].serve_forever(background=True)
        return f"{'tcp' if framer == 'socket' else 'socket'}://127.0.0.1:{number}"

    def serve(units, framer="socket"):
        return asyncio.run_coroutine_threadsafe(start(units, framer), loop).result(30)

    yield serve
    for server in servers:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(30)
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()
