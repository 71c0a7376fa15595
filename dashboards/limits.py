"""Lists the limits that an adapter checks itself, so that they are drawn like a user's limits."""

from typing import Any

LowAndHigh = tuple[float | None, float | None]


def built_in_limits(adapter: str, options: Any) -> dict[str, LowAndHigh]:
    """Return an adapter's limits. Each key is a regular expression for the names of points."""
    if adapter != "flowsic600":
        return {}
    return {
        r"path\d_snr_(ab|ba)": (options.min_snr, None),
        r"path\d_agc_(ab|ba)": (None, options.max_agc),
        r"path\d_turbulence": (None, options.max_turbulence),
        r"path\d_failure_rate": (None, options.max_failure_rate),
        "profile_factor": _around(options.profile_factor, options.max_profile_factor_deviation),
        "symmetry": _around(options.symmetry, options.max_symmetry_deviation),
        "deviation": (-options.max_sound_speed_deviation, options.max_sound_speed_deviation),
    }


def given(*limits: float | None) -> tuple[float, ...]:
    return tuple(each for each in limits if each is not None)


def _around(usual: float, percent: float) -> LowAndHigh:
    return round(usual * (1 - percent / 100), 9), round(usual * (1 + percent / 100), 9)
