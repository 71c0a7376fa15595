"""The controller's points and alarms, by the manual's numbers."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

from historian.sdk import Alarm, Order, Point, tidy_unit

from .registers import MAX_STROKES, Map

# By coil: the point, the alarm and what it means.
_FLAGS = (
    ("alarm_level", "low_level", "The chemical's level is low."),
    ("alarm_flow", "no_flow", "No water flows past the probe."),
    ("alarm_range", "out_of_range", "The reading is outside its limits."),
    ("alarm_dosing1", "dosing1_overrun", "The first dosing alarm stands."),
    ("alarm_dosing2", "dosing2_overrun", "The second dosing alarm stands."),
    ("alarm_probe", "probe_failure", "The probe has failed."),
    ("standby", "on_standby", "The controller is on standby."),
)
_EFFECTS: dict[str, dict[str, Any]] = {
    "probe_failure": {"spoils": ("reading",), "quality": "uncertain"},
    "on_standby": {"severity": "info"},
}
ALARMS = tuple(
    Alarm(name, message, point=point, **_EFFECTS.get(name, {})) for point, name, message in _FLAGS
)


def _output(word: int) -> int:
    """An output's value comes in either byte."""
    return word >> 8 if word > 0xFF else word


def _state(word: int) -> int | None:
    return _output(word) if _output(word) <= 2 else None


def _rate(word: int) -> int | None:
    """0xFF passes by when a pump stops."""
    rate = _output(word)
    return 0 if rate == 0xFF else rate if rate <= MAX_STROKES else None


def declare_points(layout: Map) -> tuple[Point, ...]:
    return (*_measured(layout), *_states(layout))


def _measured(layout: Map) -> Iterator[Point]:
    options, word = layout.options, layout.word
    unit = tidy_unit(options.reading_unit)
    yield Point("reading", word(40002), unit=unit, description="The channel's reading")
    celsius = Point("temperature", word(40052), unit="°C", description="Temperature", scale=0.1)
    fahrenheit = replace(celsius, scale=Fraction(5, 9), offset=Fraction(-160, 9))
    yield fahrenheit if layout.usa_format else celsius
    yield Point("probe_voltage", word(40056), unit="mV", description="The probe's voltage")
    order: Order = "ABCD" if options.word_order == "high_first" else "CDAB"
    flow = word(options.flow_register, "int32", order)
    yield Point("flow", flow, unit="m³/h", description="Water flow", scale=options.flow_scale)
    litres = word(options.flow_register + 4, "uint32", order)
    yield Point("volume", litres, unit="m³", description="Water", scale=0.001, counter=True)
    yield Point("meter_signal", word(40006), description="The water meter's mA or ms, unscaled")
    yield Point("reading_divisor", word(40004), description="What the reading was divided by")
    yield Point("clock_offset", unit="s", description="How far its clock is ahead")


def _states(layout: Map) -> Iterator[Point]:
    for n, number in ((1, 40026), (2, 40030)):
        yield Point(
            f"relay{n}_state",
            layout.word(number, "uint16"),
            description=f"Relay {n}: 0 disabled, 1 on, 2 off",
            convert=_state,
        )
        yield Point(
            f"pump{n}_rate",
            layout.word(number + 2, "uint16"),
            unit="strokes/min",
            description=f"Rate of pump {n}",
            convert=_rate,
        )
    for coil, (name, _, message) in enumerate(_FLAGS):
        yield Point(name, layout.coil(coil), description=f"1: {message}")
    yield Point("alarm_bits", replace(layout.coil(0), bit=None), description="Coils 0 to 7, raw")
