"""Declares the dosing controller's settings, by the manual's register numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from historian.sdk import Order, Register, Setting, tidy_unit

from .registers import MAX_STROKES, RegisterMap

TIMES_OF_DAY = ("log_start", "log_interval")
_PERCENT, _POSITIVE = (0, 100), (0, 32767)
_OFF_ON, _DOSE_STOP, _CURRENTS = ("off", "on"), ("dose", "stop"), ("0-20 mA", "4-20 mA")


@dataclass(frozen=True)
class _SettingFactory:
    """Declares the settings that can be written."""

    register_map: RegisterMap

    def _setting(self, number: int, name: str, description: str, **more: Any) -> Setting:
        return Setting(
            name, self.register_map.word(number), description=description, writable=True, **more
        )

    def whole(
        self,
        number: int,
        name: str,
        description: str,
        limits: tuple[int, int] = _POSITIVE,
        unit: str = "",
    ) -> Setting:
        return self._setting(number, name, description, limits=limits, unit=unit)

    def level(self, number: int, name: str, description: str) -> Setting:
        """Declare a setting with the reading's unit and divisor. Only its type limits its value."""
        unit, scale = (
            tidy_unit(self.register_map.options.reading_unit),
            Fraction(1, self.register_map.divisor),
        )
        return self._setting(number, name, description, unit=unit, scale=scale)

    def choice(self, number: int, name: str, description: str, *choices: str) -> Setting:
        return self._setting(number, name, description, choices=dict(enumerate(choices)))

    def switch(self, coil: int, name: str, description: str, choices: tuple[str, str]) -> Setting:
        return Setting(
            name,
            self.register_map.coil(coil),
            description=description,
            choices=dict(enumerate(choices)),
            writable=True,
            write_to=Register(coil, table="coil"),
        )


def _pump(factory: _SettingFactory, n: int, first: int, by_flow: int) -> Iterator[Setting]:
    pump, strokes = f"pump{n}", (0, MAX_STROKES)
    yield factory.choice(first + 10, f"{pump}_mode", "Mode", "on/off", "proportional", "disabled")
    for k in (1, 2):
        yield factory.level(first + 2 * k - 2, f"{pump}_setpoint{k}", f"Setpoint {k}")
        rate = f"Rate at setpoint {k}"
        yield factory.whole(first + 2 * k + 2, f"{pump}_rate{k}", rate, strokes, "strokes/min")
    yield factory.whole(first + 8, f"{pump}_standby_or_flow", "On/off standby, or the set flow")
    yield from _by_flow(factory, pump, by_flow, by_flow + 2)


def _relay(
    factory: _SettingFactory, n: int, first: int, mode: int, by_flow: int
) -> Iterator[Setting]:
    relay, modes = f"relay{n}", ("proportional PWM", "on/off", "fixed PWM", "disabled")
    yield factory.choice(mode, f"{relay}_mode", "Mode", *modes)
    for k in (1, 2):
        yield factory.level(first + 2 * k - 2, f"{relay}_setpoint{k}", f"Setpoint {k}")
        duty = f"Output at setpoint {k}"
        yield factory.whole(first + 2 * k + 2, f"{relay}_percent{k}", duty, _PERCENT, "%")
    yield factory.whole(by_flow, f"{relay}_flow", "The set flow, unscaled")
    yield from _by_flow(factory, relay, by_flow + 2, by_flow + 6)


def _by_flow(
    factory: _SettingFactory, output: str, at_flow: int, at_rest: int
) -> Iterator[Setting]:
    yield factory.whole(at_flow, f"{output}_percent_at_flow", "At the set flow", _PERCENT, "%")
    yield factory.whole(at_rest, f"{output}_percent_at_rest", "With no flow", _PERCENT, "%")


def _control(factory: _SettingFactory) -> Iterator[Setting]:
    outputs = ("disabled", "pump 1", "pump 2", "relay 1", "relay 2")
    yield factory.choice(40132, "pid_output", "What the PID controller drives", *outputs)
    yield factory.choice(40312, "pid_direction", "PID direction", "plus", "minus")
    yield factory.whole(40314, "pid_integral_time", "PID integral time")
    yield factory.whole(40316, "pid_derivative_time", "PID derivative time")
    feed = "Feed-forward from the flow"
    yield factory.choice(40318, "perturbative_mode", feed, "disabled", "add", "multiply")
    yield factory.whole(40320, "perturbative_flow", f"{feed}: the flow, unscaled")
    yield factory.whole(40322, "perturbative_percent", f"{feed}: the share", _PERCENT, "%")
    signals = ("litres per pulse", "pulses per litre", *_CURRENTS)
    yield factory.choice(40324, "meter_mode", "The water meter's signal", *signals)
    yield factory.whole(40326, "meter_factor", "Its pulse ratio, or its flow at 20 mA")
    yield factory.whole(40328, "meter_timeout", "Its timeout")
    yield factory.whole(40520, "tau", "Smoothing of the reading")
    yield factory.whole(40522, "startup_delay", "Delay")


