"""Says what a person can try when an alarm is raised."""

import re

from historian.config.model import BusConfig, Config
from historian.config.points import with_message
from historian.model.messages import OFFLINE

_STATUS = "`historian status` gives more details."


def fault_and_advice(config: Config, device: str, alarm: str, message: str) -> tuple[str, str]:
    """Divide an alarm's message into what is wrong and what to try.

    The advice is the point's `message`, or else a default. It is empty if the alarm's message
    needs none, as when the instrument gives its own.
    """
    if (own := config.devices.get(device)) is None:
        return message, ""
    if alarm == OFFLINE:
        return message, _device_advice(config.buses.get(own.location.get("bus", "")))
    texts = {each.message for each in own.points.values() if each.message}
    for text in sorted(texts, key=len, reverse=True):
        if message == text:
            return message, ""
        if message.startswith(start := with_message(text, "")):
            return message.removeprefix(start), text
    if (found := re.search(r"^(\w+) went (?:above|below) its ", message)) and found[
        1
    ] in own.points:
        return message, (
            "Check the process, and check the value with a second measurement. "
            f"`historian query {device} {found[1]} --from -2h` shows how it changed."
        )
    return message, "" if ". " in message else "Look at the device, and at its display and manual."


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
    link = "its cable" if bus and "://" not in bus.port else "its cable and the network"
    return f"Check the device's power supply, then {link}. {_STATUS}"
