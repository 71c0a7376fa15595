"""Finds the trend that shows an alarm's values around its time."""

from flask import url_for

from historian.model.times import DAY_MS, HOUR_MS, to_datetime
from historian.servers.web.state import current_state
from historian.servers.web.trend_data import MAX_POINTS

_MARGIN_MS = HOUR_MS // 2
_MANUAL_MARGIN_MS = 14 * DAY_MS


def alarm_trend(device: str, alarm: str, time_ms: int) -> str | None:
    """Return the trend's address, or None for the collector and a device that is not running.

    An alarm that is about no point, such as `offline`, shows the device's main value. The trend
    of a recent alarm is live.
    """
    plant = current_state().plant
    if not (points := plant.points(device)):
        return None
    counters = [each for each in points if each.counter and alarm.startswith(f"{each.name}_review")]
    shown = [each for each in points if alarm in each.alarms] or counters or points[:1]
    shown = sorted(shown, key=lambda each: bool(each.flags))  # Measured values come first.
    margin_ms = _MANUAL_MARGIN_MS if shown[0].is_manual else _MARGIN_MS
    ends = {"from": time_ms - margin_ms, "to": time_ms + margin_ms}
    times = {
        key: to_datetime(end_ms, plant.site.timezone).isoformat(timespec="seconds")
        for key, end_ms in ends.items()
        if end_ms < plant.clock.now_ms()
    }
    names = [f"{device}.{each.name}" for each in shown[:MAX_POINTS]]
    return url_for("trends.page", point=names, **times)  # type: ignore[arg-type]
