"""The `Device` that an adapter is given."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import tzinfo
from typing import Any, Literal

from historian.config.model import DeviceConfig
from historian.config.timing import job_intervals
from historian.modbus import pdu
from historian.modbus.codec import Raw, Register
from historian.modbus.planner import Block
from historian.model.events import EventKind, Severity
from historian.sdk import Adapter, Point
from historian.sources.modbus.device.registers import RegisterReader
from historian.sources.modbus.line.master import Master
from historian.sources.modbus.line.station import Station
from historian.sources.reading import PointGroup, PollReading
from historian.sources.sink import Sink

_LEAST_DELAY_SECONDS = 1.0


class ModbusDevice:
    """Implements `historian.sdk.Device`, and compiles the adapter's points as they are now."""

    def __init__(
        self, config: DeviceConfig, adapter: Adapter, master: Master, station: Station, out: Sink
    ) -> None:
        self._config, self._adapter = config, adapter
        self._master, self._station, self._out = master, station, out
        self._groups: dict[object, tuple[PointGroup, RegisterReader]] = {}
        self._declared = adapter.points
        self.first_reply_ms: int | None = None
        """Set by the first reply after it was cleared: the time of a poll."""
        self.delayed = False
        """Whether a reply since then came too long after the one before to share that time."""
        self.writes = 0
        """How many requests so far were to change something, whatever came of them."""
        self._replied_at = 0.0
        wire_seconds = master.line.longest_frame_seconds
        self._delay_seconds = max(
            2 * station.timeout_seconds + station.gap_seconds + wire_seconds, _LEAST_DELAY_SECONDS
        )

    @property
    def name(self) -> str:
        return self._config.name

    @property
    def timezone(self) -> tzinfo:
        return self._config.timezone

    def transact(self, request: pdu.Request, retry: bool = True) -> bytes:
        self.writes += request.pdu[0] not in pdu.HARMLESS_FUNCTIONS
        reply = self._master.transact(self._station, request, retry=retry)
        before, self._replied_at = self._replied_at, self._station.replied_at
        if self.first_reply_ms is None:
            self.first_reply_ms = self._out.clock.ms_at(self._replied_at)
        elif self._replied_at - before > self._delay_seconds:
            self.delayed = True
        return reply

    def reader(self, registers: Sequence[Register | None]) -> RegisterReader:
        limits = self._adapter.read_limits
        return RegisterReader(registers, limits, self.transact, self._out.clock.monotonic)

    def group(self, interval_seconds: float | None) -> tuple[PointGroup, RegisterReader]:
        """The polled points that have this interval of their own; None for the device's."""
        if interval_seconds not in self._groups:
            recorded = job_intervals(self._adapter)
            points = [
                point
                for point in self._adapter.points
                if point.interval_seconds == interval_seconds and point.name not in recorded
            ]
            every = self._config.interval_seconds if interval_seconds is None else interval_seconds
            self._compile(interval_seconds, points, every)
        return self._groups[interval_seconds]

    def forget_plans(self) -> None:
        self._groups.clear()
        self._declared = self._adapter.points

    def read(self, register: Register, *, retry: bool = True) -> Any:
        block = Block([(0, register)])
        return block.decode(self.transact(block.request, retry))[0]

    def read_points(self, interval_seconds: float | None = None) -> PollReading:
        group, reader = self.group(interval_seconds)
        return PollReading(group, reader.read())

    def blank_reading(self) -> PollReading:
        if self._adapter.points is not self._declared:  # `listen` has replaced them.
            self.forget_plans()
        return PollReading(self.group(None)[0])

    def write(
        self, register: Register, raw: Raw, *, function: Literal[6, 16] | None = None
    ) -> None:
        if register.is_coil:
            self.transact(pdu.write_coil(register.address, bool(raw)))
            return
        data, count = register.encode(raw), register.bits // register.register_bits
        if function == 6 or (function is None and count == 1):
            self.transact(pdu.write_register(register.address, data))
        else:
            self.transact(pdu.write_registers(register.address, count, data))

    def exchange(self, request: bytes, reply_lengths: Iterable[int] = ()) -> bytes:
        return self.transact(pdu.custom(request, reply_lengths))

    def record(self, raws: Mapping[str, Raw | None]) -> None:
        names = tuple(raws)
        if names not in self._groups:
            declared = {point.name: point for point in self._adapter.points}
            paces = job_intervals(self._adapter)
            self._compile(names, [declared[name] for name in names], max(paces[n] for n in names))
        reading = PollReading(self._groups[names][0])
        for name, raw in raws.items():
            reading.set(name, raw)
        self._out.observation(reading, self._out.clock.now_ms())

    def alarm(self, name: str, active: bool, detail: str = "") -> None:
        declared = {alarm.name: alarm for alarm in self._adapter.alarms}
        self._out.condition(declared[name], bool(active), detail)

    def event(
        self,
        kind: EventKind,
        subject: str,
        message: str,
        *,
        severity: Severity = "info",
        old: str = "",
        new: str = "",
    ) -> None:
        self._out.event(kind, str(subject), severity, str(message), str(old), str(new))

    def recall(self, key: str) -> Any:
        return self._out.recall(key)

    def remember(self, key: str, value: Any) -> None:
        self._out.remember(key, value)

    def now(self) -> float:
        return self._out.clock.wall()

    def clock_is_synchronised(self) -> bool | None:
        return self._out.clock.is_synchronised()

    def pause(self, seconds: float) -> None:
        self._master.pause(seconds)
        self._replied_at += seconds

    def _compile(self, key: object, points: Sequence[Point], every_seconds: float) -> None:
        group = PointGroup(self._config, self._adapter, points, every_seconds)
        self._groups[key] = group, self.reader([point.register for point in points])