def _alarm_settings(factory: _SettingFactory) -> Iterator[Setting]:
    for name, number, coil in (
        ("dosing", 40428, 44),
        ("probe", 40444, 75),
        ("range", 40440, 53),
    ):
        yield factory.whole(number, f"{name}_alarm_time", f"Time before the {name} alarm")
        yield factory.switch(coil, f"{name}_alarm_mode", "What dosing does then", _DOSE_STOP)
    for side, number, coil in (("high", 40438, 51), ("low", 40442, 52)):
        yield factory.level(number, f"range_{side}", f"The reading's {side} limit")
        yield factory.switch(coil, f"range_{side}_alarm", "Whether the limit is checked", _OFF_ON)
    yield factory.choice(40526, "flow_alarm_mode", "Flow contact", "disabled", "reverse", "direct")
    yield factory.whole(40524, "flow_alarm_time", "Time before the flow alarm", unit="min")


def _current_outputs(factory: _SettingFactory) -> Iterator[Setting]:
    yield factory.switch(49, "current1_range", "Current output 1", _CURRENTS)
    yield factory.level(40124, "current1_max", "The reading at its top")
    yield factory.level(40126, "current1_min", "The reading at its bottom")
    yield factory.switch(50, "current2_range", "Current output 2", _CURRENTS)
    yield factory.whole(40128, "current2_max", "Its top, unscaled", (-32768, 32767))
    yield factory.whole(40130, "current2_min", "Its bottom, unscaled", (-32768, 32767))
    yield factory.choice(40134, "pid_current_range", "Current output of the PID", *_CURRENTS)


def _timers(factory: _SettingFactory) -> Iterator[Setting]:
    yield factory.switch(48, "log", "The controller's own log", _OFF_ON)
    yield factory.whole(40530, "log_start", "When it starts: 830 is 8:30", (0, 2359))
    yield factory.switch(54, "log_start_am", "That time is AM", _OFF_ON)
    yield factory.switch(55, "log_start_pm", "That time is PM", _OFF_ON)
    yield factory.whole(40532, "log_interval", "How often it logs: 130 is 1 h 30 min", (0, 2359))
    yield factory.switch(56, "circulator", "Circulator", _OFF_ON)
    yield factory.whole(40536, "clean_cycle", "Self-cleaning: time between cleanings")
    yield factory.whole(40538, "clean_time", "Self-cleaning: its length")
    yield factory.whole(40540, "clean_restore_time", "Self-cleaning: time to recover")
    yield factory.switch(57, "clean_on_alarm", "Self-cleaning on an alarm", _OFF_ON)


def declare_settings(register_map: RegisterMap) -> tuple[Setting, ...]:
    """Return all settings. The coils for AM and PM belong to the clock, so they are left out."""
    factory = _SettingFactory(register_map)
    rest = [
        *_pump(factory, 1, 40068, 40284),
        *_relay(factory, 1, 40082, register_map.options.relay1_mode_register, 40288),
        *_pump(factory, 2, 40140, 40298),
        *_relay(factory, 2, 40154, 40162, 40302),
        *_control(factory),
        *_alarm_settings(factory),
        *_current_outputs(factory),
        *_timers(factory),
    ]
    levels = tuple(each.name for each in rest if not (each.choices or each.limits))
    order: Order = "BADC" if register_map.options.label_order == "low_first" else "ABCD"
    label = Register(843, "text", length=14, order=order, alone=True)
    return (
        Setting("label", label, description="The controller's name"),
        Setting("divisor", register_map.word(40004), description="Of the reading", scales=levels),
        Setting("meter_signal_factor", register_map.word(40008), description="Always 2"),
        Setting(
            "date_format",
            register_map.coil(47),
            description="USA also means °F",
            choices={0: "Europe", 1: "USA"},
            scales=("temperature",),
        ),
        Setting(
            "register_40164", register_map.word(40164), description="Mislabelled in the manual"
        ),
        *rest,
    )
