"""Announces each point to Home Assistant as a sensor, through its MQTT discovery.

Home Assistant discards a sensor whose unit does not belong to its device class. So a point gets a
class only if its unit is listed here. Any other point keeps its unit, and has no class.
"""

import hashlib
import json
import re
from collections.abc import Sequence
from typing import Any

from historian.outputs.mqtt.options import MqttOptions
from historian.sdk import Point

BIRTH = "homeassistant/status", b"online"
"""The topic and the payload with which Home Assistant says that it has started."""
EXPIRY_SECONDS = 300
"""The status and the sensors expire after this long, because a broker that crashes has no will."""

_OF_ANY_POINT = {"distance": "mm cm m km in ft", "weight": "mg g kg lb", "duration": "ms s min h d"}
_OF_COUNTERS = _OF_ANY_POINT | {
    "energy": "J kJ MJ GJ Wh kWh MWh GWh kcal Mcal Gcal",
    "reactive_energy": "varh kvarh",
    "volume": "m³ ft³ L mL USgal CCF MCF",
}
_OF_MEASUREMENTS = _OF_ANY_POINT | {
    "apparent_power": "VA kVA",
    "conductivity": "μS/cm mS/cm S/cm",
    "current": "mA A",
    "frequency": "Hz kHz",
    "power": "mW W kW MW GW",
    "pressure": "Pa hPa kPa mbar bar psi atm mmHg inHg inH₂O",
    "reactive_power": "var kvar",
    "speed": "mm/s m/s ft/s km/h",
    "temperature": "°C °F K",
    "voltage": "mV V kV",
    "volume_flow_rate": "m³/h m³/min m³/s L/h L/min L/s mL/s ft³/min USgal/min USgal/h USgal/d",
    "volume_storage": "m³ ft³ L mL USgal",
}
_OF_MEDIA = {"gas": "m³ ft³ L CCF MCF", "water": "m³ ft³ L USgal CCF MCF"}
"""The energy dashboard takes a volume only if it has one of these classes."""
_MEDIUM = re.compile(
    r"(?<![^\W_])(gas|water)(?:[ _-]*(?:meter|total|volume|consumption)|(?![ _-]*[^\W\d_]))"
)
"""It finds what is measured in "cold water" and "gas meter", and nothing in "water heater"."""


class Discovery:
    def __init__(self, site: str, options: MqttOptions) -> None:
        self._site, self._root = site, f"{options.topic}/{site}"
        self._prefix = f"homeassistant/sensor/{options.client_id(site)}/"
        self.filter = f"{self._prefix}+/config"

    def sensors(self, device: str, label: str, points: Sequence[Point]) -> dict[str, bytes]:
        """Return the payload of each discovery topic of a device."""
        shared = {
            "availability_topic": f"{self._root}/status",
            "expire_after": EXPIRY_SECONDS,
            "device": {"identifiers": [f"{self._root}/{device}"], "name": f"{self._site} {label}"},
            "origin": {"name": "Field Historian"},
        }
        sensors = {}
        for point in points:
            # Another unit makes another sensor, so that no statistic has two units.
            meaning = hashlib.sha256(f"{bool(point.counter)} {point.unit}".encode()).hexdigest()[:8]
            own = {
                "name": point.name.replace("_", " ").capitalize(),
                "unique_id": f"{self._root}/{device}/{point.name}/{meaning}",
                "state_topic": f"{self._root}/{device}/{'totals' if point.counter else 'latest'}",
                "value_template": _template(point),
            }
            topic = f"{self._prefix}{device}-{point.name}-{meaning}/config"
            sensors[topic] = json.dumps(own | _kind(point, device, label) | shared).encode()
        return sensors

    def device_of(self, topic: str) -> str:
        """Return the device of a discovery topic. A point's name has no hyphen."""
        is_ours = topic.startswith(self._prefix)
        return topic.removeprefix(self._prefix).rsplit("-", 2)[0] if is_ours else ""


def _template(point: Point) -> str:
    """A null or missing value gives the text `None`, which makes the sensor's state unknown."""
    value = f"value_json['values'].get('{point.name}')"
    if not point.states:
        return f"{{{{ {value} }}}}"
    names = (
        f"{code}: {json.dumps(name, ensure_ascii=False)}" for code, name in point.states.items()
    )
    return f"{{{{ {{{', '.join(names)}}}.get({value}, {value}) }}}}"


def _kind(point: Point, device: str, label: str) -> dict[str, Any]:
    """Return the sensor's unit and classes. A code or a status word has none."""
    if point.states or point.flags:
        return {}
    kind = {"state_class": "total" if point.counter else "measurement"}
    if point.counter:
        kind["last_reset_value_template"] = f"{{{{ value_json['since'].get('{point.name}', '') }}}}"
    if point.unit:
        kind["unit_of_measurement"] = point.unit.replace("USgal", "gal")
    classes = _OF_COUNTERS if point.counter else _OF_MEASUREMENTS
    if point.counter and (medium := _medium(point.description, point.name, label, device)):
        classes = {medium: _OF_MEDIA[medium]} | classes
    for name, units in classes.items():
        if point.unit in units.split():
            return kind | {"device_class": name}
    return kind


def _medium(*texts: str) -> str | None:
    """The first text that names a medium decides. If it names both, there is none."""
    for text in texts:
        if found := set(_MEDIUM.findall(text.lower())):
            return found.pop() if len(found) == 1 else None
    return None
