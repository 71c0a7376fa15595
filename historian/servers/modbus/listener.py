"""Runs the Modbus server, with one thread for TCP and one for the serial port."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from historian.model.addresses import host_and_port
from historian.sdk.plant import ServerPlant
from historian.servers.modbus.options import Options
from historian.servers.modbus.responder import Responder
from historian.servers.modbus.rtu import RtuServer
from historian.servers.modbus.tcp import TcpServer


@contextmanager
def listening(plant: ServerPlant, options: Options, port: socket.socket | None) -> Iterator[str]:
    responder, stopping = Responder(plant, options), threading.Event()
    servers: dict[str, TcpServer | RtuServer] = {}
    if port:
        address = f"tcp://{host_and_port(options.host, port.getsockname()[1])}"
        servers[address] = TcpServer(port, options.allow, responder, plant.clock.monotonic)
    if options.port:
        servers[str(options.port)] = RtuServer(plant, options, responder)
    threads = [
        threading.Thread(target=server.run, args=[stopping], name="modbus_server", daemon=True)
        for server in servers.values()
    ]
    for thread in threads:
        thread.start()
    try:
        yield " and ".join(servers)
    finally:
        stopping.set()
        for thread in threads:
            thread.join()
