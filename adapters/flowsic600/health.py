"""Raises early warnings from the paths' diagnostics, long before the meter reports a failure.

These alarms never change the quality of a value. A value that is bad, or that is in the hysteresis
band just inside its limit, is not evaluated. Its alarm then keeps its state, and does not chatter.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from statistics import fmean

from historian.sdk import Alarm, Reading

from .options import Flowsic600Options

_DELAY_SECONDS = 10
_BAND_SHARE = 0.1
_BAND_DB = 1.0

_PATH_MESSAGES = {
    "sound_speed_deviation": "Path {} disagrees with the others on the speed of sound: usually "
    "dirt on a transducer, or gas in layers of different temperature.",
    "turbulence_high": "The flow on path {} is unsteady: usually a partly blocked flow "
    "conditioner, or a valve close upstream.",
    "snr_low": "The signal of path {} is hardly above the noise: usually a fouled transducer, "
    "or a noisy control valve.",
    "agc_high": "Path {} needs nearly all its gain: usually a fouled or failing transducer, "
    "liquid in its port, or low pressure.",
    "failure_rate_high": "Path {} rejects many of its samples: usually a fouled transducer, "
    "liquid, noise, or too fast a flow.",
}
_PROFILE_MESSAGES = {
    "profile_factor_deviation": "The flow profile has changed shape: usually a blocked flow "
    "conditioner, or deposits on the pipe wall.",
    "symmetry_deviation": "The flow profile is asymmetric: usually a partly blocked flow "
    "conditioner, or liquid on the bottom of the pipe.",
}


def declare_alarms(paths: range, points: Collection[str]) -> Iterator[Alarm]:
    """Yield the alarms whose value is among `points`."""
    for name, message in _PROFILE_MESSAGES.items():
        if (value := name.removesuffix("_deviation")) in points:
            yield Alarm(name, message, delay_seconds=_DELAY_SECONDS, about=(value,))
    for path in paths:
        for name, message in _PATH_MESSAGES.items():
            value = f"path{path}_{name.rpartition('_')[0]}"
            if about := tuple(n for n in (value, f"{value}_ab", f"{value}_ba") if n in points):
                alarm, text = f"path{path}_{name}", message.format(path)
                yield Alarm(alarm, text, delay_seconds=_DELAY_SECONDS, about=about)


class PathDiagnostics:
    def __init__(self, options: Flowsic600Options, paths: range) -> None:
        self._options, self._paths = options, paths
        self._flowing_since: float | None = None

    def evaluate(self, reading: Reading, now: float) -> None:
        options = self._options
        for path in self._paths:
            prefix = f"path{path}_"
            snr, agc = _worse(reading, prefix + "snr", min), _worse(reading, prefix + "agc", max)
            noise = None if snr is None else -snr
            _check_limit(reading, prefix + "snr_low", noise, -options.min_snr, _BAND_DB)
            _check_limit(reading, prefix + "agc_high", agc, options.max_agc, _BAND_DB)
            failures = reading.get(prefix + "failure_rate")
            _check_limit(reading, prefix + "failure_rate_high", failures, options.max_failure_rate)
        if self._has_settled(reading, now):
            self._evaluate_flow(reading)

    def _evaluate_flow(self, reading: Reading) -> None:
        """Check the values that are meaningful only while gas flows.

        In still gas the ratios are noise, and layers of temperature make the sound speeds differ.
        """
        options = self._options
        for name, usual, limit in (
            ("profile_factor", options.profile_factor, options.max_profile_factor_deviation),
            ("symmetry", options.symmetry, options.max_symmetry_deviation),
        ):
            if (value := reading.get(name)) is not None:
                _check_limit(reading, f"{name}_deviation", _percent_off(value, usual), limit)
        for path, turbulence in self._by_path(reading, "turbulence").items():
            _check_limit(reading, f"path{path}_turbulence_high", turbulence, options.max_turbulence)
        limit = options.max_sound_speed_deviation
        for path, deviation in _deviations(self._by_path(reading, "sound_speed"), limit).items():
            _check_limit(reading, f"path{path}_sound_speed_deviation", deviation, limit)

    def _has_settled(self, reading: Reading, now: float) -> bool:
        velocity = reading.get("gas_velocity")
        # This is the case in a burst.
        if velocity is None and reading.get("flow_actual") is not None:
            velocity = fmean(self._by_path(reading, "gas_velocity").values() or [0])
        if abs(velocity or 0) <= self._options.min_gas_velocity:
            self._flowing_since = None
            return False
        if self._flowing_since is None or now < self._flowing_since:
            self._flowing_since = now
        return now - self._flowing_since >= self._options.settling_time

    def _by_path(self, reading: Reading, kind: str) -> dict[int, float]:
        values = {path: reading.get(f"path{path}_{kind}") for path in self._paths}
        return {path: value for path, value in values.items() if value is not None}


def _check_limit(
    reading: Reading, alarm: str, value: float | None, limit: float, band: float | None = None
) -> None:
    clear_at = limit - (band or _BAND_SHARE * limit)
    if value is not None and not clear_at < value <= limit:
        reading.alarm(alarm, value > limit)


def _worse(reading: Reading, point: str, pick: Callable[[float, float], float]) -> float | None:
    """Return the worse value of a path's two directions, or None if either is missing."""
    there, back = reading.get(f"{point}_ab"), reading.get(f"{point}_ba")
    return None if there is None or back is None else pick(there, back)


def _percent_off(value: float, reference: float) -> float:
    return abs(value / reference - 1) * 100


def _deviations(speeds: Mapping[int, float], limit: float) -> dict[int, float]:
    """Return each path's deviation from the mean, in %.

    A path beyond the limit is left out of the mean for the other paths. Otherwise one faulty path
    would shift the mean, and raise alarms for the healthy paths too.
    """
    if len(speeds) < 2:
        return {}
    mean = fmean(speeds.values())
    deviations = {path: _percent_off(speed, mean) for path, speed in speeds.items()}
    worst = max(deviations, key=deviations.__getitem__)
    if deviations[worst] > limit and len(speeds) > 2:
        others = {path: speed for path, speed in speeds.items() if path != worst}
        deviations |= _deviations(others, limit)
    return deviations
