"""Replies that may still come.

An RTU or ASCII reply does not say which request it answers. So each unanswered request is a debt
until its reply is seen or could only be more than three timeouts late, and meanwhile its unit is
sent no other request with the same function. A retry of the same request is safe, but makes a
second debt, of which one reply pays only one.

Modbus TCP has debts too: a gateway may put the newest transaction id on a late serial reply.
"""

from math import inf
from typing import NamedTuple

from historian.modbus.framing import Frame
from historian.modbus.pdu import Request
from historian.sources.modbus.line.recent import RecentReplies
from historian.sources.modbus.line.station import Station


class _Pending(NamedTuple):
    station: Station
    request: Request
    expires_at: float


class PendingReplies:
    """Those of one port. They outlive a master, which a reload may replace."""

    def __init__(self, inherited_at: float = -inf) -> None:
        """`inherited_at` is when the port was taken over from a run that may have left debts."""
        self.recent = RecentReplies()
        self._inherited_at = inherited_at
        self.open: list[_Pending] = []

    def are_unknown(self, station: Station, now: float) -> bool:
        """Whether a reply to the run before may still come."""
        return now < self._inherited_at + station.timeout_seconds + station.late_seconds

    def add(self, station: Station, request: Request, timed_out_at: float) -> None:
        self.open.append(_Pending(station, request, timed_out_at + station.late_seconds))

    def match(self, frame: Frame, now: float) -> bool:
        """Whether `frame` can be an owed reply. Unless it may be a copy, it closes the debt."""
        for entry in self.open:
            station, request, _ = entry
            if station.address == frame.unit and (
                request.fits(frame.pdu) or request.refused_by(frame.pdu)
            ):
                if not self.recent.is_recent(station, frame.pdu, now):
                    self.open.remove(entry)
                    self.recent.note(station, request.pdu, frame.pdu, now)
                station.note_late_reply()
                return True
        return False

    def cancel(self, station: Station, request: Request) -> bool:
        """Close the request's oldest debt, if it has one."""
        for entry in self.open:
            if entry.station is station and entry.request is request:
                self.open.remove(entry)
                return True
        return False

    def extend(self, station: Station, request: Request, timed_out_at: float) -> None:
        """A retry was answered, but perhaps by an earlier try's reply: its own is owed instead."""
        if self.cancel(station, request):
            self.add(station, request, timed_out_at)

    def settled_at(self, now: float, address: int, function: int | None = None) -> float:
        """When the unit owes nothing more (for `function`); 0 if that is so already."""
        self.open = [entry for entry in self.open if entry.expires_at > now]
        return max(
            (
                entry.expires_at
                for entry in self.open
                if entry.station.address == address and function in (None, entry.request.function)
            ),
            default=0.0,
        )
