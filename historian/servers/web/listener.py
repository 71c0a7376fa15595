"""Runs the web server with waitress, with strict limits on connections and request sizes."""

import logging
import socket
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from waitress import wasyncore
from waitress.server import create_server

from historian.model.addresses import host_and_port
from historian.sdk.plant import Plant
from historian.servers.web.api.readers import ADMITTED_REQUESTS
from historian.servers.web.app import make_app
from historian.servers.web.budget import HISTORY_REQUESTS, Budget
from historian.servers.web.connections import ClientConnection
from historian.servers.web.options import Options
from historian.servers.web.state import WebState

_SETTINGS: dict[str, Any] = {
    "ident": "historian",
    "threads": HISTORY_REQUESTS + ADMITTED_REQUESTS + 2,  # Two are left for live values.
    "connection_limit": 100,
    "channel_timeout": 10,
    "cleanup_interval": 2,
    "max_request_header_size": 32_768,
    "max_request_body_size": 16_384,
    "outbuf_high_watermark": 1_000_000,
}
_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}


@contextmanager
def listening(plant: Plant, options: Options, port: socket.socket) -> Iterator[str]:
    # waitress warns of queued requests and broken connections, which are both normal here.
    logging.getLogger("waitress").setLevel(logging.CRITICAL)
    channels: dict[int, Any] = {}
    budget, stopping = Budget(), threading.Event()
    state = WebState(plant, budget)
    app = make_app(state, options)

    def answer(environ: Any, start_response: Any) -> Iterable[bytes]:
        with budget.turn():
            return app(environ, start_response)

    def serve() -> None:
        while not stopping.is_set():
            wasyncore.loop(timeout=1, use_poll=True, map=channels, count=1)
            for connection in list(server.active_channels.values()):
                connection.close_if_stalled()
            state.readers.end_unused()
            budget.pace()

    server: Any = create_server(answer, channels, sockets=[port], **_SETTINGS)
    server.channel_class = ClientConnection
    thread = threading.Thread(target=serve, name="web", daemon=True)
    thread.start()
    host = _LOOPBACK.get(options.host, options.host)
    try:
        yield f"http://{host_and_port(host, port.getsockname()[1])}/"
    finally:
        stopping.set()
        budget.close()
        state.readers.close()
        server.pull_trigger()
        thread.join()
        for connection in list(server.active_channels.values()):
            connection.handle_close()  # This wakes a thread that waits for a slow client.
        server.task_dispatcher.shutdown(timeout=1)
        wasyncore.close_all(channels)
