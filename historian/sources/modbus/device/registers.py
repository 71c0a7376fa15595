"""Reads a list of registers in blocks, and adapts the blocks to what the device refuses.

A register that cannot be read gets an error of its own. The other registers are still read.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import nan
from typing import Any, NamedTuple

from historian.modbus.codec import Register
from historian.modbus.errors import ModbusError, NoAnswer, PortError, Refusal
from historian.modbus.pdu import Request
from historian.modbus.planner import Block, ReadLimits, plan

MISSING_REASONS = frozenset({"illegal_function", "illegal_address", "illegal_value"})
"""These reasons mean that the device does not have the register. They are not temporary faults."""
_SPLIT_REASONS = frozenset({"illegal_address", "illegal_value", "device_failure"})
_SPLIT_AFTER_TIMEOUTS = 4
"""Fewer timeouts can be caused by noise. This many suggest that the device ignores an address."""
_MAX_SKIP_SECONDS = 60.0
_REPLAN_SECONDS = 3600.0


@dataclass(eq=False)
class _PlannedBlock:
    block: Block
    ever_read: bool = False
    timeouts: int = 0
    error: ModbusError | None = None
    failing_since: float = 0.0
    skip_until: float = 0.0
    last_values: Sequence[Any] = ()


class Readout(NamedTuple):
    """Raw values by position. A missing value is NaN, and `errors` may hold the cause."""

    raws: list[Any]
    errors: dict[int, ModbusError]


class RegisterReader:
    """Reads registers, and splits a refused block until its readable parts are found.

    A block that keeps failing while the others work is requested less and less often, down to once
    a minute. The plan is made again each hour, because the refusals may have been temporary.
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
        """Read all registers. Raise `NoAnswer` if the device does not answer at all.

        Any other failure is returned as the error of the values that it affects.
        """
        readout = self.blank()
        for _ in self.steps(readout):
            pass
        return readout

    def steps(self, readout: Readout) -> Iterator[None]:
        """Read all registers into `readout`, and yield after each request."""
        now = self._now()
        if now >= self._replan_at:
            self._replan()
        has_answered = False
        previous_no_answer: NoAnswer | None = None
        remaining = self._entries[::-1]
        while remaining:
            entry = remaining.pop()
            if has_answered and entry.error and now < entry.skip_until:
                readout.errors.update(dict.fromkeys(entry.block.positions, entry.error))
                continue
            error = self._read(entry, readout)
            if isinstance(error, NoAnswer) and (previous_no_answer or not has_answered):
                self._end_poll(entry, remaining, error, readout, has_answered)
                return
            previous_no_answer = error if isinstance(error, NoAnswer) else None
            has_answered = True
            if error is not None:
                remaining += self._fail(entry, error, readout, now)[::-1]
            yield

    def _read(self, entry: _PlannedBlock, readout: Readout) -> ModbusError | None:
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

    def _confirmed(self, entry: _PlannedBlock, values: Sequence[Any]) -> Sequence[Any]:
        """Read a block again if a value has changed to zero. Keep the zero only if both agree."""
        last = entry.last_values or [True] * len(values)
        if all(value or not before for value, before in zip(values, last, strict=True)):
            return values
        again = entry.block.decode(self._transact(entry.block.request))
        return [second or first for first, second in zip(values, again, strict=True)]

    def _end_poll(
        self,
        entry: _PlannedBlock,
        remaining: list[_PlannedBlock],
        error: NoAnswer,
        readout: Readout,
        has_answered: bool,
    ) -> None:
        """Raise `error` if nothing was answered. Otherwise, give it to all blocks that remain."""
        if not has_answered:
            if not entry.ever_read and not isinstance(error, PortError):
                # Some devices do not answer for an unknown address, so the next poll begins with
                # another block.
                self._entries.append(self._entries.pop(self._entries.index(entry)))
            raise error
        for each in (entry, *remaining):
            readout.errors.update(dict.fromkeys(each.block.positions, error))

    def _fail(
        self, entry: _PlannedBlock, error: ModbusError, readout: Readout, now: float
    ) -> list[_PlannedBlock]:
        """Return smaller blocks to try instead. If there are none, record the failure."""
        refused = isinstance(error, Refusal) and error.reason in _SPLIT_REASONS
        entry.timeouts += error.reason == "timeout"
        ignored = entry.timeouts >= _SPLIT_AFTER_TIMEOUTS and not entry.ever_read
        if (refused or ignored) and (
            parts := [_PlannedBlock(part) for part in entry.block.split()]
        ):
            place = self._entries.index(entry)
            self._entries[place : place + 1] = parts
            return parts
        if entry.error is None:
            entry.failing_since = now
        entry.error = error
        if error.reason != "busy":
            entry.skip_until = now + min((now - entry.failing_since) / 4, _MAX_SKIP_SECONDS)
        readout.errors.update(dict.fromkeys(entry.block.positions, error))
        return []

    def _replan(self) -> None:
        self._entries = [_PlannedBlock(block) for block in self._plan]
        self._replan_at = self._now() + _REPLAN_SECONDS
