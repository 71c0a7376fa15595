"""The keys of a device with the adapter `mqtt`, and of its points."""

import json
import re
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from historian.mqtt import BrokerOptions
from historian.sdk import Duration, Options, TimeZone

MAX_KEY_CHARACTERS = 200
MAX_TOPIC_CHARACTERS = 500


def _topic(typed: str) -> str:
    if "+" in typed or "#" in typed:
        raise ValueError(
            "a wildcard (+ or #) could put two sensors into one point; write the whole topic"
        )
    if not typed.isprintable() or not 0 < len(typed) <= MAX_TOPIC_CHARACTERS:
        raise ValueError(f"write a topic of 1 to {MAX_TOPIC_CHARACTERS} visible characters")
    if typed != typed.strip():
        raise ValueError("the topic begins or ends with a space; remove it")
    if typed.startswith(("$share/", "$queue/")):
        raise ValueError("a shared subscription gets only some messages; write the topic alone")
    return typed


def _key(typed: str) -> str:
    if not typed.isprintable() or not 0 < len(typed) <= MAX_KEY_CHARACTERS:
        raise ValueError(f'write it like "data.level", in at most {MAX_KEY_CHARACTERS} characters')
    if found := re.fullmatch(r"(?:\$|\{\{ *value_json)\.(.+?)(?: *\}\})?", typed):
        raise ValueError(f'write only the names, as in "{found[1]}"')
    return typed


def _match(typed: object, prefix: str = "") -> dict[str, str]:
    """Return each key with its text. TOML makes `data.id = 7` into a table inside a table."""
    if not isinstance(typed, dict):
        raise ValueError("write keys with the values that they must have, such as { id = 4711 }")
    found: dict[str, str] = {}
    for key, value in typed.items():
        if isinstance(value, dict):
            found |= _match(value, f"{prefix}{key}.")
        elif isinstance(value, str | int):
            found[_key(prefix + key)] = value if isinstance(value, str) else json.dumps(value)
        else:
            raise ValueError(f"{key} must be a text, a whole number, true or false")
    return found


def _counter(typed: object) -> object:
    if typed not in (True, False, "net"):
        raise ValueError('must be true, false or "net"')
    return typed


_Key = Annotated[str, AfterValidator(_key)]
_Match = Annotated[dict[str, str], BeforeValidator(_match)]


class SensorPointOptions(Options):
    topic: Annotated[str, AfterValidator(_topic)]
    """The whole topic, without wildcards."""
    key: _Key | None = None
    """Where the number is in the JSON, such as "data.level". Without it, the payload is the number.
    """
    unit: str = Field(default="", max_length=40)
    """The unit after scaling."""
    description: str = Field(default="", max_length=500)
    """A description of what the point measures."""
    scale: float = 1
    """The number is multiplied by this."""
    offset: float = 0
    """This is added after scaling."""
    counter: Annotated[bool | Literal["net"], BeforeValidator(_counter)] = False
    """true for a meter's reading, "net" for one that may also fall."""
    holds: Duration | None = Field(default=None, gt=0)
    """How long a value is valid, if that differs from the device's holds."""
    time_key: _Key | None = None
    """Where the time is in the JSON, if that differs from the device's time_key."""
    match: _Match = Field(default_factory=dict)
    """More keys that a message must have, beside those of the device's match."""

    def address(self, device_match: Mapping[str, str]) -> str:
        """Return a text that differs for each number that can be taken from a broker."""
        match = sorted({**device_match, **self.match}.items())
        return " ".join(filter(None, [self.topic, self.key, *map("=".join, match)]))


class SensorOptions(BrokerOptions):
    holds: Duration = Field(default=900.0, gt=0)
    """How long a value is valid. After this much silence, it is stale."""
    time_key: _Key | None = None
    """Where the JSON gives the time of its values. Without it, retained messages are not used."""
    timezone: TimeZone | None = None
    """The zone of a time that has no offset, such as "Europe/Berlin" or "UTC"."""
    match: _Match = Field(default_factory=dict)
    """Use only messages whose JSON has these values, such as { id = 4711 }."""
    points: dict[str, SensorPointOptions] = Field(min_length=1)
    """A table [devices.NAME.points.POINT] for each number."""

    @model_validator(mode="after")
    def _check_plain_points(self) -> Self:
        for name, point in self.points.items():
            if not point.key and (self.time_key or self.match or point.time_key or point.match):
                raise ValueError(
                    f"points.{name} has no key, but time_key and match need JSON; add its key, or "
                    "set those two only on the points that have one"
                )
        return self
