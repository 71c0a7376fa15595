"""Groups the wanted registers into as few read requests as the device allows.

A value is never divided between two requests.
"""

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import itemgetter
from typing import Any

from historian.modbus import pdu
from historian.modbus.codec import STRUCT_CODES, Register

Item = tuple[int, Register]
"""The position of a value in the caller's list, and its register."""

_MAX_COILS = 2000
_COILS_PER_REGISTER = 16


@dataclass(frozen=True)
class ReadLimits:
    """The limits on what one read request may cover."""

    max_registers: int = 125
    max_hole: int = 0
    """The number of unwanted addresses that may be read to join two values in one request."""
    blocks: tuple[range, ...] = ()
    """If given, values are joined only within one of these ranges of addresses."""
    confirm_zeros: bool = False
    """If true, a value that becomes zero is read again, for devices that send false zeros."""


class Block:
    """One read request and the decoder for its reply, which is built only once."""

    def __init__(self, items: Sequence[Item]) -> None:
        self.items = tuple(items)
        self.positions = tuple(position for position, _ in items)
        run = range(self.positions[0], self.positions[-1] + 1)
        self.span = slice(run.start, run.stop) if self.positions == tuple(run) else None
        """The positions as one slice if they are consecutive, otherwise None."""
        first = items[0][1]
        self.table, self.start = first.table, first.address
        self._offsets = [(each.address - self.start) * each.step_bits for _, each in items]
        bits = max(at + each.bits for at, (_, each) in zip(self._offsets, items, strict=True))
        self.count = -(-bits // first.count_bits)
        data_bytes = -(-self.count * first.count_bits // 8)
        self.request = pdu.read(pdu.READ_FUNCTIONS[self.table], self.start, self.count, data_bytes)
        self.decode: Callable[[bytes], Sequence[Any]] = (
            self._decode_coils if first.is_coil else self._compile()
        )
        """A function that returns the items' raw values from a reply PDU."""

    def split(self) -> list["Block"]:
        """Split the block in two, at the widest hole or else in the middle.

        Return an empty list if the block holds only one value.
        """
        registers = [register for _, register in self.items]
        cuts = [
            (max(after.address - before.end, 0), -abs(2 * cut - len(registers)), cut)
            for cut, (before, after) in enumerate(pairwise(registers), 1)
            if (before.address, before.end) != (after.address, after.end)
        ]
        if not cuts:
            return []
        cut = max(cuts)[-1]
        return [Block(self.items[:cut]), Block(self.items[cut:])]

    def _decode_coils(self, reply: bytes) -> list[int]:
        coils = int.from_bytes(reply[2:], "little")
        return [
            register.pick(coils >> offset & (1 << register.bits) - 1)
            for offset, (_, register) in zip(self._offsets, self.items, strict=True)
        ]

    def _compile(self) -> Callable[[bytes], Sequence[Any]]:
        """Build a decoder that makes one `struct` call, after reordering bytes if necessary."""
        codes, order, special = ">", [], []
        for index, (_, register) in enumerate(self.items):
            code = STRUCT_CODES.get(register.type) if register.bit is None else None
            if code is None:
                special.append((index, register.from_big_endian))
            codes += code or f"{register.bits // 8}s"
            order += [2 + self._offsets[index] // 8 + at for at in register.byte_positions()]
        if not special and order == list(range(2, 2 + len(order))):
            return struct.Struct(">2x" + codes[1:]).unpack_from
        unpack, gather = struct.Struct(codes).unpack, itemgetter(*order)

        def decode(reply: bytes) -> list[Any]:
            values = list(unpack(bytes(gather(reply))))
            for index, finish in special:
                values[index] = finish(values[index])
            return values

        return decode


def plan(items: Sequence[Item], limits: ReadLimits) -> list[Block]:
    """Return blocks that cover every item. A value is never split, even to meet the limits."""
    runs: list[list[Item]] = []
    end = 0
    for item in sorted(items, key=lambda item: (_kind(item[1]), item[1].address, item[1].end)):
        register = item[1]
        if runs and _joins(runs[-1][0][1], end, register, limits):
            runs[-1].append(item)
            end = max(end, register.end)
        else:
            runs.append([item])
            end = register.end
    return [Block(run) for run in runs]


def _kind(register: Register) -> tuple[str, int, int, bool]:
    return register.table, register.count_bits, register.step_bits, register.alone


def _joins(first: Register, end: int, register: Register, limits: ReadLimits) -> bool:
    """Return whether `register` can join a run that begins with `first` and ends before `end`."""
    if _kind(first) != _kind(register):
        return False
    if (first.address, first.bits) == (register.address, register.bits):
        return True
    bits = (register.address - first.address) * first.step_bits + register.bits
    if first.is_coil:
        max_bits, max_hole = _MAX_COILS, limits.max_hole * _COILS_PER_REGISTER
    else:
        max_bits = min(limits.max_registers * first.count_bits, 8 * pdu.MAX_DATA_BYTES)
        max_hole = limits.max_hole
    inside = (first.address in block and register.end - 1 in block for block in limits.blocks)
    return (
        not first.alone
        and bits <= max_bits
        and register.address - end <= max_hole
        and (not limits.blocks or any(inside))
    )
