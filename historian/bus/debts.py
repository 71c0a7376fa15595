"""Replies that may still come.

An RTU or ASCII reply does not say which request it answers. So each unanswered request is a debt
until its reply is seen or could only be more than three timeouts late, and meanwhile its unit is
sent no other request with the same function. A retry of the same request is safe, but makes a
second debt, of which one reply pays only one.
"""

from typing import NamedTuple

from historian.bus.station import Station
from historian.modbus.framing import Frame
from historian.modbus.pdu import Request

LATE_TIMEOUTS = 3


class _Debt(NamedTuple):
    station: Station
    request: Request
    expires_at: float


class Debts:
    def __init__(self) -> None:
        self._open: list[_Debt] = []

    def __bool__(self) -> bool:
        return bool(self._open)

    def add(self, station: Station, request: Request, timed_out_at: float) -> None:
        # The margin covers a reply that leaves at the limit and is still on its way.
        expires_at = timed_out_at + (LATE_TIMEOUTS + 0.25) * station.timeout_seconds
        self._open.append(_Debt(station, request, expires_at))

    def pay(self, frame: Frame) -> bool:
        """Close the oldest debt that `frame` can be the reply to."""
        for debt in self._open:
            station, request, _ = debt
            if station.address == frame.unit and (
                request.fits(frame.pdu) or request.refused_by(frame.pdu)
            ):
                self._open.remove(debt)
                station.note_late_reply()
                return True
        return False

    def renew(self, station: Station, request: Request, timed_out_at: float) -> None:
        """A retry was answered, but perhaps by an earlier try's reply: its own is owed instead."""
        for debt in self._open:
            if debt.station is station and debt.request is request:
                self._open.remove(debt)
                self.add(station, request, timed_out_at)
                return

    def settled_at(self, now: float, address: int, function: int | None = None) -> float:
        """When the unit owes nothing more (for `function`); 0 if that is so already."""
        self._open = [debt for debt in self._open if debt.expires_at > now]
        return max(
            (
                debt.expires_at
                for debt in self._open
                if debt.station.address == address and function in (None, debt.request.function)
            ),
            default=0.0,
        )
