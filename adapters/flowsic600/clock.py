"""The meter's clock (manual, 5): its offset, and setting it without filling the custody logbook.

The meter logs nothing if the date and then the time are written within 2 s, and the change is at
most 3 % of the time since the last such write. Times here are as a clock in `clock_zone` shows
them, so that a change to summer time is a step like any other.
"""

from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

from historian.sdk import Alarm, Device, ModbusError, NoAnswer, Unreadable

from .dialect import Dialect
from .options import Flowsic600Options

DATE, TIME = 5007, 5008
CHECK_SECONDS = 600.0
OFFSET_ALARM = Alarm(
    "clock_offset_large",
    "The meter's clock is off by more than max_step. Check clock_zone and the host's clock, "
    "then use `historian sync-clock`.",
)
SYNC_ALARMS = (
    Alarm("host_clock_unsynchronised", "Time sync waits: the host's clock follows no time source."),
    Alarm("time_sync_failed", "The meter's clock could not be set; time sync rests for a day."),
)

_UNLOGGED_SHARE = 0.03
_MIDNIGHT_SECONDS = 600
_DELIBERATE_MIDNIGHT_SECONDS = 60
_REST_AFTER_FAILURE_SECONDS = 86400
_READ_BACK_SECONDS = 2
_LAST_WRITE = "clock_write"


class _Look(NamedTuple):
    """What the meter's clock and the host's showed at one moment."""

    meter: datetime | None
    """None if it is no date."""
    host: datetime
    base: int
    """10 if the meter's digits are decimal, 16 if they are BCD."""

    @property
    def offset_seconds(self) -> int | None:
        """The meter drops the fraction of its second, which is a half on average."""
        if self.meter is None:
            return None
        return round((self.meter - self.host).total_seconds() + 0.5)

    @property
    def is_right(self) -> bool:
        return self.offset_seconds is not None and abs(self.offset_seconds) <= _READ_BACK_SECONDS

    def __str__(self) -> str:
        return str(self.meter or "no valid time")


class MeterClock:
    def __init__(self, options: Flowsic600Options, dialect: Dialect) -> None:
        self._options, self._dialect = options, dialect

    def check(self, device: Device) -> None:
        """The job: record the offset, and correct it if that is allowed, needed and safe."""
        try:
            look = self._look(device)
        except ModbusError:
            device.record({"clock_offset": None})
            raise
        offset = look.offset_seconds
        device.record({"clock_offset": offset})
        if not self._options.clock_zone:
            return  # Against the site's zone, which the meter need not keep, an hour is no alarm.
        too_far = offset is None or abs(offset) > self._options.max_step
        device.alarm(OFFSET_ALARM.name, too_far, f"It shows {look}.")
        if not self._options.time_sync:
            return
        unsynchronised = device.clock_is_synchronised() is False
        device.alarm("host_clock_unsynchronised", unsynchronised)
        if offset is None or too_far or unsynchronised:
            return
        if abs(offset) <= self._options.clock_tolerance:
            device.alarm("time_sync_failed", False)
        elif self._may_write(device, look, abs(offset), self._options.time_sync):
            self._correct(device, look)

    def set(self, device: Device) -> tuple[str, str]:
        """Set it whatever the offset, at the price of a logbook entry."""
        before = self._look(device)
        meter_about_to_turn = before.meter and f"{before.meter:%H:%M}" == "23:59"
        if meter_about_to_turn or _near_midnight(before.host, _DELIBERATE_MIDNIGHT_SECONDS):
            raise Unreadable(
                "clock_not_set",
                "the date could turn between the two writes: try again in two minutes",
            )
        return str(before), str(self._write(device, before.base))

    def _may_write(self, device: Device, look: _Look, step: int, every_seconds: float) -> bool:
        if any(_near_midnight(each, _MIDNIGHT_SECONDS) for each in (look.meter, look.host) if each):
            return False
        last = device.recall(_LAST_WRITE)
        if last is None:
            return True
        elapsed: float = device.now() - last["time"]
        if elapsed < 0:  # The host's clock has gone back, so how long ago it was is unknown.
            device.remember(_LAST_WRITE, last | {"time": device.now()})
        rest = 0 if last["confirmed"] else _REST_AFTER_FAILURE_SECONDS
        # Reading and writing whole seconds can each add one to the step.
        return elapsed >= max(every_seconds, rest, (step + 2) / _UNLOGGED_SHARE)

    def _correct(self, device: Device, before: _Look) -> None:
        try:
            after = self._write(device, before.base)
        except ModbusError as error:
            device.alarm("time_sync_failed", True, f"Cause: {error}.")
            raise
        device.alarm("time_sync_failed", False)
        message = f"The meter's clock was {before.offset_seconds:+} s off, and has been set."
        device.event("clock", "time_sync", message, old=str(before), new=str(after))

    def _write(self, device: Device, base: int) -> _Look:
        """Noted beforehand, so that neither a crash nor a lost reply leads to a second try."""
        device.remember(_LAST_WRITE, {"time": device.now(), "confirmed": False})
        self._write_digits(device, DATE, "%d%m%Y", base)
        with suppress(NoAnswer):  # Reading back tells whether it arrived.
            self._write_digits(device, TIME, "%H%M%S", base)
        after = self._look(device)
        if not after.is_right:
            raise Unreadable("clock_not_set", f"after the write, the meter's clock shows {after}")
        device.remember(_LAST_WRITE, {"time": device.now(), "confirmed": True})
        device.record({"clock_offset": after.offset_seconds})
        device.alarm(OFFSET_ALARM.name, False)
        return after

    def _write_digits(self, device: Device, number: int, pattern: str, base: int) -> None:
        rounded = self._host_time(device) + timedelta(seconds=0.5)
        raw = int(rounded.strftime(pattern), base)
        self._dialect.write(device, self._dialect.register(number), raw)

    def _look(self, device: Device) -> _Look:
        began = device.now()
        date, time = self._dialect.read_pair(device, DATE, TIME)
        host = self._host_time(device) - timedelta(seconds=(device.now() - began) / 2)
        # The manual does not say how the digits are coded, but no date is valid in both ways.
        for base, digits in ((10, f"{date:08d}{time:06d}"), (16, f"{date:08x}{time:06x}")):
            with suppress(ValueError):
                return _Look(_parse(digits), host, base)
        return _Look(None, host, 10)

    def _host_time(self, device: Device) -> datetime:
        zone = self._options.clock_zone or device.timezone
        return datetime.fromtimestamp(device.now(), zone).replace(tzinfo=None)


def _parse(digits: str) -> datetime:
    """From ddmmyyyyhhmmss, in this century."""
    if len(digits) != 14 or digits[4:6] != "20":
        raise ValueError(digits)
    return datetime.fromisoformat(f"{digits[4:8]}{digits[2:4]}{digits[:2]}T{digits[8:]}")


def _near_midnight(moment: datetime, margin_seconds: int) -> bool:
    seconds = 3600 * moment.hour + 60 * moment.minute + moment.second
    return min(seconds, 86400 - seconds) < margin_seconds
