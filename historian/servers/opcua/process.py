"""The main program of the server's process. It ends when the collector ends.

It inherits the connection to the collector, and the listening socket.
"""

import asyncio
import gc
import logging
import queue
import socket
from contextlib import suppress
from io import BufferedIOBase

from historian import host
from historian.servers.opcua.messages import receive, send

_MAX_WARNINGS = 20


class _Warnings(logging.Handler):
    """Keeps a limited number of warnings for the collector, so that no client can fill its log."""

    def __init__(self) -> None:
        super().__init__()
        self._waiting: queue.Queue[str] = queue.Queue(_MAX_WARNINGS)

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            self._waiting.put_nowait(self.format(record))

    def take(self) -> list[str]:
        return [self._waiting.get() for _ in range(self._waiting.qsize())]


async def _serve(link: BufferedIOBase, port: socket.socket) -> None:
    from historian.servers.opcua.server import PlantServer

    warnings = _Warnings()
    logging.basicConfig(handlers=[warnings], format="%(message)s")
    # asyncua logs every refusal as an error, and some with the request's contents.
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    server = await PlantServer.create(receive(link))
    await server.apply(receive(link))
    gc.freeze()  # The standard nodes are many, and never become garbage.
    gc.enable()
    host.give_way()
    await server.listen(port)
    while True:
        send(link, warnings.take())
        await server.apply(await asyncio.to_thread(receive, link))


def main() -> None:
    link, port = host.join_parent()
    gc.disable()
    with suppress(EOFError, ConnectionError):
        asyncio.run(_serve(socket.socket(fileno=link).makefile("rwb"), socket.socket(fileno=port)))


if __name__ == "__main__":
    main()
