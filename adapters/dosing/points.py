"""Declares the dosing controller's points and alarms, by the manual's register numbers."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

from historian.sdk import Alarm, Order, Point, tidy_unit

from .registers import MAX_STROKES, RegisterMap

# For each coil, in order: the name of the point, the name of the alarm and its message.
_FLAGS = (
    ("alarm_level", "low_level", "The chemical's level is low."),
    ("alarm_flow", "no_flow", "No water flows past the probe."),
    ("alarm_range", "out_of_range", "The reading is outside its limits."),
    ("alarm_dosing1", "dosing1_overrun", "The first dosing alarm is active."),
    ("alarm_dosing2", "dosing2_overrun", "The second dosing alarm is active."),
    ("alarm_probe", "probe_failure", "The probe has failed."),
    ("standby", "on_standby", "The controller is on standby."),
)
_RELAY_STATES = {0: "disabled", 1: "on", 2: "off"}
_EFFECTS: dict[str, dict[str, Any]] = {
    "out_of_range": {"about": ("reading",)},
    "probe_failure": {"spoils": ("reading",), "quality": "uncertain", "about": ("reading",)},
    "on_standby": {"severity": "info"},
}
ALARMS = tuple(
    Alarm(name, message, point=point, **_EFFECTS.get(name, {})) for point, name, message in _FLAGS
)


def _output(word: int) -> int:
    """Return an output's value, which the controller may send in either byte of the word."""
    return word >> 8 if word > 0xFF else word


def _state(word: int) -> int | None:
    return _output(word) if _output(word) in _RELAY_STATES else None


def _rate(word: int) -> int | None:
    """Return a pump's rate. The value 0xFF appears briefly when a pump stops, and means 0."""
    rate = _output(word)
    return 0 if rate == 0xFF else rate if rate <= MAX_STROKES else None


def declare_points(register_map: RegisterMap) -> tuple[Point, ...]:
    return (*_measured(register_map), *_states(register_map))


def _measured(register_map: RegisterMap) -> Iterator[Point]:
    options, word = register_map.options, register_map.word
    unit = tidy_unit(options.reading_unit)
    yield Point("reading", word(40002), unit=unit, description="Reading of the probe")
    celsius = Point("temperature", word(40052), unit="°C", description="Temperature", scale=0.1)
    fahrenheit = replace(celsius, scale=Fraction(5, 9), offset=Fraction(-160, 9))
    yield fahrenheit if register_map.usa_format else celsius
    yield Point("probe_voltage", word(40056), unit="mV", description="The probe's voltage")
    order: Order = "ABCD" if options.word_order == "high_first" else "CDAB"
    flow = word(options.flow_register, "int32", order)
    yield Point("flow", flow, unit="m³/h", description="Water flow", scale=options.flow_scale)
    litres = word(options.flow_register + 4, "uint32", order)
    yield Point("volume", litres, unit="m³", description="Water", scale=0.001, counter=True)
    yield Point("meter_signal", word(40006), description="The water meter's mA or ms, unscaled")
    yield Point("reading_divisor", word(40004), description="What the reading was divided by")
    yield Point("clock_offset", unit="s", description="How far its clock is ahead")


def _states(register_map: RegisterMap) -> Iterator[Point]:
    for n, number in ((1, 40026), (2, 40030)):
        yield Point(
            f"relay{n}_state",
            register_map.word(number, "uint16"),
            description=f"State of relay {n}",
            convert=_state,
            states=_RELAY_STATES,
        )
        yield Point(
            f"pump{n}_rate",
            register_map.word(number + 2, "uint16"),
            unit="strokes/min",
            description=f"Rate of pump {n}",
            convert=_rate,
        )
    for coil, (name, alarm, message) in enumerate(_FLAGS):
        states = {0: "normal", 1: alarm}
        yield Point(name, register_map.coil(coil), description=f"1: {message}", states=states)
    yield Point(
        "alarm_bits",
        replace(register_map.coil(0), bit=None),
        description="Coils 0 to 7, raw",
        flags={register_map.coil_bit(coil): alarm for coil, (_, alarm, _) in enumerate(_FLAGS)},
    )
