"""Checks every request before it is sent, so that only permitted writes reach a device."""

from collections.abc import Iterable

from historian.modbus import pdu
from historian.modbus.codec import Register
from historian.modbus.describe import describe_request
from historian.modbus.errors import WriteForbidden


class WriteGuard:
    """Allows reads, and writes of exactly one permitted value. It refuses all other requests."""

    def __init__(self, permitted: Iterable[Register] = (), never: Iterable[Register] = ()) -> None:
        never = tuple(never)
        self._permitted = [
            each for each in permitted if not any(_shares_bytes(each, n) for n in never)
        ]

    def check(self, request: bytes) -> None:
        if request[0] in pdu.HARMLESS_FUNCTIONS:
            return
        if not any(_writes_only(request, register) for register in self._permitted):
            raise WriteForbidden(
                f"refused to {describe_request(request)}: the configuration does not allow it"
            )


def _shares_bytes(register: Register, other: Register) -> bool:
    """Return whether two registers have bytes in common.

    Two variables that are each read alone, at different addresses, never do, whatever their length.
    """
    apart = register.alone and other.alone and register.address != other.address
    return register.overlaps(other) and not apart


def _writes_only(request: bytes, register: Register) -> bool:
    """Return whether the request writes the whole of `register` and nothing else."""
    function, address, rest = request[0], int.from_bytes(request[1:3]), request[3:]
    if address != register.address:
        return False
    if function == pdu.WRITE_COIL:
        return register.table == "coil" and len(rest) == 2
    if register.table != "holding":
        return False
    size = register.bits // 8
    if function == pdu.WRITE_REGISTER:
        return len(rest) == size
    # Some devices expect function 16 without its byte count.
    whole = int.from_bytes(rest[:2]) == register.bits // register.register_bits
    return function == pdu.WRITE_REGISTERS and whole and len(rest) - size in (2, 3)
