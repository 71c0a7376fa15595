"""Describes PDUs in words, for traces and error messages."""

from historian.modbus import pdu
from historian.modbus.errors import EXCEPTION_REASONS

_TABLES = {function: table for table, function in pdu.READ_FUNCTIONS.items()}
_WRITES = {pdu.WRITE_COIL: "coil", pdu.WRITE_REGISTER: "holding", pdu.WRITE_REGISTERS: "holding"}


def describe_request(request: bytes) -> str:
    """Return a text such as `read holding 2, quantity 8`."""
    function, address = request[0], int.from_bytes(request[1:3])
    if function in _TABLES:
        return f"read {_TABLES[function]} {address}, quantity {int.from_bytes(request[3:5])}"
    if function in _WRITES:
        return f"write {_WRITES[function]} {address} (function {function})"
    return f"function {function}"


def describe_reply(reply: bytes) -> str:
    """Return a text such as `16 data bytes` or `exception 02 (illegal address)`."""
    function = reply[0]
    if function & pdu.EXCEPTION_FLAG and len(reply) == 2:
        meaning = EXCEPTION_REASONS.get(reply[1], "not a standard code").replace("_", " ")
        return f"exception {reply[1]:02X} ({meaning})"
    if function in _TABLES:
        return f"{len(reply) - 2} data bytes"
    return "write acknowledged" if function in _WRITES else f"reply to function {function}"
