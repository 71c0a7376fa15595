"""pymodbus as an instrument that we did not write."""

import asyncio
import threading
from contextlib import contextmanager

from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer

from tests.support.waiting import free_port


@contextmanager
def on_network(devices, framing="tcp"):
    """Modbus TCP, or serial frames over a socket. Yields what to write as a bus's `port`."""
    address = "127.0.0.1", free_port()
    framer = FramerType.SOCKET if framing == "tcp" else FramerType(framing)
    with _running(lambda: ModbusTcpServer(devices, framer=framer, address=address)):
        yield f"{'tcp' if framing == 'tcp' else 'socket'}://127.0.0.1:{address[1]}"


def on_serial_port(devices, framing, port):
    return _running(lambda: ModbusSerialServer(devices, framer=FramerType(framing), port=port))


@contextmanager
def _running(make_server):
    async def start():
        server = make_server()
        await server.serve_forever(background=True)
        return server

    with asyncio.Runner() as runner:
        server, loop = runner.run(start()), runner.get_loop()
        thread = threading.Thread(target=loop.run_forever)
        thread.start()
        try:
            yield
        finally:
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            runner.run(server.shutdown())
