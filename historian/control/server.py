"""The collector's end of the control socket: a line of JSON in, a line of JSON out.

The socket lies in the storage folder, and only those who may write that folder can connect. The
kernel, not the client, says who is asking.
"""

import contextlib
import json
import logging
import socket
import threading
from concurrent.futures import Future, wait
from typing import Any, Self

from historian import host
from historian.collector import Collector
from historian.collector.status import bus_status
from historian.control.calls import DeviceCall, OnCollector, OnDevice
from historian.control.client import SOCKET_NAME
from historian.control.operations import OPERATIONS
from historian.model.errors import Failure, UsageError
from historian.sources.modbus.bus import RunningBus

log = logging.getLogger(__name__)

_MAX_REQUEST_BYTES = 1_000_000
_MAX_CLIENTS = 16
_CLIENT_SECONDS = 10.0
_LOOK_SECONDS = 0.5


class ControlServer:
    def __init__(self, collector: Collector) -> None:
        self._collector = collector
        self._path = collector.config.storage.path / SOCKET_NAME
        self._room = threading.Semaphore(_MAX_CLIENTS)
        self._closed = False

    def __enter__(self) -> Self:
        try:
            self._listener = host.listen_locally(self._path)
        except OSError as error:
            # Collecting matters more than commands do.
            log.error("Commands cannot reach this collector: %s: %s", self._path, error.strerror)
            self._closed = True
            return self
        threading.Thread(target=self._accept, name="control", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._closed:
            return
        self._closed = True
        with contextlib.suppress(OSError):
            self._path.unlink()
        with contextlib.suppress(OSError), self._listener:
            self._listener.shutdown(socket.SHUT_RDWR)

    def _accept(self) -> None:
        while not self._closed:
            try:
                connection, _ = self._listener.accept()
            except OSError:
                self._collector.clock.sleep(0.1)
                continue
            if self._room.acquire(timeout=_CLIENT_SECONDS):
                threading.Thread(target=self._serve, args=[connection], daemon=True).start()
            else:
                connection.close()

    def _serve(self, connection: socket.socket) -> None:
        try:
            with contextlib.suppress(OSError), connection, connection.makefile("rb") as incoming:
                connection.settimeout(_CLIENT_SECONDS)
                # One that hangs up at once only wanted to know whether the collector runs.
                if line := incoming.readline(_MAX_REQUEST_BYTES):
                    connection.sendall(json.dumps(self._answer(line, connection)).encode() + b"\n")
        finally:
            self._room.release()

    def _answer(self, line: bytes, connection: socket.socket) -> dict[str, Any]:
        try:
            request = json.loads(line)
            name, arguments = request["operation"], dict(request["arguments"])
            if name not in OPERATIONS:
                raise Failure("The running collector is older than this command. Restart it.")
            return {"result": self._perform(name, host.peer_name(connection), arguments)}
        except Failure as failure:
            return {"error": str(failure), "usage": isinstance(failure, UsageError)}
        except Exception as error:
            log.exception("A command failed")
            return {"error": f"The collector could not do it: {error!r}", "usage": False}

    def _perform(self, name: str, actor: str, arguments: dict[str, Any]) -> Any:
        operation, collector = OPERATIONS[name], self._collector
        recorder = collector.recorder
        if isinstance(operation, OnCollector):
            return operation.run(collector, actor, **arguments)
        if not isinstance(operation, OnDevice):
            return recorder.call(lambda: operation.run(recorder, actor, **arguments))
        bus, session = collector.session(arguments.pop("device"))
        call = DeviceCall(session, bus.config, actor)
        steps = operation.run(call, **arguments)
        try:
            with call.explained():
                return self._await(bus, bus.worker.submit(session.station, steps))
        finally:
            recorder.flush()

    def _await(self, bus: RunningBus, outcome: Future[Any]) -> Any:
        """A command that is given up is withdrawn, so that it cannot run when nobody expects it."""
        while not wait([outcome], _LOOK_SECONDS).done:
            status = bus_status(bus, self._collector.clock.monotonic())
            if status.state == "hung" and outcome.cancel():
                raise Failure(f"Bus {status.name} is hung: {status.detail}.")
        return outcome.result()
