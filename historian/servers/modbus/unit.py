"""The interface of whatever answers at one Modbus address."""

from enum import IntEnum
from typing import Protocol


class Code(IntEnum):
    """The exception codes. See the Modbus Application Protocol V1.1b3, section 7."""

    ILLEGAL_FUNCTION = 0x01
    ILLEGAL_ADDRESS = 0x02
    ILLEGAL_VALUE = 0x03
    DEVICE_FAILURE = 0x04
    NO_GATEWAY_PATH = 0x0A
    TARGET_SILENT = 0x0B


class Refused(Exception):
    """The client gets the exception `code`. `cause` is for the log, and has no full stop."""

    def __init__(self, code: int, cause: str) -> None:
        super().__init__(cause)
        self.code = code


class Unit(Protocol):
    def read(self, function: int, start: int, count: int) -> bytes:
        """Return the data bytes of the reply, without their count, or raise `Refused`.

        `function` is 1 to 4, and `count` is within the protocol's limit for it. Two threads may
        call this at once. It must not wait for anything.
        """
