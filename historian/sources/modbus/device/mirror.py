"""Keeps the last replies of a mirrored device, from which the Modbus server answers.

The bus's thread only collects replies, and publishes them when their poll or audit has ended. A
client's thread reads what was published. It takes no lock and cannot reach the line.
"""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import count
from math import inf
from typing import TYPE_CHECKING, NamedTuple

from historian.config.layouts import hold_seconds_for
from historian.config.mirrored import locked_registers
from historian.config.model import ModbusDeviceConfig
from historian.modbus import pdu
from historian.modbus.errors import ModbusError, NoAnswer, Refusal
from historian.modbus.mirror import (
    DEVICE_FAILURE,
    ILLEGAL_ADDRESS,
    NO_ANSWER,
    Outcome,
    RegisterMap,
    Reply,
    Snapshot,
)
from historian.modbus.planner import Block, Wanted
from historian.sdk import Adapter, Point, Register, Setting, Table
from historian.sources.reading import PollReading

if TYPE_CHECKING:
    from historian.sources.modbus.device.device import ModbusDevice

_TABLES = {function: table for table, function in pdu.READ_FUNCTIONS.items()}


@dataclass
class Recording:
    """The replies of a poll, an audit or a sweep that is still running."""

    number: int
    begun_at: float
    values: list[Wanted] = field(default_factory=list)
    replies: list[Reply] = field(default_factory=list)
    parts: list[Sequence[Reply]] = field(default_factory=list)
    has_written: bool = False

    def add(self, block: Block, result: bytes | ModbusError) -> None:
        outcome = result if isinstance(result, bytes) else _exception_code(result)
        self.replies.append(Reply(block, outcome))

    def join_parts(self, positions: range, error: ModbusError | None) -> None:
        """Note that the latest replies with these parts of a value belong to the same moment."""
        latest = {
            position: Reply(reply.block, _exception_code(error) if error else reply.outcome, part)
            for reply in self.replies
            for position, part in reply.block.items
            if position in positions
        }
        self.parts.append(tuple(latest.values()))


class _Kept(NamedTuple):
    number: int
    valid_until: float
    snapshot: Snapshot


