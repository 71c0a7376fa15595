"""Declares the FLOWSIC600's settings (manual, 2.1), by register number."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from historian.sdk import Setting

from .points import COUNTERS, Meter

_OFF_ON = {0: "off", 1: "on"}
_ADJUST_MODES = dict(enumerate(("off", "factor", "polynomial", "piecewise linear")))
_BURST_TYPES = dict(enumerate(("off", "type 1", "type 2", "type 3")))
_PATH_SPEEDS = tuple(f"path{path}_sound_speed" for path in range(1, 5))
_REALS = {
    7024: ("base_temperature", "°C", "Temperature of the standard conditions"),
    7025: ("base_pressure", "bar", "Pressure of the standard conditions"),
    7026: ("base_compressibility", "", "Compressibility at standard conditions"),
    7027: ("meter_factor", "", "Pulses per unit of volume"),
    7028: ("output_low", "m³/h", "Analogue output: low limit"),
    7029: ("output_high", "m³/h", "Analogue output: high limit"),
    7030: ("output_time_constant", "s", "Analogue output: time constant"),
    7031: ("output_test_current", "mA", "Analogue output: test value"),
    7032: ("output_error_current", "mA", "Analogue output: error current"),
    7033: ("output_gain", "", "Analogue output: gain"),
    7034: ("output_offset", "mA", "Analogue output: offset"),
    7036: ("low_flow_cutoff", "m³/h", "Low-flow cut-off"),
    7037: ("adjust_factor_forward", "", "Adjust factor, forward"),
    7038: ("adjust_factor_reverse", "", "Adjust factor, reverse"),
    7039: ("zero_flow_offset", "", "Zero-flow offset"),
    7040: ("fixed_temperature", "°C", "Fixed value of the temperature"),
    7041: ("fixed_pressure", "bar", "Fixed value of the absolute pressure"),
    7042: ("fixed_compressibility", "", "Fixed value of the compressibility"),
}


def declare_settings(meter: Meter) -> tuple[Setting, ...]:
    reals = (
        _setting(meter, number, name, description, unit=meter.sent_in.get(unit, unit) or "")
        for number, (name, unit, description) in _REALS.items()
    )
    return (*_identity(meter), *_operation(meter), *_ports(meter), *reals)


def _setting(
    meter: Meter, number: int, name: str, description: str, bit: int | None = None, **more: Any
) -> Setting:
    register = replace(meter.dialect.register(number), bit=bit)
    return Setting(name, register, description=description, **more)


def _identity(meter: Meter) -> Iterator[Setting]:
    yield _setting(meter, 3001, "device_type", "Digits: size, paths, Ex class", scales=_PATH_SPEEDS)
    yield _setting(meter, 5001, "serial_number", "Serial number", identity=True)
    yield _setting(meter, 5002, "software_version", "Software version")
    yield _setting(meter, 5003, "analogue_serial_number", "Serial number of the analogue board")
    for number, name in enumerate(("metrology", "firmware", "parameter"), 5004):
        yield _setting(meter, number, f"{name}_crc", f"The {name} CRC", convert="0x{:04X}".format)
    yield from _tag(meter, 5057, "short_tag", 2)
    yield from _tag(meter, 5059, "long_tag", 8)


def _tag(meter: Meter, first: int, name: str, registers: int) -> Iterator[Setting]:
    """Yield a tag as one setting if one request can read it, else in parts of four characters."""
    if meter.dialect.joins:
        register = replace(meter.dialect.register(first), type="text", length=2 * registers)
        yield Setting(name, register, description="Device tag")
        return
    for part in range(1, registers + 1):
        register = replace(meter.dialect.register(first + part - 1), type="text", length=2)
        yield Setting(f"{name}{part}", register, description=f"Device tag, part {part}")


def _operation(meter: Meter) -> Iterator[Setting]:
    yield _setting(
        meter,
        3002,
        "unit_system",
        "Unit system",
        bit=10,
        choices={0: "metric", 1: "imperial"},
        scales=("flow_actual", "flow_standard", "sound_speed", *_PATH_SPEEDS, *COUNTERS),
    )
    yield _setting(meter, 3002, "signal_filter", "Extra signal filter", bit=11, choices=_OFF_ON)
    yield _setting(meter, 3002, "continuous_mode", "Continuous mode", bit=14, choices=_OFF_ON)
    yield _setting(meter, 3003, "write_protection", "Parameter lock", bit=4, choices=_OFF_ON)
    yield _setting(meter, 3051, "adjust_mode", "Correction of the flow", choices=_ADJUST_MODES)
    yield _setting(
        meter, 5014, "counter_resolution", "One count, in thousandths of m³ or ft³", scales=COUNTERS
    )
    yield _setting(
        meter, 5015, "warning_hysteresis", "Hysteresis time of warnings", unit="s", writable=True
    )
    yield _setting(
        meter, 5056, "warning_activation", "Flags: warnings on", writable=True, limits=(0, 0x1FFF)
    )


def _ports(meter: Meter) -> Iterator[Setting]:
    yield _setting(meter, 5020, "modbus_address", "Modbus address")
    for port in (1, 2, 3):
        line, burst = 5018 + 3 * port, 5048 + 2 * port
        name, title = f"port{port}", f"Serial port {port}"
        yield _setting(meter, line, f"{name}_baud", f"{title}: baud rate")
        yield _setting(meter, line + 1, f"{name}_delay", f"{title}: response delay", unit="ms")
        yield _setting(meter, line + 2, f"{name}_control", f"{title}: control flags")
        yield _setting(meter, burst, f"{name}_burst", f"{title}: burst", choices=_BURST_TYPES)
        yield _setting(meter, burst + 1, f"{name}_burst_cycle", f"{title}: burst cycle", unit="ms")
