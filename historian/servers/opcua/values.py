"""Converts samples, units and times to OPC UA's types."""

from datetime import UTC, datetime
from functools import lru_cache

from asyncua import ua

from historian.model.queries import NOT_COLLECTED
from historian.model.samples import NOT_APPLICABLE
from historian.model.times import to_datetime

_CODES = ua.StatusCodes
_NO_COMMUNICATION = ("timeout", "checksum", "gateway", "port_error", "stale")
_BAD_CODES = {
    **dict.fromkeys(_NO_COMMUNICATION, _CODES.BadNoCommunication),
    NOT_COLLECTED: _CODES.BadDataLost,
    NOT_APPLICABLE.reason: _CODES.BadNoData,
}
"""The status for a reason. Any time without a value is Bad, so a client draws no line across it."""
_UNECE = "http://www.opcfoundation.org/UA/units/un/cefact"
_UNECE_CODES = {
    "m³": "MTQ", "L": "LTR", "m³/h": "MQH", "L/min": "L2", "kg": "KGM", "t": "TNE", "kg/h": "E93",
    "Pa": "PAL", "kPa": "KPA", "mbar": "MBR", "bar": "BAR", "°C": "CEL", "°F": "FAH", "K": "KEL",
    "m": "MTR", "mm": "MMT", "m/s": "MTS", "s": "SEC", "h": "HUR", "Hz": "HTZ", "%": "P1",
    "V": "VLT", "mV": "2Z", "A": "AMP", "mA": "4K", "W": "WTT", "kW": "KWT", "kWh": "KWH",
}  # fmt: skip


@lru_cache(maxsize=64)
def moment(time_ms: int) -> datetime:
    return to_datetime(time_ms, UTC)


def status_of(quality: str, reason: str) -> int:
    if quality == "bad":
        return _BAD_CODES.get(reason, _CODES.Bad)
    return _CODES.Good if quality == "good" else _CODES.Uncertain


def status_code(code: int) -> ua.StatusCode:
    return ua.StatusCode(ua.UInt32(code))


def data_value(
    value: float | None, status: int, time_ms: int | None, served: datetime | None = None
) -> ua.DataValue:
    """Return a DataValue. Without `served`, the server's timestamp is the sample's time."""
    variant = ua.Variant() if value is None else ua.Variant(float(value), ua.VariantType.Double)
    source = None if time_ms is None else moment(time_ms)
    return ua.DataValue(variant, status_code(status), source, served or source)  # type: ignore[arg-type]


def engineering_units(unit: str) -> ua.EUInformation:
    """Describe a unit. Its id is the bytes of its UNECE code, or -1 if it has no code."""
    code, text = _UNECE_CODES.get(unit), ua.LocalizedText(unit)
    return ua.EUInformation(_UNECE, int.from_bytes(code.encode()) if code else -1, text, text)
