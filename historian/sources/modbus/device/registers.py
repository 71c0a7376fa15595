"""Reads a list of registers by a plan that adapts to what the device refuses."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import nan
from typing import Any, NamedTuple

from historian.modbus.codec import Register
from historian.modbus.errors import ModbusError, NoAnswer, PortError, Refusal
from historian.modbus.pdu import Request
from historian.modbus.planner import Block, ReadLimits, plan

MISSING_REASONS = frozenset({"illegal_function", "illegal_address", "illegal_value"})
"""The device lacks the register, rather than failing for now."""
_SPLIT_REASONS = frozenset({"illegal_address", "illegal_value", "device_failure"})
_SPLIT_AFTER_TIMEOUTS = 4
"""Fewer can be bad luck on a noisy line, rather than an address that is met with silence."""
_MAX_REST_SECONDS = 60.0
_REPLAN_SECONDS = 3600.0


@dataclass(eq=False)
class _Entry:
    block: Block
    ever_read: bool = False
    timeouts: int = 0
    error: ModbusError | None = None
    failing_since: float = 0.0
    resting_until: float = 0.0
    last_values: Sequence[Any] = ()


class Readout(NamedTuple):
    """Raw values by position. A value is NaN if there is none, and `errors` may say why."""

    raws: list[Any]
    errors: dict[int, ModbusError]


class RegisterReader:
    """A refused block is split until the readable parts are found.

    What keeps failing while the rest works is asked for less and less often, down to once a
    minute. The plan is made afresh each hour, in case the refusals were passing ones.
    """

    def __init__(
        self,
        registers: Sequence[Register | None],
        limits: ReadLimits,
        transact: Callable[[Request], bytes],
        now: Callable[[], float],
    ) -> None:
        self._size = len(registers)
        self._transact, self._now = transact, now
        self._confirm_zeros = limits.confirm_zeros
        items = [(position, each) for position, each in enumerate(registers) if each]
        self._plan = plan(items, limits)
        self._replan()

    def blank(self) -> Readout:
        return Readout([nan] * self._size, {})

    def read(self) -> Readout:
        """Raises `NoAnswer` if the device is not heard at all; other failures are per value."""
        readout = self.blank()
        for _ in self.steps(readout):
            pass
        return readout

    def steps(self, readout: Readout) -> Iterator[None]:
        """Like `read`, yielding after each request."""
        now = self._now()
        if now >= self._replan_at:
            self._replan()
        heard = False
        silent: NoAnswer | None = None
        todo = self._entries[::-1]
        while todo:
            entry = todo.pop()
            if heard and entry.error and now < entry.resting_until:
                readout.errors.update(dict.fromkeys(entry.block.positions, entry.error))
                continue
            error = self._read(entry, readout)
            if isinstance(error, NoAnswer) and (silent or not heard):
                self._give_up(entry, todo, error, readout, heard)
                return
            silent = error if isinstance(error, NoAnswer) else None
            heard = True
            if error is not None:
                todo += self._fail(entry, error, readout, now)[::-1]
            yield

    def _read(self, entry: _Entry, readout: Readout) -> ModbusError | None:
        block = entry.block
        try:
            values = block.decode(self._transact(block.request))
            if self._confirm_zeros:
                values = entry.last_values = self._confirmed(entry, values)
        except ModbusError as error:
            return error.with_traceback(None)
        if block.span is not None:
            readout.raws[block.span] = values
        else:
            for position, value in zip(block.positions, values, strict=True):
                readout.raws[position] = value
        entry.ever_read, entry.error = True, None
        return None

    def _confirmed(self, entry: _Entry, values: Sequence[Any]) -> Sequence[Any]:
        """A value is newly zero only if two replies say so."""
        last = entry.last_values or [True] * len(values)
        if all(value or not before for value, before in zip(values, last, strict=True)):
            return values
        again = entry.block.decode(self._transact(entry.block.request))
        return [second or first for first, second in zip(values, again, strict=True)]

    def _give_up(
        self, entry: _Entry, todo: list[_Entry], error: NoAnswer, readout: Readout, heard: bool
    ) -> None:
        if not heard:
            if not entry.ever_read and not isinstance(error, PortError):
                # Some devices meet an unknown address with silence, so begin elsewhere next time.
                self._entries.append(self._entries.pop(self._entries.index(entry)))
            raise error
        for each in (entry, *todo):
            readout.errors.update(dict.fromkeys(each.block.positions, error))

    def _fail(
        self, entry: _Entry, error: ModbusError, readout: Readout, now: float
    ) -> list[_Entry]:
        """Note the failure, or return the smaller blocks to try instead."""
        refused = isinstance(error, Refusal) and error.reason in _SPLIT_REASONS
        entry.timeouts += error.reason == "timeout"
        ignored = entry.timeouts >= _SPLIT_AFTER_TIMEOUTS and not entry.ever_read
        if (refused or ignored) and (parts := [_Entry(part) for part in entry.block.split()]):
            place = self._entries.index(entry)
            self._entries[place : place + 1] = parts
            return parts
        if entry.error is None:
            entry.failing_since = now
        entry.error = error
        if error.reason != "busy":
            entry.resting_until = now + min((now - entry.failing_since) / 4, _MAX_REST_SECONDS)
        readout.errors.update(dict.fromkeys(entry.block.positions, error))
        return []

    def _replan(self) -> None:
        self._entries = [_Entry(block) for block in self._plan]
        self._replan_at = self._now() + _REPLAN_SECONDS
