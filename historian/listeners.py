"""The servers that show the plant on the network, each run while its section is set.

A listener is a module with a context manager `listening(collector, config, port)`, which serves
on the socket `port` and yields its address. It reads `collector.config` anew for each use, as only
a change of its own section restarts it.
"""

import errno
import logging
import socket
import threading
from contextlib import ExitStack
from dataclasses import replace
from importlib import import_module
from typing import Self

from historian import host
from historian.collector import Collector
from historian.config.model import Config, ListenerConfig
from historian.model.errors import Failure

log = logging.getLogger(__name__)

MODULES = {"web": "historian.servers.web.server", "opcua": "historian.servers.opcua.listener"}
"""By section of the configuration. Imported only when that is set."""
STOP_SECONDS = 2.0


class Listeners:
    """Keeps `collector.addresses`. With `any_port`, a taken port gives way to a free one."""

    def __init__(self, collector: Collector, *, any_port: bool = False) -> None:
        self._collector, self._any_port = collector, any_port
        self._at_start = collector.config
        self._running: dict[str, tuple[ListenerConfig, ExitStack]] = {}
        self._changing = threading.Lock()
        self._closed = False

    def __enter__(self) -> Self:
        self._switch(self._collector.config)
        self._collector.before_reload.append(self._switch)
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        self._follow({})

    def _switch(self, config: Config) -> None:
        """Run what `config` asks for, or raise a Failure and run what ran before."""
        with self._changing:
            before = {section: each for section, (each, _) in self._running.items()}
            try:
                self._follow({name: each for name in MODULES if (each := getattr(config, name))})
            except BaseException:
                self._follow(before)
                raise

    def _follow(self, wanted: dict[str, ListenerConfig]) -> None:
        for section, (config, _) in list(self._running.items()):
            if wanted.get(section) != config:
                self._stop(section)
        for section, config in wanted.items():
            if section not in self._running and not self._closed:
                self._start(section, config)

    def _start(self, section: str, config: ListenerConfig) -> None:
        listening = import_module(MODULES[section]).listening
        with ExitStack() as stack:
            try:
                port = stack.enter_context(self._bind(section, config))
            except (OSError, UnicodeError) as error:
                raise Failure(_explain(section, config, error)) from None
            address = stack.enter_context(listening(self._collector, config, port))
            self._running[section] = config, stack.pop_all()
        self._collector.addresses[section] = address
        log.info("[%s] listens at %s", section, address)

    def _bind(self, section: str, config: ListenerConfig) -> socket.socket:
        family = socket.AF_INET6 if ":" in config.host else socket.AF_INET
        # Looked up first, since `create_server` would garble the error for an unknown name.
        address = socket.getaddrinfo(config.host, config.port, family, socket.SOCK_STREAM)[0][4]
        try:
            return socket.create_server(address, family=family)
        except OSError as error:
            if self._any_port and config.port and error.errno == errno.EADDRINUSE:
                return self._bind(section, replace(config, port=0))
            # At boot, collecting must not wait for the network. At a reload, it is a mistake.
            if error.errno != errno.EADDRNOTAVAIL or config != getattr(self._at_start, section):
                raise
        port = host.listen_ahead(address, family)
        message = (
            f"[{section}] cannot be reached until this machine has the address {config.host}. "
            "If it never will, correct `listen`."
        )
        log.warning(message)
        self._collector.recorder.event("listen", "warning", message)
        return port

    def _stop(self, section: str) -> None:
        """One that does not end in time is left behind."""
        _, stack = self._running.pop(section)
        del self._collector.addresses[section]
        closing = threading.Thread(target=stack.close, name=f"stop {section}", daemon=True)
        closing.start()
        closing.join(STOP_SECONDS)
        if closing.is_alive():
            log.warning("[%s] did not stop in time, and is left behind", section)


def _explain(section: str, config: ListenerConfig, error: Exception) -> str:
    remedy = {
        errno.EADDRINUSE: "another program has that port. Stop it, or give `listen` another port",
        errno.EACCES: "this user may not use that port. Give `listen` one above 1023",
    }.get(
        getattr(error, "errno", 0),
        f"{getattr(error, 'strerror', None) or error}. Give `listen` an address of this machine",
    )
    return f"[{section}] cannot listen on {config.host}, port {config.port}: {remedy}."
