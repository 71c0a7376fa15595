"""What was seen, and what a technician should try next."""

from historian import host
from historian.config.model import BusConfig, ModbusDeviceConfig
from historian.modbus.errors import ModbusError, PortBusy

_REGISTER_REMEDIES = {
    "illegal_address": "The device has no such register. Manuals often count from 1 or 40001, "
    "while `register` counts from 0: try one less, or `historian probe`.",
    "illegal_function": 'The device does not serve this table: try table = "input" or "holding".',
    "illegal_value": "The device refuses a request of this size: check `type` and `max_registers`.",
    "wrong_length": "If it is twice as long as expected, the registers hold 32 bits: "
    "set register_bits = 32.",
}
"""For an adapter whose registers the user types."""
_REMEDIES = {
    "gateway": "Check the unit address, and the gateway's serial settings and wiring.",
    "busy": "It may be in a menu or starting up: try again shortly.",
}


def advice(error: ModbusError, bus: BusConfig, device: ModbusDeviceConfig) -> str:
    """The error's own words, then the likeliest remedies."""
    return f"{str(error).rstrip('.')}. {_remedy(error, bus, device)}".strip()


def _remedy(error: ModbusError, bus: BusConfig, device: ModbusDeviceConfig) -> str:
    line = f"baud rate and parity ({bus.baud} {bus.format}) and framing ({device.framing})"
    if error.reason == "port_error":
        return port_remedy(error, bus.port)
    if error.reason in ("timeout", "checksum") and device.framing == "tcp":
        return (
            f"Check the unit address ({device.address}). If the server passes serial frames "
            "through unchanged, use socket:// instead of tcp://."
        )
    if error.reason == "timeout":
        return (
            f"Check the address ({device.address}), then the wiring (A and B swapped, common "
            f"ground, power), then the {line}. `historian scan` tries them all."
        )
    if error.reason == "checksum":
        return (
            f"Garbage such as {error.seen[:8].hex(' ').upper() or 'this'} usually means wrong "
            f"line settings: check the {line}, then the termination and for a shared address."
        )
    if error.reason in _REGISTER_REMEDIES:
        if "max_registers" in device.adapter.options_model.model_fields:
            return _REGISTER_REMEDIES[error.reason]
        return (
            "Check that the adapter suits this device, and its options: see "
            f"`historian adapters {device.adapter_name}`."
        )
    return _REMEDIES.get(error.reason, "")


def port_remedy(error: ModbusError, port: str) -> str:
    """What to do about a port that cannot be opened, or is lost."""
    if isinstance(error, PortBusy):
        return "A line has one master: stop the other program."
    if "://" in port:
        return "Check the host, the port number and the network."
    usual = "Check that it is plugged in; `historian ports` lists the serial ports."
    return host.port_access_remedy(port) or usual
