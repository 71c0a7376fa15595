"""Signs of trouble in the paths' diagnostics, which come long before the meter itself gives up.

They raise alarms and leave the quality alone. A value that is bad, or in the band just inside its
limit, is not judged: the alarm then stays as it was, and so does not chatter.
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
    "symmetry_deviation": "The flow profile is lopsided: usually a partly blocked flow "
    "conditioner, or liquid on the bottom of the pipe.",
}


def declare_alarms(paths: range, points: Collection[str]) -> Iterator[Alarm]:
    """Those whose value is among `points`."""
    for name, message in _PROFILE_MESSAGES.items():
        if name.removesuffix("_deviation") in points:
            yield Alarm(name, message, delay_seconds=_DELAY_SECONDS)
    for path in paths:
        for name, message in _PATH_MESSAGES.items():
            value = f"path{path}_{name.rpartition('_')[0]}"
            if value in points or f"{value}_ab" in points:
                yield Alarm(
                    f"path{path}_{name}", message.format(path), delay_seconds=_DELAY_SECONDS
                )


class Health:
    def __init__(self, options: Flowsic600Options, paths: range) -> None:
        self._options, self._paths = options, paths
        self._flowing_since: float | None = None

    def judge(self, reading: Reading, now: float) -> None:
        options = self._options
        for path in self._paths:
            prefix = f"path{path}_"
            snr, agc = _worse(reading, prefix + "snr", min), _worse(reading, prefix + "agc", max)
            noise = None if snr is None else -snr
            _judge(reading, prefix + "snr_low", noise, -options.min_snr, _BAND_DB)
            _judge(reading, prefix + "agc_high", agc, options.max_agc, _BAND_DB)
            failures = reading.get(prefix + "failure_rate")
            _judge(reading, prefix + "failure_rate_high", failures, options.max_failure_rate)
        if self._has_settled(reading, now):
            self._judge_flow(reading)

    def _judge_flow(self, reading: Reading) -> None:
        """In still gas the ratios are noise, and layers of temperature part the sound speeds."""
        options = self._options
        for name, usual, limit in (
            ("profile_factor", options.profile_factor, options.max_profile_factor_deviation),
            ("symmetry", options.symmetry, options.max_symmetry_deviation),
        ):
            if (value := reading.get(name)) is not None:
                _judge(reading, f"{name}_deviation", _percent_off(value, usual), limit)
        for path, turbulence in self._by_path(reading, "turbulence").items():
            _judge(reading, f"path{path}_turbulence_high", turbulence, options.max_turbulence)
        limit = options.max_sound_speed_deviation
        for path, deviation in _deviations(self._by_path(reading, "sound_speed"), limit).items():
            _judge(reading, f"path{path}_sound_speed_deviation", deviation, limit)

    def _has_settled(self, reading: Reading, now: float) -> bool:
        velocity = reading.get("gas_velocity")
        if velocity is None and reading.get("flow_actual") is not None:  # As in a burst.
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


def _judge(
    reading: Reading, alarm: str, value: float | None, limit: float, band: float | None = None
) -> None:
    clear_at = limit - (band or _BAND_SHARE * limit)
    if value is not None and not clear_at < value <= limit:
        reading.alarm(alarm, value > limit)


def _worse(reading: Reading, point: str, pick: Callable[[float, float], float]) -> float | None:
    """Of a path's two directions."""
    there, back = reading.get(f"{point}_ab"), reading.get(f"{point}_ba")
    return None if there is None or back is None else pick(there, back)


def _percent_off(value: float, reference: float) -> float:
    return abs(value / reference - 1) * 100


def _deviations(speeds: Mapping[int, float], limit: float) -> dict[int, float]:
    """Each path against the mean, in %. A path beyond the limit is left out of the others' mean.

    Otherwise one faulty path would drag the mean along, and the sound ones would be blamed too.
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
