"""Finds the byte order of the DE90's floats from its settings, since no register reports it.

A float that is read in the wrong order takes its exponent from the end of the mantissa, so it is
nearly always far too small or too large.
"""

import struct

from historian.sdk import Device, Order, Register, Unreadable

_ORDERS: dict[str, Order] = {"big": "ABCD", "little": "DCBA"}
_RANGE = Register(1002, "bytes", length=4)
_THRESHOLDS = Register(1013, "bytes", length=14)


def _is_plausible(data: bytes, byte_order: str) -> bool:
    values = struct.iter_unpack(">f" if byte_order == "big" else "<f", data)
    return all(value == 0 or 1e-9 < abs(value) < 1e7 for (value,) in values)


def evident_byte_order(device: Device) -> str | None:
    """Return the only byte order in which channel 1's settings are plausible, or None.

    The range is tested first. If it is plausible in both orders, the thresholds are tested too.
    """
    candidates = list(_ORDERS)
    for register in (_RANGE, _THRESHOLDS):
        data = device.read(register)
        candidates = [each for each in candidates if _is_plausible(data, each)]
        if len(candidates) < 2:
            break
    return candidates[0] if len(candidates) == 1 else None


def float_order(device: Device, option: str) -> Order:
    """Return the order in which to read floats.

    Raise Unreadable if `option` is "auto" and the order is unclear, or if the settings contradict
    it.
    """
    evident = evident_byte_order(device)
    if option == "auto" and evident is None:
        raise Unreadable(
            "byte_order",
            "the range settings do not show the byte order: "
            'set byte_order = "big" or "little", as in the instrument\'s Modbus menu',
        )
    if option != "auto" and evident not in (None, option):
        raise Unreadable(
            "byte_order",
            f'the instrument sends {evident}-endian floats: set byte_order = "{evident}" or "auto"',
        )
    return _ORDERS[evident or option]
