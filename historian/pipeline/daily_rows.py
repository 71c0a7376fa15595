"""Writes the rows that describe the site and its alarms, and repeats them every day.

InfluxDB 3 Core cannot search far into the past. Facts that stay true for a long time (the site, its
alarms, units and tables) are therefore written when collecting starts and again each day, so that a
dashboard finds them in the last two days. All sites write them at midnight UTC, because that server
creates a file for each period of ten minutes that has rows.
"""

from collections.abc import Iterable

from historian.config.model import Config
from historian.model.alarms import ActiveAlarm
from historian.model.batch import Changes
from historian.model.events import ALARMS, SITES, Row
from historian.model.names import dashboard_uid
from historian.model.times import DAY_MS, HOUR_MS


class DailyRows:
    def __init__(self, alarms: Iterable[ActiveAlarm]) -> None:
        self._alarms = {(alarm.device, alarm.name): alarm for alarm in alarms}
        self._config: Config | None = None
        self._day: int | None = None
        self._last_ms = 0

    def configure(self, config: Config) -> None:
        """Start the daily rows. A command that only records something does not call this."""
        self._config, self._day = config, None

    def write(self, alarms: Iterable[ActiveAlarm], now_ms: int, changes: Changes) -> bool:
        """Write the changed alarms, and the daily rows if due. Return whether those were due."""
        before, self._alarms = self._alarms, {(alarm.device, alarm.name): alarm for alarm in alarms}
        is_due = False
        if self._config and self._day != now_ms // DAY_MS:
            is_due, self._day = True, now_ms // DAY_MS
            overview = dashboard_uid(self._config.site, "overview")
            changes.rows.append(Row(SITES, now_ms * 10**6, {}, {"overview": overview}))
        if is_due or before != self._alarms:
            time_ms = self._next_time_ms(now_ms)
            for key, alarm in (before | self._alarms).items():
                if key not in self._alarms:
                    changes.rows.append(_alarm_row(alarm, "clear", time_ms))
                elif is_due or alarm != before.get(key):
                    changes.rows.append(_alarm_row(alarm, alarm.state, time_ms))
        return is_due

    def correct(self, last_rows: Iterable[Row], now_ms: int, changes: Changes) -> None:
        """Correct each alarm whose last row in an output has the wrong state.

        That can happen after a backup was restored, or after the clock jumped back.
        """
        active = {(each.device, each.name): each for each in self._alarms.values()}
        for row in last_rows:
            self._last_ms = max(self._last_ms, row.time_ns // 10**6)
            alarm = active.get((row.tags.get("device", ""), row.tags.get("subject", "")))
            if alarm and row.fields.get("state") != alarm.state:
                changes.rows.append(_alarm_row(alarm, alarm.state, self._next_time_ms(now_ms)))
            elif not alarm and row.fields.get("state") != "clear":
                time_ns = self._next_time_ms(now_ms) * 10**6
                changes.rows.append(Row(ALARMS, time_ns, row.tags, {"state": "clear"}))

    def _next_time_ms(self, now_ms: int) -> int:
        """Return the time for the next row, which is normally later than that of the last row.

        Dashboards show the newest row, so a small jump back of the clock must not change the order.
        """
        is_behind = now_ms <= self._last_ms < now_ms + HOUR_MS
        self._last_ms = self._last_ms + 1 if is_behind else now_ms
        return self._last_ms


def _alarm_row(alarm: ActiveAlarm, state: str, time_ms: int) -> Row:
    fields: dict[str, float | str] = {
        "state": state,
        "severity": alarm.severity,
        "alarm_level": alarm.level,
        "message": alarm.message,
        "since": float(alarm.since_ms),
    }
    return Row(ALARMS, time_ms * 10**6, {"device": alarm.device, "subject": alarm.name}, fields)
