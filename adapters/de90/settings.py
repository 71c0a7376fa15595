"""Declares the DE90's settings (manual, 4.2 to 4.5).

Numbers are the manual's register numbers, which are one more than the address on the wire. The
settings are in the manual's order, so a mode or unit comes before the settings that depend on it.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from historian.sdk import Order, Register, Setting

PRESSURE_UNITS = dict(
    enumerate(("Pa", "kPa", "MPa", "bar", "mbar", "mmHg", "mmH₂O", "inH₂O", "psi"))
)
FLOW_UNITS = dict(enumerate(("m³/h", "L/min", "cfm")))
INVALID_PARAMETER = Register(9998)

_MODES = ("linear", "flow rate", "table", "volume flow", "linear function")
_FAN_FORMULAS = (
    "standard", "Comefri", "EBM Papst", "Fläkt Woods", "Nicotra Gebhardt", "Rosenberg",
    "Ziehl-Abegg",
)  # fmt: skip
_LANGUAGES = ("German", "English", "Spanish", "French", "Italian", "Portuguese", "Hungarian")
_COLOURS = (
    "off", "green", "blue", "white", "red", "red/green", "red/yellow/green", "cyan", "yellow",
    "magenta",
)  # fmt: skip
_THRESHOLDS = ("red_green", "green_red", "red_yellow", "yellow_green", "green_yellow", "yellow_red")
_SIX_DIGITS = (-999_999, 999_999)
_POSITIVE = (0, 999_999)


@dataclass(frozen=True)
class _SettingGroup:
    """Declares the settings of one channel, or of the display."""

    prefix: str
    base: int
    order: Order

    def _setting(self, name: str, register: Register, description: str, **more: Any) -> Setting:
        return Setting(self.prefix + name, register, description=description, writable=True, **more)

    def real(
        self, number: int, name: str, description: str, limits: tuple[float, float] | None = None
    ) -> Setting:
        """Declare a float. The instrument checks limits set by its type plate or other settings."""
        register = Register(self.base + number - 1, "float32", order=self.order)
        return self._setting(name, register, description, limits=limits)

    def whole(
        self, number: int, name: str, description: str, limits: tuple[int, int], unit: str = ""
    ) -> Setting:
        register = Register(self.base + number - 1, "int16" if limits[0] < 0 else "uint16")
        return self._setting(name, register, description, limits=limits, unit=unit)

    def choice(
        self, number: int, name: str, description: str, choices: dict[int, str] | tuple[str, ...]
    ) -> Setting:
        codes = choices if isinstance(choices, dict) else dict(enumerate(choices))
        return self._setting(name, Register(self.base + number - 1), description, choices=codes)

    def text(self, number: int, name: str, description: str, characters: int = 5) -> Setting:
        register = Register(self.base + number - 1, "text", length=(characters + 1) // 2)
        return self._setting(name, register, description, limits=(0, characters))


def _presentation(group: _SettingGroup) -> Iterator[Setting]:
    yield group.choice(12, "limit", "Limit the value to the range", ("off", "on"))
    yield group.whole(13, "decimals", "Decimals on the display", (0, 5))


def _colours(group: _SettingGroup) -> Iterator[Setting]:
    for index, name in enumerate(_THRESHOLDS):
        yield group.real(14 + 2 * index, name, f"Threshold from {name.replace('_', ' to ')}")
    yield group.real(26, "colour_hysteresis", "Hysteresis of the colour change")
    yield group.whole(28, "colour_delay_on", "Delay before a colour change", (0, 100), "s")
    yield group.whole(29, "colour_delay_off", "Delay before it changes back", (0, 100), "s")


def _sensor_channel(group: _SettingGroup) -> Iterator[Setting]:
    yield group.choice(1, "mode", "Characteristic", _MODES)
    yield group.choice(2, "unit", "Unit of the measuring range", PRESSURE_UNITS)
    yield group.real(3, "range_start", "Start of the measuring range")
    yield group.real(5, "range_end", "End of the measuring range")
    yield group.whole(7, "damping", "Damping", (0, 30), "s")
    yield group.real(8, "offset", "Offset, in the range's unit")
    yield group.real(10, "zero_window", "Zero-point window, in the range's unit")
    yield from _presentation(group)
    yield from _colours(group)
    yield group.text(30, "flow_rate_unit", "Flow rate mode: unit")
    yield group.real(33, "flow_rate_start", "Flow rate mode: display start", _SIX_DIGITS)
    yield group.real(35, "flow_rate_end", "Flow rate mode: display end", _SIX_DIGITS)
    yield group.text(37, "table_unit", "Table mode: unit")
    yield group.whole(40, "table_pairs", "Table mode: pairs in use", (0, 30))
    for n in range(1, 31):
        yield group.real(39 + 2 * n, f"table_input{n}", f"Table mode: input {n}")
    for n in range(1, 31):
        yield group.real(99 + 2 * n, f"table_display{n}", f"Table mode: display {n}", _SIX_DIGITS)
    yield group.choice(161, "volume_flow_unit", "Volume flow mode: unit", FLOW_UNITS)
    yield group.real(162, "volume_flow_end", "Volume flow mode: display end", _POSITIVE)
    yield group.real(164, "k_factor", "Volume flow mode: K factor", (0, 9999))
    yield group.real(166, "air_density", "Volume flow mode: air density", (0.25, 2))
    yield group.choice(168, "formula", "Volume flow mode: fan formula", _FAN_FORMULAS)
    yield group.text(169, "function_unit", "Linear function: unit")
    yield group.real(172, "function_start", "Linear function: display start", _SIX_DIGITS)
    yield group.real(174, "function_end", "Linear function: display end", _SIX_DIGITS)
    yield group.real(176, "function_slope", "Linear function: slope", (-10, 10))
    yield group.real(178, "function_offset", "Linear function: offset", _SIX_DIGITS)


def _derived_channel(group: _SettingGroup) -> Iterator[Setting]:
    sources = {1: "channel 1", 2: "channel 2"}
    yield group.choice(1, "mode", "Function", ("inactive", "difference", "filter monitoring"))
    # The manual does not state the access for 3012 and 3013, so they are read-only here.
    yield from (replace(setting, writable=False) for setting in _presentation(group))
    yield from _colours(group)
    yield group.choice(30, "unit", "Difference: unit", PRESSURE_UNITS)
    yield group.real(31, "difference_start", "Difference: display start", _SIX_DIGITS)
    yield group.real(33, "difference_end", "Difference: display end", _SIX_DIGITS)
    yield group.choice(35, "formula", "Difference: formula", ("ch1 - ch2", "ch2 - ch1"))
    yield group.real(36, "filter_start", "Filter: display start", _SIX_DIGITS)
    yield group.real(38, "filter_end", "Filter: display end", _SIX_DIGITS)
    yield group.choice(40, "filter_pressure_channel", "Filter: source of Δp", sources)
    yield group.choice(41, "filter_flow_channel", "Filter: source of the flow", sources)
    yield group.choice(42, "filter_approximation", "Filter: curve", ("linear", "square root"))
    yield group.real(43, "filter_clean", "Filter: Δp when clean", _POSITIVE)
    yield group.real(45, "filter_soiled", "Filter: Δp when soiled", _POSITIVE)
    yield group.real(47, "filter_correction", "Filter: Δp correction", _SIX_DIGITS)
    yield group.real(49, "filter_max_flow", "Filter: greatest volume flow", _POSITIVE)
    yield group.real(51, "filter_min_flow", "Filter: least volume flow", _POSITIVE)


def _display(group: _SettingGroup) -> Iterator[Setting]:
    shown = {1: "channel 1", 2: "channel 2", 4: "channel 3", 255: "all"}
    yield group.choice(1, "language", "Menu language", _LANGUAGES)
    yield group.text(2, "designation", "The instrument's name", 20)
    yield group.choice(13, "display_channels", "Channels on the display", shown)
    yield group.whole(14, "colour_channels", "Channels that change the colour, a bit each", (0, 7))
    yield group.choice(15, "display_colour", "Backlight colour", _COLOURS)
    yield group.whole(16, "display_lighting", "Backlight time", (0, 600), "s")
    # The manual lists it as unsigned, but its range includes negative values.
    yield group.whole(17, "display_contrast", "Contrast", (-15, 15))


_SCALING = (
    "mode", "unit", "range_start", "range_end", "flow_rate_unit", "table_unit", "volume_flow_unit",
    "function_unit",
)  # fmt: skip


def declare_settings(
    channels: Iterable[int], order: Order, points: Iterable[str]
) -> tuple[Setting, ...]:
    """Return the settings of `channels` and of the display. `points` are the measured values."""
    settings: list[Setting] = []
    for channel in channels:
        group = _SettingGroup(f"ch{channel}_", 1000 * channel, order)
        scaled = tuple(point for point in points if point.startswith(group.prefix))
        settings += (
            replace(each, scales=scaled) if each.name[len(group.prefix) :] in _SCALING else each
            for each in (_derived_channel if channel == 3 else _sensor_channel)(group)
        )
    refused = Setting(
        "invalid_parameter",
        INVALID_PARAMETER,
        description="The parameter that was invalid in the last write, or 0",
    )
    return (*settings, *_display(_SettingGroup("", 7000, order)), refused)
