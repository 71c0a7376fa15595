"""Measures and corrects the offset of the meter's clock (manual, 5).

Automatic corrections are timed so that they do not fill the custody logbook. The meter logs nothing
if the date and then the time are written within 2 s, and the change is at most 3 % of the time
since the last such write. Times here are local times in `clock_zone`, so a change to summer time is
treated like any other offset.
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
    about=("clock_offset",),
)
SYNC_ALARMS = (
    Alarm(
        "host_clock_unsynchronised", "Time sync is paused: the host's clock is not synchronised."
    ),
    Alarm("time_sync_failed", "The meter's clock could not be set. Time sync pauses for a day."),
)

_UNLOGGED_SHARE = 0.03
_MIDNIGHT_SECONDS = 600
_DELIBERATE_MIDNIGHT_SECONDS = 60
_PAUSE_AFTER_FAILURE_SECONDS = 86400
_READ_BACK_SECONDS = 2
_LAST_WRITE = "clock_write"


class _ClockReading(NamedTuple):
    """The times of the meter's clock and the host's clock at one moment."""

    meter: datetime | None
    """The meter's time, or None if its registers hold no valid date and time."""
    host: datetime
    base: int
    """10 if the meter's digits are decimal, 16 if they are BCD."""

    @property
    def offset_seconds(self) -> int | None:
        """How far the meter is ahead. It omits fractions of a second, so 0.5 s is added."""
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
        """Record the offset, and correct it if that is allowed, needed and safe."""
        try:
            clocks = self._read_clocks(device)
        except ModbusError:
            device.record({"clock_offset": None})
            raise
        offset = clocks.offset_seconds
        device.record({"clock_offset": offset})
        if not self._options.clock_zone:
            # The offset is then relative to the site's zone. The meter may use another zone, so a
            # large offset raises no alarm.
            return
        too_far = offset is None or abs(offset) > self._options.max_step
        device.alarm(OFFSET_ALARM.name, too_far, f"It shows {clocks}.")
        if not self._options.time_sync:
            return
        unsynchronised = device.clock_is_synchronised() is False
        device.alarm("host_clock_unsynchronised", unsynchronised)
        if offset is None or too_far or unsynchronised:
            return
        if abs(offset) <= self._options.clock_tolerance:
            device.alarm("time_sync_failed", False)
        elif self._may_write(device, clocks, abs(offset), self._options.time_sync):
            self._correct(device, clocks)

    def set(self, device: Device) -> tuple[str, str]:
        """Set the clock regardless of the offset. This may cause a logbook entry."""
        before = self._read_clocks(device)
        meter_near_midnight = before.meter and f"{before.meter:%H:%M}" == "23:59"
        if meter_near_midnight or _near_midnight(before.host, _DELIBERATE_MIDNIGHT_SECONDS):
            raise Unreadable(
                "clock_not_set",
                "the date could change between the two writes: try again in two minutes",
            )
        return str(before), str(self._write(device, before.base))

    def _may_write(
        self, device: Device, clocks: _ClockReading, step: int, every_seconds: float
    ) -> bool:
        if any(
            _near_midnight(each, _MIDNIGHT_SECONDS) for each in (clocks.meter, clocks.host) if each
        ):
            return False
        last = device.recall(_LAST_WRITE)
        if last is None:
            return True
        elapsed: float = device.now() - last["time"]
        if elapsed < 0:  # The host's clock was set back, so the elapsed time is unknown.
            device.remember(_LAST_WRITE, last | {"time": device.now()})
        pause = 0 if last["confirmed"] else _PAUSE_AFTER_FAILURE_SECONDS
        # The read and the write use whole seconds, so each can add one second to the step.
        return elapsed >= max(every_seconds, pause, (step + 2) / _UNLOGGED_SHARE)

    def _correct(self, device: Device, before: _ClockReading) -> None:
        try:
            after = self._write(device, before.base)
        except ModbusError as error:
            device.alarm("time_sync_failed", True, f"Cause: {error}.")
            raise
        device.alarm("time_sync_failed", False)
        message = f"The meter's clock was {before.offset_seconds:+} s off, and has been set."
        device.event("clock", "time_sync", message, old=str(before), new=str(after))

    def _write(self, device: Device, base: int) -> _ClockReading:
        """Write the date and the time, and verify them.

        The attempt is recorded first, so that neither a crash nor a lost reply causes a second one.
        """
        device.remember(_LAST_WRITE, {"time": device.now(), "confirmed": False})
        self._write_digits(device, DATE, "%d%m%Y", base)
        with suppress(NoAnswer):  # The read-back below shows whether the write arrived.
            self._write_digits(device, TIME, "%H%M%S", base)
        after = self._read_clocks(device)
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

    def _read_clocks(self, device: Device) -> _ClockReading:
        began = device.now()
        date, time = self._dialect.read_pair(device, DATE, TIME)
        host = self._host_time(device) - timedelta(seconds=(device.now() - began) / 2)
        # The manual does not say whether the digits are decimal or BCD, but no date is valid in
        # both.
        for base, digits in ((10, f"{date:08d}{time:06d}"), (16, f"{date:08x}{time:06x}")):
            with suppress(ValueError):
                return _ClockReading(_parse(digits), host, base)
        return _ClockReading(None, host, 10)

    def _host_time(self, device: Device) -> datetime:
        zone = self._options.clock_zone or device.timezone
        return datetime.fromtimestamp(device.now(), zone).replace(tzinfo=None)


def _parse(digits: str) -> datetime:
    """Parse digits of the form ddmmyyyyhhmmss. The year must be from 2000 to 2099."""
    if len(digits) != 14 or digits[4:6] != "20":
        raise ValueError(digits)
    return datetime.fromisoformat(f"{digits[4:8]}{digits[2:4]}{digits[:2]}T{digits[8:]}")


def _near_midnight(moment: datetime, margin_seconds: int) -> bool:
    seconds = 3600 * moment.hour + 60 * moment.minute + moment.second
    return min(seconds, 86400 - seconds) < margin_seconds
