"""Converts the meter's status words to named flags, alarms and quality (manual, 2.1).

The manual numbers the bits of 3002 and 5040. For 3003 to 3007 it only lists the bits, and they are
numbered here in that order. A counter becomes uncertain only through its own checksum error. While
the measurement is invalid, the meter adds volume to its error counters, so all counters can still
be billed.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from historian.sdk import Alarm, Point, Reading

from .points import COUNTERS

_CONTROL, _SYSTEM, _EXTENDED = "system_control", "system_status", "extended_status"
_FLOWS = ("flow_actual", "flow_standard")
_MEASURED = (*_FLOWS, "sound_speed", "gas_velocity", "profile_factor", "symmetry")
_PATH_MEASURED = ("sound_speed", "gas_velocity", "turbulence")
_PATH_SIGNAL = ("snr_ab", "snr_ba", "agc_ab", "agc_ba", "failure_rate")
_MAKES_UNCERTAIN: dict[str, Any] = {"spoils": _MEASURED, "quality": "uncertain"}
_FLICKER_SECONDS = 30
"""The signal bits describe single measuring cycles, so their alarms are delayed by this time."""

_ABOUT = {
    "outside_calibration": ("flow_actual",),
    "pulse_overflow": ("output_frequency",),
    "profile_factor_warning": ("profile_factor",),
    "symmetry_warning": ("symmetry",),
    "input_voltage_warning": ("power_level",),
    "gas_velocity_warning": ("gas_velocity",),
    "pressure_failure": ("pressure",),
    "temperature_failure": ("temperature",),
}
_PATH_WARNINGS = {
    0: ("snr_warning", "a low signal-to-noise ratio", ("snr_ab", "snr_ba")),
    1: ("agc_deviation_warning", "a gain unlike the other paths'", ("agc_ab", "agc_ba")),
    2: ("agc_warning", "a gain at its limit", ("agc_ab", "agc_ba")),
    3: ("sound_speed_warning", "a speed of sound unlike the other paths'", ("sound_speed",)),
}
_PATH_SIGNALS = {
    5: ("no_fit", "cannot be fitted"),
    6: ("signal_too_large", "are too large"),
    7: ("signal_too_small", "are too small"),
    8: ("signal_too_early", "peak too early"),
    9: ("signal_too_late", "peak too late"),
    11: ("signal_too_noisy", "are too noisy"),
    12: ("too_many_iterations", "take too many iterations to fit"),
    13: ("time_implausible", "have implausible transit times"),
    15: ("poor_fit", "fit poorly"),
}
# Each log is listed by the bit of its checksum error. The next bit is its overflow.
_LOGS = {
    5: "custody logbook", 7: "warning logbook", 9: "parameter logbook",
    13: "data logger 1", 15: "data logger 2", 17: "data logger 3",
}  # fmt: skip
# The flags that raise no alarm when they are set. Every other flag has the name of its alarm.
_NORMAL_FLAGS = {
    _CONTROL: {
        9: "error_counter_reset", 10: "imperial_units", 11: "signal_filter", 12: "restart",
        13: "path_compensation_reset", 14: "continuous_mode",
    },
    _SYSTEM: {
        0: "measurement_mode", 1: "measurement_valid", 4: "write_protection",
        14: "path_compensation_valid",
    },
    _EXTENDED: {26: "reverse_flow"},
    **{f"path{path}_status": {4: f"path{path}_signal_readout"} for path in range(1, 5)},
}  # fmt: skip


class _Bit(NamedTuple):
    point: str
    number: int
    when: int = 1


_Flag = tuple[Alarm, Sequence[_Bit]]
"""An alarm and its bits. The alarm is active while any bit has the value of its `when`."""


class StatusAlarms:
    """The alarms of the status words among `points`.

    Without `decode`, the words whose bit numbers are only inferred are ignored.
    """

    def __init__(self, paths: range, points: Collection[str], *, decode: bool) -> None:
        inferred = {_SYSTEM, *(f"path{path}_status" for path in paths)}
        words = set(points) if decode else set(points) - inferred
        flags = [*_system(paths), *_extended(), *(each for path in paths for each in _path(path))]
        self._flags = [
            (alarm, own)
            for alarm, bits in flags
            if (own := [bit for bit in bits if bit.point in words])
        ]
        self.alarms = tuple(alarm for alarm, _ in self._flags)

    def with_flags(self, point: Point) -> Point:
        """Return `point` with the names of its bits, if it is a status word that is decoded."""
        names: dict[int, str] = {}
        for alarm, bits in self._flags:
            for bit in bits:
                if bit.point == point.name:
                    names.setdefault(bit.number, alarm.name)
        if not names:
            return point
        return replace(point, flags=dict(sorted((names | _NORMAL_FLAGS[point.name]).items())))

    def evaluate(self, reading: Reading) -> None:
        """Raise or clear the alarms. Mark bad values now, so that later checks skip them."""
        for alarm, bits in self._flags:
            words = [(reading.raw(bit.point), bit) for bit in bits]
            active = [word >> bit.number & 1 == bit.when for word, bit in words if word is not None]
            if any(active):
                reading.alarm(alarm.name, True)
                reading.mark(alarm.spoils, alarm.quality, alarm.name)
            elif len(active) == len(bits):
                reading.alarm(alarm.name, False)
            else:
                reading.mark(alarm.spoils, "uncertain", "status_unknown")


def _flag(name: str, message: str, *bits: _Bit, **more: Any) -> _Flag:
    return Alarm(name, message, **{"about": _ABOUT.get(name, ()), **more}), bits


def _of_path(path: int, *kinds: str) -> tuple[str, ...]:
    return tuple(f"path{path}_{kind}" for kind in kinds)


def _system(paths: range) -> Iterator[_Flag]:
    from_dsp = [name for path in paths for name in _of_path(path, *_PATH_MEASURED, *_PATH_SIGNAL)]
    yield _flag(
        "configuration_mode",
        "The meter is in configuration mode.",
        _Bit(_CONTROL, 0),
        _Bit(_SYSTEM, 0, when=0),
        **_MAKES_UNCERTAIN,
    )
    yield _flag(
        "measurement_invalid",
        "The measurement is invalid; volume goes to the error counters.",
        _Bit(_SYSTEM, 1, when=0),
        _Bit(_EXTENDED, 21),
        severity="critical",
        spoils=_MEASURED,
    )
    yield _flag(
        "dsp_failure",
        "The signal processor has not started, or does not answer.",
        _Bit(_SYSTEM, 13),
        _Bit(_EXTENDED, 22),
        severity="critical",
        spoils=(*_MEASURED, *from_dsp),
    )
    yield _flag(
        "air_test_mode", "The meter is in air test mode.", _Bit(_CONTROL, 15), **_MAKES_UNCERTAIN
    )
    for name, bit, message, spoils in (
        ("check_request", 2, "The meter asks to be checked: a path, output or HART fault.", ()),
        ("limit_warning", 3, "One of the meter's own warning limits is exceeded.", ()),
        ("checksum_error", 9, "The meter reports a checksum, clock or logbook error.", ()),
        ("parameter_out_of_range", 10, "A parameter is out of range.", _MEASURED),
        ("outside_calibration", 11, "The flow is outside the calibrated range.", _FLOWS),
        ("pulse_overflow", 12, "The pulse output cannot keep up with the flow.", ()),
        ("dsp_parameter_out_of_range", 15, "A DSP parameter is out of range.", _MEASURED),
    ):
        yield _flag(name, message, _Bit(_SYSTEM, bit), spoils=spoils, quality="uncertain")


def _extended() -> Iterator[_Flag]:
    """Yield the alarms of the extended status. Bit 26, reverse flow, is not a fault.

    The sign of the flow already shows it.
    """
    actual = tuple(name for name in COUNTERS if name.startswith("volume"))
    standard = tuple(name for name in COUNTERS if name not in actual)
    for name, bit, message, spoils in (
        ("firmware_checksum", 0, "The firmware is damaged.", _MEASURED),
        ("volume_checksum", 1, "The volume counters are damaged.", actual),
        ("standard_volume_checksum", 2, "The standard volume counters are damaged.", standard),
        ("parameter_checksum", 3, "The parameters are damaged.", _MEASURED),
        ("default_parameters", 19, "The meter has reverted to default parameters.", _MEASURED),
    ):
        alarm = Alarm(name, message, severity="critical", spoils=spoils, quality="uncertain")
        yield alarm, [_Bit(_EXTENDED, bit)]
    for name, bit, message, spoils in (
        ("clock_invalid", 4, "The meter's clock is invalid; its battery may be low.", ()),
        ("logbook_full", 12, "A logbook is full of unacknowledged entries.", ()),
        ("compensation_not_saved", 20, "The path compensation could not be saved.", ()),
        ("path_failure", 25, "At least one path has failed.", ()),
        ("profile_factor_warning", 27, "The meter warns of its profile factor.", ()),
        ("symmetry_warning", 28, "The meter warns of its symmetry.", ()),
        ("input_voltage_warning", 29, "The meter warns of its input voltage.", ()),
        ("gas_velocity_warning", 30, "The meter warns of the gas velocity.", ()),
        ("factory_test_mode", 31, "The meter is in factory test mode.", _MEASURED),
    ):
        yield _flag(name, message, _Bit(_EXTENDED, bit), spoils=spoils, quality="uncertain")
    for bit, point in ((23, "pressure"), (24, "temperature")):
        message = f"The {point} transmitter does not answer over HART."
        yield _flag(f"{point}_failure", message, _Bit(_EXTENDED, bit), spoils=(point,))
    yield _flag(
        "conversion_disturbed",
        "The conversion to standard conditions lacks the pressure or the temperature.",
        _Bit(_EXTENDED, 23),
        _Bit(_EXTENDED, 24),
        severity="info",
        spoils=("flow_standard", "compressibility"),
        quality="uncertain",
    )
    message = "A logbook has unacknowledged entries."
    yield _flag("logbook_unacknowledged", message, _Bit(_EXTENDED, 11), severity="info")
    for bit, log in _LOGS.items():
        name = log.replace(" logbook", "_logbook").replace("data logger ", "data_logger")
        yield _flag(f"{name}_checksum", f"The meter's {log} is damaged.", _Bit(_EXTENDED, bit))
        alarm = Alarm(f"{name}_overflow", f"The meter's {log} has overflowed.")
        yield alarm if bit == 5 else replace(alarm, severity="info"), [_Bit(_EXTENDED, bit + 1)]


def _path(path: int) -> Iterator[_Flag]:
    """Yield a path's alarms. Bit 4 (a service program is reading the signal) is not a fault."""
    prefix, word = f"path{path}_", f"path{path}_status"
    measured = _of_path(path, *_PATH_MEASURED)
    yield _flag(
        prefix + "inactive",
        f"Path {path} is switched off.",
        _Bit(_CONTROL, path),
        spoils=(*measured, *_of_path(path, *_PATH_SIGNAL)),
    )
    yield _flag(
        prefix + "failure",
        f"Path {path} has failed; the meter compensates for one failed path with the others.",
        _Bit(_SYSTEM, 4 + path),
        _Bit(word, 10),
        spoils=measured,
        about=_of_path(path, "failure_rate"),
    )
    yield _flag(
        prefix + "check_cycle",
        f"Path {path} is in its check cycle.",
        _Bit(_CONTROL, 4 + path),
        _Bit(word, 14),
        severity="info",
        spoils=measured,
    )
    for bit, (name, what, kinds) in _PATH_WARNINGS.items():
        message = f"The meter warns of {what} on path {path}."
        yield _flag(prefix + name, message, _Bit(word, bit), about=_of_path(path, *kinds))
    for bit, (name, what) in _PATH_SIGNALS.items():
        message = f"The signals of path {path} {what}."
        yield _flag(
            prefix + name, message, _Bit(word, bit), severity="info", delay_seconds=_FLICKER_SECONDS
        )
