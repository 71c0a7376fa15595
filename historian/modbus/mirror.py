"""Answers a read request from replies that were received earlier, without I/O.

Replies are divided into *cells*: the bytes of one address. An answer has only cells that the
instrument sent, and all cells of one value belong to the same moment.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple, Self

from historian.modbus.codec import Register
from historian.modbus.pdu import MAX_DATA_BYTES
from historian.modbus.planner import Block, Wanted

ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE, NO_ANSWER = 0x02, 0x03, 0x04, 0x0B

Outcome = bytes | int
"""Data, or the exception code that is sent in its place."""


class Addressing(NamedTuple):
    """How an instrument counts the addresses and the quantity of a request."""

    table: str
    count_bits: int
    step_bits: int
    alone_bits: int
    """If not 0, a request must read exactly this many bits. Any other length means other data."""

    @classmethod
    def of(cls, register: Register) -> Self:
        alone_bits = register.bits if register.alone else 0
        return cls(register.table, register.count_bits, register.step_bits, alone_bits)

    @property
    def cell_bits(self) -> int:
        return self.alone_bits or max(self.count_bits, self.step_bits)

    def addresses(self, start: int, bits: int) -> range:
        """Return the address of each cell that lies wholly within `bits` from `start`."""
        stride = -(-self.cell_bits // self.step_bits)
        return range(start, start + bits // self.cell_bits * stride, stride)

    def touched_by(self, register: Register) -> range:
        """Return the addresses of all cells that may hold a part of `register`."""
        if register.table != self.table:
            return range(0)
        if register.alone and self.alone_bits:
            return range(register.address, register.address + 1)
        end = max(register.end, register.address - (-register.bits // self.step_bits))
        return range(register.address + (-self.cell_bits // self.step_bits) + 1, end)

    def split(self, data: bytes, cells: int) -> list[bytes]:
        if self.cell_bits == 1:
            return [bytes((data[at // 8] >> at % 8 & 1,)) for at in range(cells)]
        size = -(-self.cell_bits // 8)
        return [data[at : at + size] for at in range(0, cells * size, size)]

    def join(self, cells: Sequence[bytes]) -> bytes:
        if self.cell_bits == 1:
            bits = sum(cell[0] << at for at, cell in enumerate(cells))
            return bits.to_bytes(-(-len(cells) // 8), "little")
        return b"".join(cells)


def cells_in(block: Block) -> tuple[Addressing, range]:
    """Return the cells that a block reads, with those between its values."""
    addressing = Addressing.of(block.items[0][1])
    return addressing, addressing.addresses(block.start, block.count * addressing.count_bits)


class Query(NamedTuple):
    """The cells that a client asks for."""

    addressing: Addressing
    addresses: range

    def near(self, registers: Iterable[Register]) -> Iterator[Register]:
        """Leave out most of the registers that cannot matter, which is faster than a full test."""
        reach = 8 * MAX_DATA_BYTES // self.addressing.step_bits
        lowest, end = self.addresses.start - reach, self.addresses.stop
        return (each for each in registers if lowest < each.address < end)

    def cells_of(self, registers: Iterable[Register]) -> set[int]:
        """Return the requested cells that belong to these registers."""
        return {
            address
            for each in self.near(registers)
            if Addressing.of(each) == self.addressing
            for address in self.addressing.addresses(each.address, each.bits)
            if address in self.addresses
        }

    def groups(self, values: Iterable[Wanted]) -> list[set[int]]:
        """Return the requested cells of each value that has several of them."""
        every = list(values)
        plain = self.near(each for each in every if isinstance(each, Register))
        with_parts = (each for each in every if isinstance(each, tuple))
        return [cells for cells in map(self.cells_of, (*zip(plain), *with_parts)) if len(cells) > 1]

    def touched_by(self, register: Register) -> list[int]:
        return [at for at in self.addressing.touched_by(register) if at in self.addresses]


class Reply(NamedTuple):
    block: Block
    outcome: Outcome
    """The reply's PDU, or the exception code for a read that failed."""
    only: Register | None = None
    """If set, only this register of the block counts."""

    def cells(self, query: Query) -> dict[int, Outcome]:
        addressing, read = cells_in(self.block)
        wanted = query.addresses
        if addressing != query.addressing or read.stop <= wanted.start or wanted.stop <= read.start:
            return {}
        outcomes: Sequence[Outcome] = (
            [self.outcome] * len(read)
            if isinstance(self.outcome, int)
            else addressing.split(self.outcome[2:], len(read))
        )
        kept = query.cells_of([self.only]) if self.only else wanted
        return {at: each for at, each in zip(read, outcomes, strict=True) if at in kept}


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The replies of one finished poll or audit. They are divided only when a client asks."""

    replies: Sequence[Reply]
    """In the order of their arrival."""
    parts: Sequence[Sequence[Reply]]
    """For each value that needs several requests, the replies that belong to the same moment."""
    values: Sequence[Wanted]
    withheld: Mapping[Register, int]
    """Registers that give an exception code although they were read."""

    @cached_property
    def addressings(self) -> set[Addressing]:
        return {cells_in(reply.block)[0] for reply in self.replies}

    def cells(self, query: Query, groups: Callable[[], list[set[int]]]) -> dict[int, Outcome]:
        """Return the requested cells, without the data of a value that is incomplete or torn.

        `groups` returns the requested cells of each value.
        """
        cells: dict[int, Outcome] = {}
        torn: list[set[int]] = []
        for replies in (*zip(self.replies), *self.parts):
            new = {at: each for reply in replies for at, each in reply.cells(query).items()}
            changed = {at for at, each in new.items() if cells.get(at) != each}
            if changed and len(new) < len(query.addresses):
                torn += (group for group in groups() if group & changed)
            torn = [group for group in torn if not group <= new.keys()]
            cells |= new
        for register in query.near(self.withheld) if cells else ():
            touched = cells.keys() & query.touched_by(register)
            cells |= dict.fromkeys(touched, self.withheld[register])
        while dropped := {at for each in torn for at in each if isinstance(cells.get(at), bytes)}:
            cells = {at: each for at, each in cells.items() if at not in dropped}
            torn = [group for group in groups() if group & dropped]
        return cells


class RegisterMap:
    """The registers that are read from an instrument, and those that are never served."""

    def __init__(self, declared: Iterable[Register], locked: Iterable[Register]) -> None:
        self._declared, self._locked = tuple(declared), tuple(locked)
        self._addressings = set(map(Addressing.of, self._declared))

    def answer(
        self, snapshots: Sequence[tuple[Snapshot, bool]], table: str, start: int, count: int
    ) -> Outcome:
        """Return the data for a request, or an exception code.

        `snapshots` has the newest first, each with whether it is still valid.
        """
        found = self._addressings.union(*(each.addressings for each, _ in snapshots))
        # The instrument's own answer to exactly this request is preferred.
        for addressing in sorted(found, key=lambda each: (not each.alone_bits, each)):
            bits = count * addressing.count_bits
            if addressing.table != table or addressing.alone_bits not in (0, bits):
                continue
            query = Query(
                addressing, addressing.addresses(start, bits + -bits % addressing.cell_bits)
            )
            if any(map(query.touched_by, self._locked)):
                continue
            outcome = self._collect(snapshots, query)
            if not isinstance(outcome, int):
                too_long = bits > 8 * MAX_DATA_BYTES
                return ILLEGAL_VALUE if too_long else addressing.join(outcome)[: -(-bits // 8)]
            if outcome != ILLEGAL_ADDRESS:
                return outcome
        return ILLEGAL_ADDRESS

    def _collect(
        self, snapshots: Sequence[tuple[Snapshot, bool]], query: Query
    ) -> list[bytes] | int:
        """Return each cell from the newest snapshot that has it, or that failed to read it."""
        values = (value for snapshot, _ in snapshots for value in snapshot.values)
        groups = cache(lambda: query.groups(values))
        cells: dict[int, Outcome] = {}
        for snapshot, is_valid in snapshots:
            if len(cells) < len(query.addresses):
                older = snapshot.cells(query, groups)
                cells = (older if is_valid else dict.fromkeys(older, NO_ANSWER)) | cells
        if unread := set(query.addresses).difference(cells):
            return NO_ANSWER if unread & query.cells_of(self._declared) else ILLEGAL_ADDRESS
        outcomes = [cells[address] for address in query.addresses]
        data = [each for each in outcomes if isinstance(each, bytes)]
        return next((each for each in outcomes if isinstance(each, int)), data)
