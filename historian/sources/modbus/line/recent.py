"""Replies that have been heard, so that a second copy of one is not taken for a new answer."""

from collections import OrderedDict

from historian.sources.modbus.line.station import Station

_MAX_REPLIES = 2048
_JITTER_SECONDS = 0.002
_ROUNDING_SECONDS = 1e-6


class RecentReplies:
    def __init__(self) -> None:
        self._heard: OrderedDict[tuple[int, bytes], tuple[float, set[bytes]]] = OrderedDict()
        """By unit and reply: until when a copy may come, and the requests that it has answered."""
        self._fastest_seconds: dict[tuple[int, bytes], float] = {}

    def note(self, station: Station, request: bytes, reply: bytes, now: float) -> None:
        key = station.address, reply
        askers = self._heard.pop(key)[1] if key in self._heard else set()
        askers.add(request)
        self._heard[key] = now + station.late_seconds, askers
        if len(self._heard) > _MAX_REPLIES:
            self._heard.popitem(last=False)

    def is_recent(self, station: Station, reply: bytes, now: float) -> bool:
        heard = self._heard.get((station.address, reply))
        return heard is not None and now < heard[0]

    def was_heard_since(self, station: Station, reply: bytes, since: float) -> bool:
        return self.is_recent(station, reply, since + station.late_seconds + _ROUNDING_SECONDS)

    def answers_other_request(
        self, station: Station, request: bytes, reply: bytes, now: float
    ) -> bool:
        """Whether these bytes have lately answered another request, and never this one."""
        recent = self.is_recent(station, reply, now)
        return recent and request not in self._heard[station.address, reply][1]

    def is_suspect(self, station: Station, request: bytes, reply: bytes, sent_at: float) -> bool:
        """Whether the reply just taken is foreign, or is old bytes that came too soon to be new.

        What counts as soon follows the device: quickly if it gets faster, slowly if slower.
        """
        key = station.address, request
        seconds, fastest_seconds = station.replied_at - sent_at, self._fastest_seconds.get(key)
        if fastest_seconds is None:
            self._fastest_seconds[key] = seconds
        elif seconds < fastest_seconds / 2 - _JITTER_SECONDS:
            self._fastest_seconds[key] = 0.75 * fastest_seconds
            return self.is_recent(station, reply, sent_at)
        else:
            self._fastest_seconds[key] = min(seconds, 1.01 * fastest_seconds + 1e-5)
        return self.answers_other_request(station, request, reply, sent_at)
