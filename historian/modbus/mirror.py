"""Answers a read request from replies that were received earlier, without I/O.

Replies are divided into *cells*: the bytes of one address. An answer has only cells that the
instrument sent, and all cells of one value come from the same poll or audit.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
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


Cell = tuple[Addressing, int]


def cells_of(value: Wanted) -> frozenset[Cell]:
    """Return the cells of a value, with those of all its parts."""
    registers = value if isinstance(value, tuple) else filter(None, [value])
    return frozenset(
        (addressing, address)
        for register in registers
        for addressing in [Addressing.of(register)]
        for address in addressing.addresses(register.address, register.bits)
    )


def cells_in(block: Block) -> tuple[Addressing, range]:
    """Return the cells that a block reads, with those between its values."""
    addressing = Addressing.of(block.items[0][1])
    return addressing, addressing.addresses(block.start, block.count * addressing.count_bits)


class Reply(NamedTuple):
    block: Block
    outcome: Outcome
    """The reply's PDU, or the exception code for a read that failed."""
    only: Register | None = None
    """If set, only this register of the block counts."""

    def cells(self) -> dict[Cell, Outcome]:
        addressing, addresses = cells_in(self.block)
        outcomes: Sequence[Outcome] = (
            [self.outcome] * len(addresses)
            if isinstance(self.outcome, int)
            else addressing.split(self.outcome[2:], len(addresses))
        )
        cells = {(addressing, at): each for at, each in zip(addresses, outcomes, strict=True)}
        return {cell: cells[cell] for cell in cells_of(self.only)} if self.only else cells


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The replies of one finished poll or audit. They are divided only when a client asks."""

    replies: Sequence[Reply]
    """In the order of their arrival."""
    parts: Sequence[Sequence[Reply]]
    """For each value that needs several requests, the replies that belong to the same moment."""
    values: Sequence[Wanted]
    withheld: Mapping[Register, int] = field(default_factory=dict)
    """Registers that give an exception code although they were read."""

    @cached_property
    def groups(self) -> set[frozenset[Cell]]:
        """The cells of each value that has several."""
        return {cells for cells in map(cells_of, self.values) if len(cells) > 1}

    @cached_property
    def addressings(self) -> set[Addressing]:
        return {cells_in(reply.block)[0] for reply in self.replies}

    @cached_property
    def cells(self) -> dict[Cell, Outcome]:
        cells: dict[Cell, Outcome] = {}
        torn: set[frozenset[Cell]] = set()
        for replies in (*([reply] for reply in self.replies), *self.parts):
            new = {cell: each for reply in replies for cell, each in reply.cells().items()}
            if changed := {cell for cell, each in new.items() if cells.get(cell, each) != each}:
                torn.update(group for group in self.groups if not group.isdisjoint(changed))
            torn = {group for group in torn if not group <= new.keys()}
            cells |= new
        for cell in frozenset().union(*torn) & cells.keys():
            if isinstance(cells[cell], bytes):
                cells[cell] = DEVICE_FAILURE
        for addressing in self.addressings:
            for register, code in self.withheld.items():
                touched = ((addressing, at) for at in addressing.touched_by(register))
                cells.update((cell, code) for cell in touched if cell in cells)
        return cells


class RegisterMap:
    """The registers that are read from an instrument, and those that are never served."""

    def __init__(self, declared: Iterable[Register], locked: Iterable[Register]) -> None:
        self._declared, self._locked = cells_of(tuple(declared)), tuple(locked)
        self._addressings = {addressing for addressing, _ in self._declared}

    def is_locked(self, addressing: Addressing, addresses: range) -> bool:
        return any(at in addresses for each in self._locked for at in addressing.touched_by(each))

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
            addresses = addressing.addresses(start, bits + -bits % addressing.cell_bits)
            if self.is_locked(addressing, addresses):
                continue
            cells = [(addressing, address) for address in addresses]
            outcome = self._collect(snapshots, cells)
            if not isinstance(outcome, int):
                too_long = bits > 8 * MAX_DATA_BYTES
                return ILLEGAL_VALUE if too_long else addressing.join(outcome)[: -(-bits // 8)]
            if outcome != ILLEGAL_ADDRESS:
                return outcome
        return ILLEGAL_ADDRESS

    def _collect(
        self, snapshots: Sequence[tuple[Snapshot, bool]], cells: list[Cell]
    ) -> list[bytes] | int:
        """Return each cell from the newest snapshot that has all requested cells of its value."""
        wanted = set(cells)
        sources = [each for each in snapshots if not each[0].cells.keys().isdisjoint(wanted)]
        if unread := wanted.difference(*(snapshot.cells for snapshot, _ in sources)):
            return ILLEGAL_ADDRESS if unread.isdisjoint(self._declared) else NO_ANSWER
        groups = (group & wanted for snapshot, _ in sources for group in snapshot.groups)
        chosen: dict[Cell, Outcome] = {}
        for cluster in [wanted] if len(sources) == 1 else _clusters(wanted, groups):
            chosen |= _from_one_snapshot(sources, cluster)
        outcomes = [chosen[cell] for cell in cells]
        data = [each for each in outcomes if isinstance(each, bytes)]
        return next((each for each in outcomes if isinstance(each, int)), data)


def _from_one_snapshot(
    sources: Sequence[tuple[Snapshot, bool]], cluster: set[Cell]
) -> dict[Cell, Outcome]:
    """Return cells that belong together. A failure is never hidden by an older snapshot."""
    for snapshot, is_valid in sources:
        found = {cell: snapshot.cells[cell] for cell in cluster if cell in snapshot.cells}
        if found and not is_valid:
            return dict.fromkeys(cluster, NO_ANSWER)
        if len(found) == len(cluster):
            return found
        if codes := [each for each in found.values() if isinstance(each, int)]:
            return dict.fromkeys(cluster, min(codes))
    return dict.fromkeys(cluster, ILLEGAL_ADDRESS)


def _clusters(cells: set[Cell], groups: Iterable[frozenset[Cell]]) -> Iterator[set[Cell]]:
    """Divide cells into the smallest sets that divide no group."""
    cluster_of = {cell: {cell} for cell in cells}
    for group in groups:
        joined: set[Cell] = set().union(*(cluster_of[cell] for cell in group))
        cluster_of.update(dict.fromkeys(joined, joined))
    yield from {id(cluster): cluster for cluster in cluster_of.values()}.values()
