"""Simulates the traffic on a line and its timing. It does no I/O; the caller provides the time."""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

from historian.testing.frames import RequestFrame, wrap
from historian.testing.simulator import Simulator

_LOGGED_REQUESTS = 100_000
_PACING_STEP_SECONDS = 0.002


class Request(NamedTuple):
    """A request that was sent on the line."""

    time: float
    """The time at which the request began, on the monotonic clock."""
    unit: int
    pdu: bytes
    silence_seconds: float
    """How long the line was silent before the request."""


Tamper = Callable[[Request, bytes], Iterable[bytes | float]]
"""Given a request and its reply's frame, returns the bytes to send and the seconds between them.

`[]` drops the reply, `[1.2, frame]` delays it and `[frame, frame]` doubles it.
"""


class Wire:
    """Passes requests to the simulators, and holds their replies until these are due."""

    def __init__(self, simulators: Iterable[Simulator], byte_seconds: float = 0.0) -> None:
        self.simulators = list(simulators)
        self.requests: deque[Request] = deque(maxlen=_LOGGED_REQUESTS)
        self.tamper: Tamper | None = None
        self._byte_seconds = byte_seconds
        self._quiet_since = -math.inf
        self._next_send_at: dict[Simulator, float] = {}
        self._order = itertools.count()
        self._waiting: list[tuple[float, int, bytes, object]] = []

    def receive(self, frame: RequestFrame, now: float, peer: object = None) -> None:
        """Receive a request that began at `now`. Its reply is addressed to `peer`."""
        request = Request(now, frame.unit, frame.pdu, now - self._quiet_since)
        self.requests.append(request)
        end = self._quiet_since = now + frame.size * self._byte_seconds
        if frame.framing == "rtu":
            end += 3.5 * self._byte_seconds  # In RTU, this silence marks the end of a frame.
        for simulator in self.simulators:
            if _accepts(simulator, frame, request) and (pdu := simulator.reply_to(frame.pdu)):
                reply = wrap(frame.framing, simulator.address, pdu, frame.transaction)
                parts = self.tamper(request, reply) if self.tamper else [reply]
                self.send(parts, end + simulator.reply_seconds, peer)

    def due(self, now: float) -> list[tuple[bytes, object]]:
        """Return the bytes that have arrived by `now`, each with its peer (None for all)."""
        self._send_periodic_data(now)
        sent = []
        while self._waiting and self._waiting[0][0] + self._byte_seconds <= now:
            start, order, data, peer = heapq.heappop(self._waiting)
            count = len(data)
            if start + count * self._byte_seconds > now:
                count = max(int((now - start) / self._byte_seconds), 1)
            if rest := data[count:]:
                start += count * self._byte_seconds
                heapq.heappush(self._waiting, (start, order, rest, peer))
            sent.append((data[:count], peer))
            self._quiet_since = now
        return sent

    def next_due(self) -> float:
        """Return when `due` next has data.

        The last byte of a frame is exactly on time. Earlier bytes arrive in groups.
        """
        times = list(self._next_send_at.values())
        if self._waiting:
            start, _, data, _ = self._waiting[0]
            step = max(_PACING_STEP_SECONDS, self._byte_seconds)
            times.append(start + min(len(data) * self._byte_seconds, step))
        return min(times, default=math.inf)

    def send(self, parts: Iterable[bytes | float], start: float, peer: object = None) -> None:
        """Send bytes, and pauses in seconds, beginning at the time `start`."""
        for part in parts:
            if isinstance(part, bytes):
                heapq.heappush(self._waiting, (start, next(self._order), part, peer))
                start += len(part) * self._byte_seconds
            else:
                start += part

    def _send_periodic_data(self, now: float) -> None:
        planned, self._next_send_at = self._next_send_at, {}
        for simulator in self.simulators:
            if period := simulator.unasked_seconds:
                at = planned.get(simulator, now + period)
                if at <= now:
                    at += period * ((now - at) // period + 1)
                    if not simulator.silent and (pdu := simulator.unasked()):
                        self.send([wrap(simulator.framing, simulator.address, pdu)], now)
                self._next_send_at[simulator] = at


def _accepts(simulator: Simulator, frame: RequestFrame, request: Request) -> bool:
    # One nanosecond of tolerance allows for rounding errors in a simulated clock.
    too_soon = simulator.deaf_seconds and request.silence_seconds + 1e-9 < simulator.deaf_seconds
    understood = frame.framing in ("tcp", simulator.framing)
    return simulator.hears(frame.unit) and understood and not (too_soon or simulator.silent)