class Mirror:
    """Any thread may call `read`. Only the bus's thread calls the other methods."""

    def __init__(
        self, config: ModbusDeviceConfig, adapter: Adapter, now: Callable[[], float]
    ) -> None:
        self._config, self._adapter, self._now = config, adapter, now
        self._model_codes = {(each.table, each.address, each.end) for each in config.model_codes}
        self._numbers = count()
        self._kept: dict[tuple[str, Hashable], _Kept] = {}
        """This dictionary is replaced and never changed, because other threads read it."""
        self._poll = self._begin()
        self._up_until, self._shortest_interval = -inf, inf
        self._declared: tuple[object, ...] = ()
        self._locked: set[Register] = set()
        self._map = RegisterMap((), ())

    def read(self, function: int, start: int, quantity: int) -> Outcome:
        """Return the data that answers a read, or an exception code."""
        now = self._now()
        if now > self._up_until:
            return NO_ANSWER
        if (_TABLES[function], start, start + quantity) in self._model_codes:
            return ILLEGAL_ADDRESS
        kept = sorted(self._kept.values(), key=lambda each: -each.number)
        snapshots = [(each.snapshot, now <= each.valid_until) for each in kept]
        return self._map.answer(snapshots, _TABLES[function], start, quantity)

    def begin_poll(self) -> Recording:
        """Begin a new attempt at a poll. The replies of an earlier attempt are dropped."""
        self._poll = self._begin()
        return self._poll

    def keep_poll(self, own_interval: float | None, reading: PollReading) -> None:
        """Publish the last attempt, without the values that must not be trusted.

        A value that the instrument itself marks as invalid is served, because the client can see
        that mark too.
        """
        points, values = reading.group.points, reading.values
        doubted = [
            points[at]
            for at, (low, high) in reading.group.ranges
            if values[at] < low or values[at] > high
        ]
        withheld = dict.fromkeys(_registers(doubted), DEVICE_FAILURE)
        has_own_checks = own_interval is None and type(self._adapter).poll is not Adapter.poll
        if has_own_checks and not any(value == value for value in values):
            self._poll = _failed(self._poll, DEVICE_FAILURE)
        interval = self._config.interval_seconds if own_interval is None else own_interval
        self._keep(("poll", own_interval), self._poll, interval, withheld)
        self._shortest_interval = min(self._shortest_interval, interval)
        self._up_until = self._now() + hold_seconds_for(self._shortest_interval)

    def fail_poll(self, own_interval: float | None, points: Sequence[Point], is_down: bool) -> None:
        """Drop a poll's replies. Settings and tables are read again after an outage."""
        if is_down:
            self._up_until = -inf
        self._forget(_registers(points))
        self._kept = {
            key: each
            for key, each in self._kept.items()
            if key != ("poll", own_interval) and (key[0] == "poll" or not is_down)
        }

    @contextmanager
    def audit(self, settings: Sequence[Setting], own_interval: float | None) -> Iterator[Recording]:
        """Record a read of these settings. It replaces the last read of the same settings."""
        key = "settings", (own_interval, *(each.name for each in settings))
        recording = self._begin()
        try:
            yield recording
        except Exception:
            self._forget(each.register for each in settings)
            self._drop(key)
            raise
        self._keep(key, recording, own_interval or self._config.settings_interval_seconds, {})

    def sweep(
        self, table: Table, rows: Iterable[Sequence[float]], device: "ModbusDevice"
    ) -> Iterator[Sequence[float]]:
        """Yield a table's rows, and keep its replies unless their meaning depends on an index."""
        key, recording = ("table", table.name), self._begin()
        try:
            device.recording = recording
            for row in rows:
                device.recording = None
                yield row
                device.recording = recording
        except Exception:
            self._drop(key)
            raise
        finally:
            if device.recording is recording:
                device.recording = None
        if not table.index:
            self._keep(key, recording, table.every_seconds, {})

    def note_write(self, request: bytes, recording: Recording | None) -> None:
        """Withhold what a write may change, until it is read again. Call this before sending."""
        if recording:
            recording.has_written = True

        def is_target(register: Register) -> bool:
            is_coil = request[0] == pdu.WRITE_COIL
            return (register.is_coil, register.address) == (is_coil, int.from_bytes(request[1:3]))

        written = [s for s in self._adapter.settings if is_target(s.write_to or s.register)]
        self._forget(each.register for each in written)
        self._forget(filter(is_target, self._adapter.clock))
        self.note_changed({each.name for each in written})

    def note_changed(self, names: Collection[str]) -> None:
        """Withhold what depends on these settings, until it is read again."""
        points, settings = self._adapter.points, self._adapter.settings
        changed = [each for each in settings if each.name in names]
        if any(each.identity for each in changed):
            self._kept = {}
        scaled = {name for each in changed for name in each.scales}
        self._forget(_registers(each for each in points if each.name in scaled))
        self._forget(each.register for each in settings if each.name in scaled)

    def _begin(self) -> Recording:
        return Recording(next(self._numbers), self._now())

    def _keep(
        self,
        key: tuple[str, Hashable],
        recording: Recording,
        every_seconds: float,
        withheld: dict[Register, int],
    ) -> None:
        self._follow_declarations()
        if recording.has_written:  # The write may have selected a page, which a client cannot do.
            recording = _failed(recording, DEVICE_FAILURE)
        snapshot = Snapshot(recording.replies, recording.parts, recording.values, withheld)
        valid_until = recording.begun_at + hold_seconds_for(every_seconds)
        self._kept = self._kept | {key: _Kept(recording.number, valid_until, snapshot)}

    def _follow_declarations(self) -> None:
        """Renew the map if the adapter has changed. A register that was locked stays locked."""
        adapter = self._adapter
        declared = adapter.points, adapter.settings, adapter.never_write, adapter.tables
        if declared != self._declared:
            self._declared = declared
            self._locked.update(locked_registers(adapter))
            read = [*_registers(adapter.points), *(each.register for each in adapter.settings)]
            self._map = RegisterMap(read, self._locked)

    def _drop(self, key: tuple[str, Hashable]) -> None:
        self._kept = {other: each for other, each in self._kept.items() if other != key}

    def _forget(self, registers: Iterable[Register]) -> None:
        if withheld := dict.fromkeys(registers, NO_ANSWER):
            self._kept = {
                key: each._replace(
                    snapshot=replace(each.snapshot, withheld={**each.snapshot.withheld, **withheld})
                )
                for key, each in self._kept.items()
            }


def _registers(points: Iterable[Point]) -> Iterator[Register]:
    return (register for point in points for register in point.registers)


def _failed(recording: Recording, code: int) -> Recording:
    """Return a recording in which each reply with data is replaced by an exception code."""
    replies = [
        reply if isinstance(reply.outcome, int) else reply._replace(outcome=code)
        for reply in recording.replies
    ]
    return replace(recording, replies=replies, parts=[])


def _exception_code(error: ModbusError) -> int:
    """Return the instrument's own code, or the one with which a gateway reports this failure."""
    if isinstance(error, Refusal):
        return error.code
    return NO_ANSWER if isinstance(error, NoAnswer) else DEVICE_FAILURE
