"""Remembers recent replies, so that a duplicate of one is not accepted as a new answer."""

from collections import OrderedDict

from historian.sources.modbus.line.station import Station

_MAX_REPLIES = 2048
_JITTER_SECONDS = 0.002
_ROUNDING_SECONDS = 1e-6


class RecentReplies:
    def __init__(self) -> None:
        self._replies: OrderedDict[tuple[int, bytes], tuple[float, set[bytes]]] = OrderedDict()
        """For each unit and reply: until when a duplicate may arrive, and the requests answered."""
        self._fastest_seconds: dict[tuple[int, bytes], float] = {}

    def note(self, station: Station, request: bytes, reply: bytes, now: float) -> None:
        key = station.address, reply
        requests = self._replies.pop(key)[1] if key in self._replies else set()
        requests.add(request)
        self._replies[key] = now + station.late_seconds, requests
        if len(self._replies) > _MAX_REPLIES:
            self._replies.popitem(last=False)

    def is_recent(self, station: Station, reply: bytes, now: float) -> bool:
        entry = self._replies.get((station.address, reply))
        return entry is not None and now < entry[0]

    def was_received_since(self, station: Station, reply: bytes, since: float) -> bool:
        return self.is_recent(station, reply, since + station.late_seconds + _ROUNDING_SECONDS)

    def answers_other_request(
        self, station: Station, request: bytes, reply: bytes, now: float
    ) -> bool:
        """Return whether these bytes have recently answered another request, and never this one."""
        recent = self.is_recent(station, reply, now)
        return recent and request not in self._replies[station.address, reply][1]

    def is_suspect(self, station: Station, request: bytes, reply: bytes, sent_at: float) -> bool:
        """Return whether the reply that has just arrived may be a duplicate.

        It may be one if it answers another request, or if it equals a recent reply and arrived too
        early to be new. The limit for "too early" follows the device's reply time. It falls quickly
        when the device becomes faster, and rises slowly when the device becomes slower.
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
