"""Decides whether a device is offline, and since when.

A device is offline while its alarm `offline` is active, so that `status`, `alarms` and the page
agree. All of them count from the time at which the device went down.
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, tzinfo

from historian.model.alarms import ActiveAlarm
from historian.model.messages import OFFLINE
from historian.model.quantities import format_duration
from historian.model.status import DeviceStatus
from historian.model.times import to_datetime, to_ms

_DOWN_SINCE = re.compile(r" It went down at (\d{4}-\d\d-\d\d [\d:]{8}[-+]\d\d:\d\d)\.")
_OWN_DETAILS = {
    "starting": "it has not answered since the last start or reload",
    "up": "it answers again, and its alarm is cleared if it continues to answer",
}


def agreeing_with_alarms(
    devices: Iterable[DeviceStatus], alarms: Iterable[ActiveAlarm], now_ms: int, zone: tzinfo
) -> list[DeviceStatus]:
    """Return the statuses as they are shown. The detail of a device that is down says since when.

    A device whose alarm is not enabled keeps the state that its source gives.
    """
    offline_ms = {alarm.device: alarm.since_ms for alarm in alarms if alarm.name == OFFLINE}

    def shown(device: DeviceStatus) -> DeviceStatus:
        if device.name in offline_ms and device.state not in ("failed", "disabled"):
            device = replace(
                device,
                state="offline",
                detail=_OWN_DETAILS.get(device.state, device.detail),
                since_ms=offline_ms[device.name],
                is_recovering=device.state == "up",
            )
        if device.since_ms is None:
            return device
        since = f"{to_datetime(device.since_ms, zone):%Y-%m-%d %H:%M:%S}"
        lasted = format_duration(max(0, round((now_ms - device.since_ms) / 1000)))
        return replace(device, detail=f"since {since}, for {lasted}: {device.detail}")

    return [shown(device) for device in devices]


def down_sentence(since_ms: int, zone: tzinfo) -> str:
    """Return the sentence that gives the alarm's events the time at which the device went down.

    The events themselves have the time at which the alarm changed, which is later.
    """
    return f"It went down at {to_datetime(since_ms, zone).isoformat(' ', 'seconds')}."


def split_down_sentence(message: str) -> tuple[str, int | None]:
    """Return a message without its `down_sentence`, and that sentence's time if it has one."""
    if found := _DOWN_SINCE.search(message):
        try:
            return message.replace(found[0], "", 1), to_ms(datetime.fromisoformat(found[1]))
        except ValueError:
            pass
    return message, None
