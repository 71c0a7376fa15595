"""Lists the actions of the API. One declaration gives both the parsing and the description.

A key that is unknown or has the wrong type is refused. A key that is null counts as absent.
"""

import json
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from historian.model.alarms import COLLECTOR
from historian.model.errors import UsageError
from historian.model.names import suggest
from historian.model.shelves import MAX_DAYS
from historian.sdk.plant import ServerPlant
from historian.servers.web.api.arguments import Asked
from historian.servers.web.options import Right

_JSON_TYPES = {str: "string", bool: "boolean", int: "number", float: "number"}
_TYPE_WORDS = {"string": "text", "boolean": "true or false", "number": "a number"}


class Key(NamedTuple):
    name: str
    meaning: str
    example: str | bool
    types: Sequence[str] = ("string",)
    is_required: bool = False

    def required(self) -> "Key":
        return self._replace(is_required=True)

    def check(self, value: object) -> None:
        usage = f"`{json.dumps(self.name)}: {json.dumps(self.example)}`"
        if value is None and self.is_required:
            raise UsageError(f"`{self.name}` is missing. Add it, as in {usage}.")
        if value is not None and _JSON_TYPES.get(type(value)) not in self.types:
            kinds = " or ".join(_TYPE_WORDS[each] for each in self.types)
            raise UsageError(f"`{self.name}` must be {kinds}, as in {usage}.")

    def schema(self) -> dict[str, Any]:
        types = [*self.types, *([] if self.is_required else ["null"])]
        return {"type": types, "description": self.meaning, "examples": [self.example]}


class Action(NamedTuple):
    summary: str
    right: Right
    keys: Sequence[Key]
    run: Callable[[ServerPlant, str, Asked], list[str]]
    """It takes the user's name, and returns the sentences that say what was done."""

    def parse(self, body: bytes) -> Asked:
        """Return the value of every key, with None for an absent one, or raise a UsageError."""
        try:
            given = json.loads(body)
        except (ValueError, RecursionError) as error:
            raise UsageError(f"The body is not valid JSON: {error}") from None
        if not isinstance(given, dict):
            example = {key.name: key.example for key in self.keys if key.is_required}
            example = example or {self.keys[0].name: self.keys[0].example}
            raise UsageError(f"The body must be a JSON object, such as `{json.dumps(example)}`.")
        names = [key.name for key in self.keys]
        for name in given:
            if name not in names:
                raise UsageError(f'This action has no key "{name}"; {suggest(name, names)}')
        for key in self.keys:
            key.check(given.get(key.name))
        return {name: given.get(name) for name in names}

    def schema(self) -> dict[str, Any]:
        return {
            "type": "object",
            "properties": {key.name: key.schema() for key in self.keys},
            "required": [key.name for key in self.keys if key.is_required],
            "additionalProperties": False,
        }


def _ack(plant: ServerPlant, user: str, asked: Asked) -> list[str]:
    return plant.ack(user, asked["device"], asked["alarm"], asked["note"] or "")


def _shelve(plant: ServerPlant, user: str, asked: Asked) -> list[str]:
    return plant.shelve(user, *_scope(asked), asked["for"], asked["note"])


def _unshelve(plant: ServerPlant, user: str, asked: Asked) -> list[str]:
    return plant.unshelve(user, *_scope(asked), asked["note"] or "")


def _enter(plant: ServerPlant, user: str, asked: Asked) -> list[str]:
    value, note, correct = str(asked["value"]), asked["note"] or "", bool(asked["correct"])
    return plant.enter(user, asked["device"], asked["point"], value, asked["at"], note, correct)


def _scope(asked: Asked) -> tuple[str | None, str | None]:
    """Return the device and the alarm. In a row of `alarms`, the collector's device is empty."""
    device, alarm = asked["device"], asked["alarm"]
    if bool(asked["all"]) == (device is not None):
        raise UsageError('Give either `device`, or `"all": true` for the whole site.')
    return COLLECTOR if alarm and device == "" else device, alarm


_DEVICE = Key("device", f'A device, or "{COLLECTOR}" for its own alarms.', "water")
_ALARM = Key("alarm", "The name of one of the device's alarms.", "flow_high")
_ALL = Key("all", "The whole site, in place of `device`.", False, ("boolean",))
_NOTE = Key("note", "The reason, for the event log.", "Flushing the main")
_FOR = Key("for", f"How long, such as 30m or 8h. At most {MAX_DAYS}d.", "2h")

ACTIONS = {
    "ack": Action(
        "Acknowledge an active alarm, as `historian ack` does.",
        "ack",
        (_DEVICE.required(), _ALARM.required(), _NOTE),
        _ack,
    ),
    "shelve": Action(
        "Shelve an alarm, a device or the whole site, as `historian shelve` does.",
        "shelve",
        (_DEVICE, _ALARM, _ALL, _FOR.required(), _NOTE.required()),
        _shelve,
    ),
    "unshelve": Action(
        "End a shelf and the narrower shelves within it, as `historian unshelve` does.",
        "shelve",
        (_DEVICE, _ALARM, _ALL, _NOTE),
        _unshelve,
    ),
    "enter": Action(
        "Enter or correct a manual value, as `historian enter` does.",
        "enter",
        (
            Key("device", "The device.", "lab").required(),
            Key("point", "One of the device's points.", "calorific_value").required(),
            Key(
                "value",
                "A number, or text with a number or the name of a state.",
                "11.2",
                ("number", "string"),
            ).required(),
            Key(
                "at",
                "The time of the value. Without an offset, it is in the site's time zone. The "
                "default is now, or with `correct` the time of the newest manual value.",
                "2026-03-01T08:00",
            ),
            _NOTE,
            Key("correct", "Replace a manual or an imported value.", False, ("boolean",)),
        ),
        _enter,
    ),
}
