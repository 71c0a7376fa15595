"""The `[web]` listener: waitress, with every limit that it offers drawn tight."""

import logging
import socket
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from waitress import wasyncore
from waitress.server import create_server

from historian.collector import Collector
from historian.config.addresses import host_and_port
from historian.config.model import ListenerConfig
from historian.servers.web.app import make_app
from historian.servers.web.budget import HISTORY_REQUESTS, Budget
from historian.servers.web.site import Site

_SETTINGS: dict[str, Any] = {
    "ident": "historian",
    "threads": HISTORY_REQUESTS + 2,  # History never keeps live values waiting for a thread.
    "connection_limit": 100,
    "channel_timeout": 10,
    "cleanup_interval": 2,
    "max_request_header_size": 32_768,
    "max_request_body_size": 1024,
    "outbuf_high_watermark": 1_000_000,
}
_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}


@contextmanager
def listening(collector: Collector, config: ListenerConfig, port: socket.socket) -> Iterator[str]:
    # Requests queue by design, and a viewer's bad connection is no news for the collector's log.
    logging.getLogger("waitress").setLevel(logging.CRITICAL)
    channels: dict[int, Any] = {}
    budget, stopping = Budget(), threading.Event()
    app = make_app(Site(collector, budget), config)

    def answer(environ: Any, start_response: Any) -> Iterable[bytes]:
        with budget.turn():
            return app(environ, start_response)

    def serve() -> None:
        while not stopping.is_set():
            wasyncore.loop(timeout=1, use_poll=True, map=channels, count=1)
            budget.pace()

    server: Any = create_server(answer, channels, sockets=[port], **_SETTINGS)
    thread = threading.Thread(target=serve, name="web", daemon=True)
    thread.start()
    host = _LOOPBACK.get(config.host, config.host)
    try:
        yield f"http://{host_and_port(host, port.getsockname()[1])}/"
    finally:
        stopping.set()
        budget.close()
        server.pull_trigger()
        thread.join()
        server.task_dispatcher.shutdown(timeout=1)
        wasyncore.close_all(channels)
