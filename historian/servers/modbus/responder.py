"""Turns a request into its reply, for any transport. Only the four read functions are served."""

import logging
import struct

from historian.modbus.pdu import EXCEPTION_FLAG, MAX_DATA_BYTES
from historian.sdk.plant import ServerPlant
from historian.servers.modbus.mirror import MirroredUnits
from historian.servers.modbus.notices import Notices
from historian.servers.modbus.options import Options
from historian.servers.modbus.registers import MappedUnit
from historian.servers.modbus.unit import Code, Refused, Unit

log = logging.getLogger(__name__)

_READ = struct.Struct(">BHH")
_MAX_COUNTS = {1: 2000, 2: 2000, 3: 125, 4: 125}
"""By function. See the Modbus Application Protocol V1.1b3, sections 6.1 to 6.4."""
_MISTAKES = Code.ILLEGAL_FUNCTION, Code.ILLEGAL_ADDRESS, Code.ILLEGAL_VALUE, Code.NO_GATEWAY_PATH


class Responder:
    """Any thread may use it."""

    def __init__(self, plant: ServerPlant, options: Options) -> None:
        self._mapped = {options.address: MappedUnit(plant, options)} if options.registers else {}
        self._mirrored = MirroredUnits(plant, options.mirror)
        self._faults, self._mistakes = (Notices(plant.clock.monotonic) for _ in range(2))
        """They are limited separately, so that an outage does not hide a request that is wrong."""

    def unit(self, address: int) -> Unit | None:
        """Return the unit that answers at `address`."""
        return self._mapped.get(address) or self._mirrored.get(address)

    def reply(self, client: str, address: int, pdu: bytes) -> bytes:
        """Return the PDU that answers `pdu`, which is not empty. `client` is for the log."""
        function = pdu[0]
        try:
            data = self._read(address, pdu)
            return bytes((function, len(data))) + data
        except Refused as refusal:
            code = refusal.code
            (self._mistakes if code in _MISTAKES else self._faults).warn(
                (client, address, pdu if function in _MAX_COUNTS else function, code),
                f"Exception {code} to {client} for unit {address}, function {function}: {refusal}.",
            )
        except Exception:
            code = Code.DEVICE_FAILURE
            if self._faults.is_new("error"):
                log.exception("[modbus_server] had an unexpected error, and continues")
        return bytes((function | EXCEPTION_FLAG, code))

    def _read(self, address: int, pdu: bytes) -> bytes:
        if (unit := self.unit(address)) is None:
            raise Refused(
                Code.NO_GATEWAY_PATH,
                "no unit has this address; add its device to `mirror`, or set `address`",
            )
        if pdu[0] not in _MAX_COUNTS:
            raise Refused(Code.ILLEGAL_FUNCTION, "this server only answers reads")
        if len(pdu) != _READ.size:
            raise Refused(Code.ILLEGAL_VALUE, "the request has the wrong length")
        function, start, count = _READ.unpack(pdu)
        if not 1 <= count <= _MAX_COUNTS[function]:
            raise Refused(Code.ILLEGAL_VALUE, f"the quantity must be 1 to {_MAX_COUNTS[function]}")
        if start + count > 0x10000:
            raise Refused(Code.ILLEGAL_ADDRESS, "the last address is 65535")
        data = unit.read(function, start, count)
        if len(data) > MAX_DATA_BYTES:
            raise Refused(Code.ILLEGAL_VALUE, "the reply does not fit a frame")
        return data
