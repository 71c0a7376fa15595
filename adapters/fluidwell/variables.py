"""How a variable goes on the wire: its number is its address, however many words it takes."""

from typing import cast

from historian.sdk import NumberType, Order, Register

MAX_DECIMALS = 9
NEVER_WRITTEN = (9, 10, 11, 25, 144, 560, 566)
"""The line settings (144 is the newer products' baud rate), the reboot word, and the totals."""


def variable(number: int, size: int = 2, order: Order = "ABCD", signed: bool = False) -> Register:
    """A number of `size` bytes. An odd size comes with a zero byte in front (manual, 5.2)."""
    kind = f"{'int' if signed else 'uint'}{16 * ((size + 1) // 2)}"
    return Register(number, cast(NumberType, kind), order=order, alone=True)


def record(number: int, size: int, order: Order) -> Register:
    """A variable that holds several fields."""
    return Register(number, "bytes", length=(size + 1) // 2, order=order, alone=True)
