"""The limits that an adapter judges by itself, so that they can be drawn like a user's."""

from typing import Any

Limits = tuple[float | None, float | None]
"""Low and high."""


def built_in_limits(adapter: str, options: Any) -> dict[str, Limits]:
    """By a pattern for the points' names."""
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


def _around(usual: float, percent: float) -> Limits:
    return round(usual * (1 - percent / 100), 9), round(usual * (1 + percent / 100), 9)
