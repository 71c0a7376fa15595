"""Reads the SICK FLOWSIC600 ultrasonic gas meter (Modbus specification V3.0, E_33118 D).

Numbers in this package are the manual's register numbers. `Dialect` converts them to addresses on
the wire. Every poll verifies the dialect, since the wrong one would give plausible but wrong
values.
"""

from collections.abc import Mapping
from typing import Any

from historian.sdk import (
    Adapter,
    Device,
    Job,
    ModbusError,
    Raw,
    Reading,
    Refusal,
    Setting,
    Unreadable,
    WrongLength,
)

from . import burst, health
from .clock import CHECK_SECONDS, DATE, OFFSET_ALARM, SYNC_ALARMS, TIME, MeterClock
from .dialect import Dialect, probe
from .options import Flowsic600Options
from .points import CLOCK_OFFSET, COUNTERS, TOTALS, Meter, declare_points, unscaled_points
from .settings import declare_settings
from .status import StatusAlarms

_FULL = Meter(Dialect("sick"), range(1, 5), rollover=10**9, resolution=1000, sent_in={})
_FULL_NAMES = [point.name for point in declare_points(_FULL)]
_FULL_STATUS = StatusAlarms(_FULL.paths, _FULL_NAMES, decode=True)
_GAPS = (5009, 5049)


def _meter(options: Flowsic600Options, paths: int, resolution: int, imperial: bool) -> Meter:
    sent_in = {
        "m³": "ft³",
        "m³/h": "ft³/h",
        "m/s": "ft/s",
        "°C": options.imperial_temperature_unit,
        "bar": options.imperial_pressure_unit,
    }
    return Meter(
        Dialect(options.dialect, options.block_reads, options.write_byte_count),
        range(1, paths + 1),
        options.counter_rollover,
        resolution,
        sent_in if imperial else {},
    )


