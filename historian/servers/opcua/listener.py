"""The `[opcua]` listener: keeps a server process running on the port, and fed."""

import logging
import os
import socket
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec

from historian import host
from historian.collector import Collector
from historian.config.addresses import host_and_port
from historian.config.model import ListenerConfig
from historian.model.errors import UsageError
from historian.model.events import Event
from historian.servers.opcua.feed import Feed
from historian.servers.opcua.messages import Identity, Settings, receive, send

log = logging.getLogger(__name__)

HUNG_SECONDS = 120.0
"""Long enough for a small box to start the server."""
_QUIET_SECONDS = 0.5
_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 1.0, 60.0
_MAX_WAITING_ALARMS = 10_000


@contextmanager
def listening(collector: Collector, config: ListenerConfig, port: socket.socket) -> Iterator[str]:
    """While the server starts or restarts, clients wait in the socket's queue."""
    if find_spec("asyncua") is None:
        raise UsageError(
            "[opcua] needs the extra `opcua`. Install it from the project's folder: "
            f"{sys.executable} -m pip install '.[opcua]'"
        )
    store = collector.config.storage.path
    identity = Identity(f"urn:field-historian:{socket.gethostname()}")
    if config.username or config.password:
        from historian.servers.opcua.certificate import certified

        identity = certified(store / "opcua", identity.uri, config.host)
    address = f"opc.tcp://{host_and_port(config.host, port.getsockname()[1])}"
    with Supervisor(collector, port, Settings(config, address, identity, store)):
        yield address


class Supervisor:
    def __init__(self, collector: Collector, port: socket.socket, settings: Settings) -> None:
        self._collector, self._port, self._settings = collector, port, settings
        self._alarms: deque[Event] = deque(maxlen=_MAX_WAITING_ALARMS)
        self._woken, self._stopping = threading.Event(), threading.Event()
        self._process: subprocess.Popen[bytes] | None = None
        self._thread = threading.Thread(target=self._run, name="opcua", daemon=True)

    def __enter__(self) -> None:
        self._collector.recorder.on_commit.append(self._note_commit)
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        recorder = self._collector.recorder
        # A new list, since the recorder may be going through the old one.
        recorder.on_commit = [each for each in recorder.on_commit if each != self._note_commit]
        self._stopping.set()
        self._woken.set()
        if self._process:
            self._process.kill()
        self._thread.join()

    def _note_commit(self, events: list[Event]) -> None:
        self._alarms.extend(event for event in events if event.kind == "alarm")
        self._woken.set()

    def _run(self) -> None:
        retry_seconds = _FIRST_RETRY_SECONDS
        while True:
            started_at, cause = time.monotonic(), "ended"
            try:
                self._serve()
            except TimeoutError:
                cause = "hung"
            except (EOFError, ConnectionError):
                pass
            except Exception as error:
                cause = f"failed with {error!r}"
            if time.monotonic() - started_at > _LAST_RETRY_SECONDS:
                retry_seconds = _FIRST_RETRY_SECONDS
            # Said after the wait, as a service manager that stops us ends the server first.
            if self._stopping.wait(retry_seconds):
                return
            message = f"The OPC UA server {cause}, and is started again."
            log.warning(message)
            self._collector.recorder.event("opcua", "warning", message)
            retry_seconds = min(2 * retry_seconds, _LAST_RETRY_SECONDS)

    def _serve(self) -> None:
        """One process's life. It holds nothing that needs saving, so it is simply killed."""
        ours, theirs = socket.socketpair()
        with ours:
            with theirs:
                shared = (theirs.fileno(), self._port.fileno())
                command = [sys.executable, "-P", "-m", "historian.servers.opcua.process"]
                command += map(str, (os.getpid(), *shared))
                self._process = process = host.start_child(command, shared)
            try:
                self._feed(ours)
            finally:
                process.kill()
                process.wait()

    def _feed(self, link: socket.socket) -> None:
        link.settimeout(HUNG_SECONDS)
        feed, stream = Feed(self._collector), link.makefile("rwb")
        try:
            send(stream, self._settings)
            while not self._stopping.is_set():
                self._woken.clear()
                alarms = [self._alarms.popleft() for _ in range(len(self._alarms))]
                send(stream, feed.update(alarms))
                for warning in receive(stream):
                    log.warning("[opcua] %s", warning)
                self._woken.wait(_QUIET_SECONDS)
        finally:
            link.setblocking(False)
            with suppress(OSError):
                stream.close()
