"""Converts the manual's register numbers to requests, in both dialects (manual, 4.3 to 4.5).

Registers 3xxx hold 16 bits, 5xxx hold 32 bits and 7xxx hold a float. Each has one number. The SICK
dialect sends that number as the address, and its quantity counts values. The standard dialect sends
that number minus one, and its quantity counts 16-bit words.
"""

from dataclasses import dataclass, replace
from typing import Literal

from historian.sdk import Device, NumberType, Raw, ReadLimits, Refusal, Register, Unreadable

DialectName = Literal["sick", "standard"]

_TYPES: dict[int, NumberType] = {3: "uint16", 5: "uint32", 7: "float32"}
_GAP_FREE = (
    (3001, 3021), (3058, 3061), (5001, 5008), (5010, 5029), (5040, 5048), (5050, 5066),
    (7001, 7042), (7629, 7632), (7745, 7746),
)  # fmt: skip
# Quantity 2 at wire address 5013 is 5013 and 5014 in the SICK dialect, and 5014 in the other.
_PROBE = bytes.fromhex("03 1395 0002")
_BY_BYTE_COUNT: dict[int, DialectName] = {8: "sick", 4: "standard"}


@dataclass(frozen=True)
class Dialect:
    name: DialectName
    block_reads: bool = False
    write_byte_count: bool = True

    @property
    def joins(self) -> bool:
        """Whether one request may read several 32-bit values."""
        return self.name == "sick" or self.block_reads

    @property
    def read_limits(self) -> ReadLimits:
        blocks = (range(self._wire(first), self._wire(last) + 1) for first, last in _GAP_FREE)
        return ReadLimits(max_registers=50, max_hole=6, blocks=tuple(blocks))

    def register(self, number: int) -> Register:
        register = Register(self._wire(number), _TYPES[number // 1000])
        if register.bits == 16:
            return register
        if self.name == "sick":
            return replace(register, register_bits=32)
        return replace(register, address_bits=32, alone=not self.block_reads)

    def verify(self, device: Device) -> int:
        """Raise Unreadable unless the meter uses this dialect. Return the counter resolution.

        The check is needed because a 16-bit read in the wrong dialect would succeed, and return the
        neighbouring register. The resolution is part of the same reply.
        """
        detected, resolution = probe(device)
        if detected is None:
            raise Unreadable(
                "wrong_instrument",
                "it lacks a FLOWSIC600's register 5014: check the address. "
                "The FLOWSIC600-XT has a different register map",
            )
        if detected != self.name:
            raise Unreadable(
                "wrong_dialect", f'the meter uses the other dialect: set dialect = "{detected}"'
            )
        return resolution

    def read_pair(self, device: Device, slow: int, fast: int) -> tuple[int, int]:
        """Read two registers consistently, although `fast` may carry into `slow` between reads."""
        before, value, after = (device.read(self.register(each)) for each in (slow, fast, slow))
        return after, value if after == before else device.read(self.register(fast))

    def refuses(self, device: Device, number: int) -> bool:
        try:
            device.read(self.register(number))
        except Refusal as refusal:
            return refusal.code == 2
        return False

    def write(self, device: Device, register: Register, raw: Raw) -> None:
        if self.name == "sick" or self.write_byte_count:
            device.write(register, raw)
        else:
            head = b"\x10" + register.address.to_bytes(2) + b"\x00\x02"
            device.exchange(head + register.encode(raw), reply_lengths=(5, 6))

    def _wire(self, number: int) -> int:
        return number if self.name == "sick" else number - 1


def probe(device: Device) -> tuple[DialectName | None, int]:
    """Return the meter's dialect and the value of register 5014.

    The size of one reply shows the dialect, so there is no wait for a timeout.
    """
    try:
        reply = device.exchange(_PROBE)
    except Refusal as refusal:
        if refusal.code > 3:
            raise
        return None, 0
    return _BY_BYTE_COUNT.get(len(reply) - 2), int.from_bytes(reply[-4:])
