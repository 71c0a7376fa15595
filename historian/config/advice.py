"""Says what a person can try when an alarm is raised."""

import re

from historian.config.model import BusConfig, Config
from historian.config.points import with_message
from historian.model.messages import OFFLINE

_LIMIT = re.compile(r"\S+ went (above|below) its ")
_STATUS = "`historian status` gives more details."


def fault_and_advice(config: Config, device: str, alarm: str, message: str) -> tuple[str, str]:
    """Divide an alarm's message into what is wrong and what to try.

    The advice is the point's `message`, or else a default. It is empty if the alarm's message
    needs none, as when it gives a command to run.
    """
    if (own := config.devices.get(device)) is None:
        return message, ""
    bus = config.buses.get(own.location.get("bus", ""))
    if alarm == OFFLINE:
        return message, _device_advice(bus)
    points = (each for each in own.points.values() if each.message)
    for point in sorted(points, key=lambda each: len(each.message), reverse=True):
        start = with_message(point.message, "")
        if message == point.message or message.startswith(start):
            # For the only name in `alarm_on`, the user's message itself says what is wrong.
            is_whole = message == point.message or len(point.alarm_on) == 1
            return (message, "") if is_whole else (message.removeprefix(start), point.message)
    if "`historian " in message:
        return message, ""
    if bus and not _LIMIT.match(message):
        return message, "Look at the device, and at its display and manual."
    return message, "Check the process, and check the value with a second measurement."


def line_advice(bus: BusConfig, is_whole: bool) -> str:
    """Return the advice for several devices of a bus that do not answer, or for all of them."""
    if not is_whole:
        return f"Check the power supply and the part of the cable that they share. {_STATUS}"
    shared = "the network and the gateway" if "://" in bus.port else "the converter and its plug"
    return (
        f"The fault is probably in a part that they share. Check {shared}, then the bus cable and "
        f"the power supply. {_STATUS}"
    )


def _device_advice(bus: BusConfig | None) -> str:
    if bus is None:
        return f"Check the device's power supply or battery, then its connection. {_STATUS}"
    link = "its cable" if "://" not in bus.port else "its cable and the network"
    return f"Check the device's power supply, then {link}. {_STATUS}"
