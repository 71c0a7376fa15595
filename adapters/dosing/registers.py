"""The controller's map, by the manual's numbers: 40002 is address 1 on the wire.

Addresses may count bytes or words. A request for one value means the same either way.
The password is left out, and no request reaches it: it follows the last value of its group.
"""

from dataclasses import dataclass

from historian.sdk import NumberType, Order, Register

from .options import DosingOptions

DIVISOR = Register(3, alone=True)
CLOCK = tuple(Register(address, "bytes", alone=True) for address in (43, 45, 47))
NEVER_WRITTEN = (Register(541), Register(1623, "bytes", length=6))
"""The password and the clock."""
MAX_STROKES = 180


@dataclass(frozen=True)
class Map:
    """What the registers of one controller depend on."""

    options: DosingOptions
    divisor: int = 1
    usa_format: bool = False

    def word(self, number: int, kind: NumberType = "int16", order: Order = "ABCD") -> Register:
        if self.options.addressing == "bytes":
            return Register(number - 40001, kind, order=order, address_bits=8)
        return Register(number - 40001, kind, order=order, alone=True)

    def coil(self, number: int) -> Register:
        """Read with the seven others of its byte, since longer reads lose bits."""
        bit = 7 - number % 8 if self.options.coil_order == "reversed" else number % 8
        return Register(number - number % 8, table="coil", length=8, bit=bit, alone=True)
