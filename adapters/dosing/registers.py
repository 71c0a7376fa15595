"""The controller's map, by the manual's numbers: 40002 is address 1 on the wire.

Addresses may count bytes or words. A request for one value means the same either way.
The password is left out, and no request reaches it: it follows the last value of its group.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from historian.sdk import Alarm, NumberType, Order, Point, Register, Setting, tidy_unit

from .options import DosingOptions

DIVISOR = Register(3, alone=True)
CLOCK = tuple(Register(address, "bytes", alone=True) for address in (43, 45, 47))
NEVER_WRITTEN = (Register(541), Register(1623, "bytes", length=6))
"""The password and the clock."""
TIMES_OF_DAY = ("log_start", "log_interval")

_MAX_STROKES = 180
_PERCENT, _POSITIVE = (0, 100), (0, 32767)
_OFF_ON, _DOSE_STOP, _CURRENTS = ("off", "on"), ("dose", "stop"), ("0-20 mA", "4-20 mA")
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
    return 0 if rate == 0xFF else rate if rate <= _MAX_STROKES else None


@dataclass(frozen=True)
class Map:
    """Declares the points and settings of one controller."""

    options: DosingOptions
    divisor: int = 1
    usa_format: bool = False

    def word(self, number: int, kind: NumberType = "int16", order: Order = "ABCD") -> Register:
        if self.options.addressing == "bytes":
            return Register(number - 40001, kind, order=order, address_bits=8)
        return Register(number - 40001, kind, order=order, alone=True)

    def coil(self, number: int) -> Register:
        """Read with the seven others of its byte, since longer reads lose bits."""
        bit = 7 - number % 8 if self.options.coil_order == "reversed" else number % 8
        return Register(number - number % 8, table="coil", length=8, bit=bit, alone=True)

    def points(self) -> tuple[Point, ...]:
        return (*self._measured(), *self._states())

    def settings(self) -> tuple[Setting, ...]:
        """The coils for AM and PM are part of the clock, so they are not among them."""
        rest = [
            *self._pump(1, 40068, 40284),
            *self._relay(1, 40082, self.options.relay1_mode_register, 40288),
            *self._pump(2, 40140, 40298),
            *self._relay(2, 40154, 40162, 40302),
            *self._control(),
            *self._alarm_settings(),
            *self._current_outputs(),
            *self._timers(),
        ]
        levels = tuple(each.name for each in rest if not (each.choices or each.limits))
        order: Order = "BADC" if self.options.label_order == "low_first" else "ABCD"
        label = Register(843, "text", length=14, order=order, alone=True)
        return (
            Setting("label", label, description="The controller's name"),
            Setting("divisor", self.word(40004), description="Of the reading", scales=levels),
            Setting("meter_signal_factor", self.word(40008), description="Always 2"),
            Setting(
                "date_format",
                self.coil(47),
                description="USA also means °F",
                choices={0: "Europe", 1: "USA"},
                scales=("temperature",),
            ),
            Setting("register_40164", self.word(40164), description="Mislabelled in the manual"),
            *rest,
        )

    def _measured(self) -> Iterator[Point]:
        options, word = self.options, self.word
        unit = tidy_unit(options.reading_unit)
        yield Point("reading", word(40002), unit=unit, description="The channel's reading")
        celsius = Point("temperature", word(40052), unit="°C", description="Temperature", scale=0.1)
        fahrenheit = replace(celsius, scale=Fraction(5, 9), offset=Fraction(-160, 9))
        yield fahrenheit if self.usa_format else celsius
        yield Point("probe_voltage", word(40056), unit="mV", description="The probe's voltage")
        order: Order = "ABCD" if options.word_order == "high_first" else "CDAB"
        flow = word(options.flow_register, "int32", order)
        yield Point("flow", flow, unit="m³/h", description="Water flow", scale=options.flow_scale)
        litres = word(options.flow_register + 4, "uint32", order)
        yield Point("volume", litres, unit="m³", description="Water", scale=0.001, counter=True)
        yield Point("meter_signal", word(40006), description="The water meter's mA or ms, unscaled")
        yield Point("reading_divisor", word(40004), description="What the reading was divided by")
        yield Point("clock_offset", unit="s", description="How far its clock is ahead")

    def _states(self) -> Iterator[Point]:
        for n, number in ((1, 40026), (2, 40030)):
            yield Point(
                f"relay{n}_state",
                self.word(number, "uint16"),
                description=f"Relay {n}: 0 disabled, 1 on, 2 off",
                convert=_state,
            )
            yield Point(
                f"pump{n}_rate",
                self.word(number + 2, "uint16"),
                unit="strokes/min",
                description=f"Rate of pump {n}",
                convert=_rate,
            )
        for coil, (name, _, message) in enumerate(_FLAGS):
            yield Point(name, self.coil(coil), description=f"1: {message}")
        yield Point("alarm_bits", replace(self.coil(0), bit=None), description="Coils 0 to 7, raw")

    def _setting(self, number: int, name: str, description: str, **more: Any) -> Setting:
        return Setting(name, self.word(number), description=description, writable=True, **more)

    def _whole(
        self,
        number: int,
        name: str,
        description: str,
        limits: tuple[int, int] = _POSITIVE,
        unit: str = "",
    ) -> Setting:
        return self._setting(number, name, description, limits=limits, unit=unit)

    def _level(self, number: int, name: str, description: str) -> Setting:
        """A value of the reading: it has the same divisor, and no limits but its type's."""
        unit, scale = tidy_unit(self.options.reading_unit), Fraction(1, self.divisor)
        return self._setting(number, name, description, unit=unit, scale=scale)

    def _choice(self, number: int, name: str, description: str, *choices: str) -> Setting:
        return self._setting(number, name, description, choices=dict(enumerate(choices)))

    def _switch(self, coil: int, name: str, description: str, choices: tuple[str, str]) -> Setting:
        return Setting(
            name,
            self.coil(coil),
            description=description,
            choices=dict(enumerate(choices)),
            writable=True,
            write_to=Register(coil, table="coil"),
        )

    def _pump(self, n: int, first: int, by_flow: int) -> Iterator[Setting]:
        pump, strokes = f"pump{n}", (0, _MAX_STROKES)
        yield self._choice(first + 10, f"{pump}_mode", "Mode", "on/off", "proportional", "disabled")
        for k in (1, 2):
            yield self._level(first + 2 * k - 2, f"{pump}_setpoint{k}", f"Setpoint {k}")
            rate = f"Rate at setpoint {k}"
            yield self._whole(first + 2 * k + 2, f"{pump}_rate{k}", rate, strokes, "strokes/min")
        yield self._whole(first + 8, f"{pump}_standby_or_flow", "On/off standby, or the set flow")
        yield from self._by_flow(pump, by_flow, by_flow + 2)

    def _relay(self, n: int, first: int, mode: int, by_flow: int) -> Iterator[Setting]:
        relay, modes = f"relay{n}", ("proportional PWM", "on/off", "fixed PWM", "disabled")
        yield self._choice(mode, f"{relay}_mode", "Mode", *modes)
        for k in (1, 2):
            yield self._level(first + 2 * k - 2, f"{relay}_setpoint{k}", f"Setpoint {k}")
            duty = f"Output at setpoint {k}"
            yield self._whole(first + 2 * k + 2, f"{relay}_percent{k}", duty, _PERCENT, "%")
        yield self._whole(by_flow, f"{relay}_flow", "The set flow, unscaled")
        yield from self._by_flow(relay, by_flow + 2, by_flow + 6)

    def _by_flow(self, output: str, at_flow: int, at_rest: int) -> Iterator[Setting]:
        yield self._whole(at_flow, f"{output}_percent_at_flow", "At the set flow", _PERCENT, "%")
        yield self._whole(at_rest, f"{output}_percent_at_rest", "With no flow", _PERCENT, "%")

    def _control(self) -> Iterator[Setting]:
        outputs = ("disabled", "pump 1", "pump 2", "relay 1", "relay 2")
        yield self._choice(40132, "pid_output", "What the PID controller drives", *outputs)
        yield self._choice(40312, "pid_direction", "PID direction", "plus", "minus")
        yield self._whole(40314, "pid_integral_time", "PID integral time")
        yield self._whole(40316, "pid_derivative_time", "PID derivative time")
        feed = "Feed-forward from the flow"
        yield self._choice(40318, "perturbative_mode", feed, "disabled", "add", "multiply")
        yield self._whole(40320, "perturbative_flow", f"{feed}: the flow, unscaled")
        yield self._whole(40322, "perturbative_percent", f"{feed}: the share", _PERCENT, "%")
        signals = ("litres per pulse", "pulses per litre", *_CURRENTS)
        yield self._choice(40324, "meter_mode", "The water meter's signal", *signals)
        yield self._whole(40326, "meter_factor", "Its pulse ratio, or its flow at 20 mA")
        yield self._whole(40328, "meter_timeout", "Its timeout")
        yield self._whole(40520, "tau", "Smoothing of the reading")
        yield self._whole(40522, "startup_delay", "Delay")

    def _alarm_settings(self) -> Iterator[Setting]:
        for name, number, coil in (
            ("dosing", 40428, 44),
            ("probe", 40444, 75),
            ("range", 40440, 53),
        ):
            yield self._whole(number, f"{name}_alarm_time", f"Time before the {name} alarm")
            yield self._switch(coil, f"{name}_alarm_mode", "What dosing does then", _DOSE_STOP)
        for side, number, coil in (("high", 40438, 51), ("low", 40442, 52)):
            yield self._level(number, f"range_{side}", f"The reading's {side} limit")
            yield self._switch(coil, f"range_{side}_alarm", "Whether it is watched", _OFF_ON)
        yield self._choice(
            40526, "flow_alarm_mode", "Flow contact", "disabled", "reverse", "direct"
        )
        yield self._whole(40524, "flow_alarm_time", "Time before the flow alarm", unit="min")

    def _current_outputs(self) -> Iterator[Setting]:
        yield self._switch(49, "current1_range", "Current output 1", _CURRENTS)
        yield self._level(40124, "current1_max", "The reading at its top")
        yield self._level(40126, "current1_min", "The reading at its bottom")
        yield self._switch(50, "current2_range", "Current output 2", _CURRENTS)
        yield self._whole(40128, "current2_max", "Its top, unscaled", (-32768, 32767))
        yield self._whole(40130, "current2_min", "Its bottom, unscaled", (-32768, 32767))
        yield self._choice(40134, "pid_current_range", "Current output of the PID", *_CURRENTS)

    def _timers(self) -> Iterator[Setting]:
        yield self._switch(48, "log", "The controller's own log", _OFF_ON)
        yield self._whole(40530, "log_start", "When it starts: 830 is 8:30", (0, 2359))
        yield self._switch(54, "log_start_am", "That time is AM", _OFF_ON)
        yield self._switch(55, "log_start_pm", "That time is PM", _OFF_ON)
        yield self._whole(40532, "log_interval", "How often it logs: 130 is 1 h 30 min", (0, 2359))
        yield self._switch(56, "circulator", "Circulator", _OFF_ON)
        yield self._whole(40536, "clean_cycle", "Self-cleaning: time between cleanings")
        yield self._whole(40538, "clean_time", "Self-cleaning: its length")
        yield self._whole(40540, "clean_restore_time", "Self-cleaning: time to recover")
        yield self._switch(57, "clean_on_alarm", "Self-cleaning on an alarm", _OFF_ON)
