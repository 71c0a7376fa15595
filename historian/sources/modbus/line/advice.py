"""Adds advice to a Modbus error, so that a technician knows what to check next."""

from historian import host
from historian.config.model import BusConfig, ModbusDeviceConfig
from historian.modbus.errors import ModbusError, PortBusy

_REGISTER_REMEDIES = {
    "illegal_address": "The device has no such register. Manuals often count from 1 or 40001, "
    "but `register` counts from 0. Try one less, or `historian probe`.",
    "illegal_function": 'The device does not have this table. Try table = "input" or "holding".',
    "illegal_value": "The device refuses a request of this size. Check `type` and `max_registers`.",
    "wrong_length": "If the reply is twice as long as expected, the registers hold 32 bits. "
    "Set register_bits = 32.",
}
"""The advice for an adapter whose registers are set in the configuration."""
_REMEDIES = {
    "gateway": "Check the unit address, and the gateway's serial settings and wiring.",
    "busy": "The device may be starting, or its menu may be open. Try again in a moment.",
}


def advice(error: ModbusError, bus: BusConfig, device: ModbusDeviceConfig) -> str:
    """Return the error's message, followed by the most likely remedies."""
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
            f"ground, power), then the {line}. `historian scan` tries the usual settings."
        )
    if error.reason == "checksum":
        return (
            f"Invalid data such as {error.seen[:8].hex(' ').upper() or 'this'} usually means wrong "
            f"line settings. Check the {line}. Then check the termination, and that no two "
            "devices have the same address."
        )
    if error.reason in _REGISTER_REMEDIES:
        if "max_registers" in device.adapter.options_model.model_fields:
            return _REGISTER_REMEDIES[error.reason]
        return (
            "Check that the adapter and its options are correct for this device. See "
            f"`historian adapters {device.adapter_name}`."
        )
    return _REMEDIES.get(error.reason, "")


def port_remedy(error: ModbusError, port: str) -> str:
    """Return the advice for a port that cannot be opened or has been lost."""
    if isinstance(error, PortBusy):
        return "A line can have only one master. Stop the other program."
    if "://" in port:
        return "Check the host, the port number and the network."
    usual = "Check that the converter is plugged in. `historian ports` lists the serial ports."
    return host.port_access_remedy(port) or usual
