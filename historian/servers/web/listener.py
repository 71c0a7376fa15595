"""Runs the web server with waitress, with strict limits on connections and request sizes."""

import logging
import socket
import ssl
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from urllib.parse import urlsplit

from waitress import wasyncore
from waitress.server import create_server

from historian.model.addresses import host_and_port
from historian.sdk.plant import ServerPlant
from historian.servers.web import pulse, tls
from historian.servers.web.api.readers import ADMITTED_REQUESTS
from historian.servers.web.app import make_app
from historian.servers.web.budget import ACTION_REQUESTS, HISTORY_REQUESTS, Budget
from historian.servers.web.connections import ClientConnection, TlsConnection
from historian.servers.web.options import Options
from historian.servers.web.passwords import WAITING_CHECKS
from historian.servers.web.state import WebState

_SETTINGS: dict[str, Any] = {
    "ident": "historian",
    # Two threads are left for live values.
    "threads": HISTORY_REQUESTS + ACTION_REQUESTS + ADMITTED_REQUESTS + WAITING_CHECKS + 2,
    "connection_limit": 100,
    "channel_timeout": 10,
    "cleanup_interval": 2,
    "max_request_header_size": 32_768,
    "max_request_body_size": 16_384,  # Enough for the longest note, with every character escaped.
    "outbuf_high_watermark": 1_000_000,
    "clear_untrusted_proxy_headers": False,  # They are not believed, but they reveal a proxy.
}
_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}


@contextmanager
def listening(plant: ServerPlant, options: Options, port: socket.socket) -> Iterator[str]:
    # waitress warns of queued requests and broken connections, which are both normal here.
    logging.getLogger("waitress").setLevel(logging.CRITICAL)
    context = _tls_context(plant, options)
    channels: dict[int, Any] = {}
    budget, stopping = Budget(), threading.Event()
    state = WebState(plant, budget)
    app = make_app(state, options)

    def answer(environ: Any, start_response: Any) -> Iterable[bytes]:
        if environ["PATH_INFO"] == pulse.PATH:
            return pulse.answer(start_response)
        with budget.turn():
            return app(environ, start_response)

    def serve() -> None:
        while not stopping.is_set():
            wasyncore.loop(timeout=1, use_poll=True, map=channels, count=1)
            for connection in list(server.active_channels.values()):
                connection.close_if_stalled()
            state.readers.end_unused()
            budget.pace(own_only=True)  # This thread carries the pulse.

    settings = dict(_SETTINGS)
    settings["_dispatcher"] = pulse.Dispatcher(_SETTINGS["threads"])
    if options.proxy:
        settings["trusted_proxy"] = options.proxy
        settings["trusted_proxy_headers"] = {"x-forwarded-for", "x-forwarded-proto"}
    server: Any = create_server(answer, channels, sockets=[port], **settings)
    server.channel_class = partial(TlsConnection, context) if context else ClientConnection
    thread = threading.Thread(target=serve, name="web", daemon=True)
    thread.start()
    host = _LOOPBACK.get(options.host, options.host)
    try:
        yield f"{options.scheme}://{host_and_port(host, port.getsockname()[1])}/"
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


def _tls_context(plant: ServerPlant, options: Options) -> ssl.SSLContext | None:
    if options.cert_file and options.key_file:
        return tls.context_of(options.cert_file, options.key_file)
    hosts = options.host, urlsplit(options.url).hostname or "", "::1"
    return tls.own_context(plant.site.folder / "web", hosts) if options.tls else None