class Flowsic600(Adapter):
    """SICK FLOWSIC600 ultrasonic gas meter"""

    sdk_version = 2
    options_model = Flowsic600Options
    simulator = ".simulator:Flowsic600Simulator"

    points = (*map(_FULL_STATUS.with_flags, declare_points(_FULL)), CLOCK_OFFSET)
    settings = declare_settings(_FULL)
    alarms = (
        *_FULL_STATUS.alarms,
        *health.declare_alarms(_FULL.paths, _FULL_NAMES),
        OFFSET_ALARM,
        *SYNC_ALARMS,
    )
    minor_counters = tuple(name for name in COUNTERS if not name.endswith("_forward"))
    timeout_seconds = 2.0
    addresses = range(1, 128)
    # Manual, 4.1. It allows every format and both framings.
    bauds = (1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200)

    def __init__(self, options: Flowsic600Options) -> None:
        super().__init__(options)
        imperial = options.unit_system == "imperial"
        self._meter = _meter(options, options.paths, options.counter_resolution or 1000, imperial)
        self._dialect = dialect = self._meter.dialect
        self._clock = MeterClock(options, dialect)
        self._missing: set[str] = set()
        self.read_limits, self._unused_options = dialect.read_limits, options.unused()
        if options.burst:
            self.listens, self.timeout_seconds = True, burst.TIMEOUT_SECONDS
            self._missing = set(_FULL_NAMES).difference(burst.POINTS)
        else:
            self.clock = (dialect.register(DATE), dialect.register(TIME))
            every_seconds = min(options.time_sync or CHECK_SECONDS, CHECK_SECONDS)
            job = Job("clock", self._clock.check, every_seconds, points=(CLOCK_OFFSET.name,))
            self.jobs = (job,)
        self._declare()

    @classmethod
    def identify(cls, device: Device) -> Mapping[str, Any] | None:
        """Recognise it by a valid device type and by the gaps in its map. It has no type code."""
        try:
            name, _ = probe(device)
            if name is None:
                return None
            dialect = Dialect(name)
            size, paths_and_class = divmod(device.read(dialect.register(3001)), 100)
            fits = size > 0 and paths_and_class >= 10 and paths_and_class % 10 <= 3
            if fits and all(dialect.refuses(device, number) for number in _GAPS):
                return {"dialect": name}
        except (Refusal, WrongLength):
            pass
        return None

    def connect(self, device: Device) -> None:
        if not self.listens:
            self._dialect.verify(device)
            # Early firmware lacks register 5040. That must not make every value permanently
            # uncertain.
            self._missing = {"extended_status"} if self._dialect.refuses(device, 5040) else set()
            self._declare()

    def configure(self, device: Device, raws: Mapping[str, Any]) -> None:
        if self.listens:
            return
        if "unit_system" not in raws:
            raise Unreadable("unknown_unit", "it refuses register 3002, which has its unit system")
        paths = raws.get("device_type", 0) // 10 % 10
        resolution, imperial = raws.get("counter_resolution", 0), bool(raws["unit_system"])
        self._meter = _meter(self.options, paths if 1 <= paths <= 4 else 4, resolution, imperial)
        self._declare()

    def poll(self, device: Device) -> Reading:
        """Read the points. Verify the dialect first, since it can be changed between polls."""
        resolution = self._dialect.verify(device)
        reading = device.read_points()
        if reading.get("flow_actual") is None:
            self._dialect.verify(device)
        if not self._dialect.joins:
            self._read_totals(device, reading)
        # After a change of scale, a count may continue from its old value, so the count does not
        # show the change. `configure` may run only some seconds later. Until then, nothing may be
        # booked with the old scale.
        control = reading.raw("system_control")
        unit_changed = control is not None and control >> 10 & 1 != bool(self._meter.sent_in)
        if unit_changed or resolution != self._meter.resolution:
            reading.mark(COUNTERS, "uncertain", "scale_changed")
        return self._evaluated(device, reading)

    def listen(self, device: Device, frame: bytes) -> Reading | None:
        raws = burst.decode(frame)
        if raws is None:
            return None
        if (missing := set(_FULL_NAMES).difference(raws)) != self._missing:
            self._missing = missing
            self._declare()
        reading = device.blank_reading()
        for point in self.points:
            reading.set(point.name, raws[point.name])
        return self._evaluated(device, reading)

    def write_setting(self, device: Device, setting: Setting, raw: Raw) -> None:
        self._dialect.write(device, setting.register, raw)

    def set_clock(self, device: Device) -> tuple[str, str]:
        if self.listens:
            raise Unreadable(
                "unsupported", "a port in burst mode takes no requests: use another one"
            )
        if not self.options.clock_zone:
            raise Unreadable("unsupported", "set clock_zone to the zone of the meter's clock")
        return self._clock.set(device)

    def _declare(self) -> None:
        meter, options = self._meter, self.options
        points = [each for each in declare_points(meter) if each.name not in self._missing]
        names = [point.name for point in points]
        self._status = StatusAlarms(meter.paths, names, decode=options.decode_status)
        self._diagnostics = health.PathDiagnostics(options, meter.paths)
        points = [self._status.with_flags(point) for point in points]
        self.points = tuple(points) if self.listens else (*points, CLOCK_OFFSET)
        self.settings = () if self.listens else declare_settings(meter)
        self.alarms = (
            *self._status.alarms,
            *health.declare_alarms(meter.paths, names),
            *([OFFSET_ALARM] if options.clock_zone else ()),
            *(SYNC_ALARMS if options.time_sync else ()),
        )

    def _read_totals(self, device: Device, reading: Reading) -> None:
        for index, (name, number) in enumerate(TOTALS.items()):
            try:
                high, low = self._dialect.read_pair(device, slow=number + 1, fast=number)
                reading.set(name, low << 32 | high)
            except Refusal as refusal:
                reading.mark([name], "bad", refusal.reason)
            except ModbusError as error:  # Each remaining total would also wait for a timeout.
                reading.mark(list(TOTALS)[index:], "bad", error.reason)
                return

    def _evaluated(self, device: Device, reading: Reading) -> Reading:
        reading.mark(unscaled_points(self._meter), "bad", "unknown_unit")
        self._status.evaluate(reading)
        for path in self._meter.paths:
            speed = reading.get(f"path{path}_sound_speed")
            if speed is not None and speed <= 0:  # This is impossible, so the path has no data.
                silent = (f"path{path}_{kind}" for kind in ("sound_speed", "gas_velocity"))
                reading.mark(silent, "bad", "no_data")
        self._diagnostics.evaluate(reading, device.now())
        return reading
