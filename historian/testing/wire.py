"""What happens on a simulated line and when. It does no I/O and is told the time."""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

from historian.testing.frames import Heard, wrap
from historian.testing.simulator import Simulator

_LOGGED_REQUESTS = 100_000
_PACING_STEP_SECONDS = 0.002


class Request(NamedTuple):
    """A request as the line saw it."""

    time: float
    """When it began, on the monotonic clock."""
    unit: int
    pdu: bytes
    silence_seconds: float
    """How long the line had been quiet."""


Tamper = Callable[[Request, bytes], Iterable[bytes | float]]
"""Given a request and its reply's frame, returns the bytes to send and the seconds between them.

`[]` drops the reply, `[1.2, frame]` delays it and `[frame, frame]` doubles it.
"""


class Wire:
    """Hands requests to the simulators, and keeps what they say until it is due."""

    def __init__(self, simulators: Iterable[Simulator], byte_seconds: float = 0.0) -> None:
        self.simulators = list(simulators)
        self.requests: deque[Request] = deque(maxlen=_LOGGED_REQUESTS)
        self.tamper: Tamper | None = None
        self._byte_seconds = byte_seconds
        self._quiet_since = -math.inf
        self._unasked_at: dict[Simulator, float] = {}
        self._order = itertools.count()
        self._waiting: list[tuple[float, int, bytes, object]] = []

    def hear(self, heard: Heard, now: float, peer: object = None) -> None:
        """Take a request that began at `now`. Its reply will be for `peer`."""
        request = Request(now, heard.unit, heard.pdu, now - self._quiet_since)
        self.requests.append(request)
        end = self._quiet_since = now + heard.size * self._byte_seconds
        if heard.framing == "rtu":
            end += 3.5 * self._byte_seconds  # Only this silence tells it that the frame is over.
        for simulator in self.simulators:
            if _attends(simulator, heard, request) and (pdu := simulator.reply_to(heard.pdu)):
                frame = wrap(heard.framing, simulator.address, pdu, heard.transaction)
                parts = self.tamper(request, frame) if self.tamper else [frame]
                self.send(parts, end + simulator.reply_seconds, peer)

    def due(self, now: float) -> list[tuple[bytes, object]]:
        """The bytes that have crossed the line by `now`, each with its peer or None for all."""
        self._talk_unasked(now)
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
        """When `due` next has something. A frame's last byte is on time; others come in steps."""
        times = list(self._unasked_at.values())
        if self._waiting:
            start, _, data, _ = self._waiting[0]
            step = max(_PACING_STEP_SECONDS, self._byte_seconds)
            times.append(start + min(len(data) * self._byte_seconds, step))
        return min(times, default=math.inf)

    def send(self, parts: Iterable[bytes | float], start: float, peer: object = None) -> None:
        """Put bytes, and pauses in seconds, on the line from `start` on."""
        for part in parts:
            if isinstance(part, bytes):
                heapq.heappush(self._waiting, (start, next(self._order), part, peer))
                start += len(part) * self._byte_seconds
            else:
                start += part

    def _talk_unasked(self, now: float) -> None:
        planned, self._unasked_at = self._unasked_at, {}
        for simulator in self.simulators:
            if period := simulator.unasked_seconds:
                at = planned.get(simulator, now + period)
                if at <= now:
                    at += period * ((now - at) // period + 1)
                    if not simulator.silent and (pdu := simulator.unasked()):
                        self.send([wrap(simulator.framing, simulator.address, pdu)], now)
                self._unasked_at[simulator] = at


def _attends(simulator: Simulator, heard: Heard, request: Request) -> bool:
    # A nanosecond's grace, for sums of floats on a fake clock.
    deaf = simulator.deaf_seconds and request.silence_seconds + 1e-9 < simulator.deaf_seconds
    understood = heard.framing in ("tcp", simulator.framing)
    return simulator.hears(heard.unit) and understood and not (deaf or simulator.silent)
