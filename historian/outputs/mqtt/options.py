"""The keys of an output of type `mqtt`."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from historian.mqtt import BrokerOptions

MAX_TOPIC_CHARACTERS = 200
_KEYS_OF_FORMAT = {
    "json": ("topic", "home_assistant"),
    "sparkplug": ("group", "primary_host", "backlog_rate"),
}


class MqttOptions(BrokerOptions):
    """The broker, and the form of the messages."""

    format: Literal["json", "sparkplug"] = "json"
    """The form of the messages: JSON, or Sparkplug B."""
    topic: str = "historian"
    """For json: the first levels of every topic."""
    home_assistant: bool = False
    """For json: whether to announce the points to Home Assistant."""
    group: str = "historian"
    """For sparkplug: the group id. The site's name is the id of the edge node."""
    primary_host: str | None = None
    """For sparkplug: the id of the host application for which the edge node waits."""
    backlog_rate: int = Field(default=2000, ge=10, le=100_000)
    """For sparkplug: the values a second by which a backlog is sent faster than it grows."""

    def client_id(self, site: str) -> str:
        """Return the id of the running collector's connection, which every broker must accept.

        It is the same at each start. The broker then ends a dead connection, and publishes its
        will, before the new connection says that the site is online.
        """
        root = self.topic if self.format == "json" else self.group
        return (
            "historian" + hashlib.sha256(f"{self.format}/{root}/{site}".encode()).hexdigest()[:14]
        )

    def conflicts_in_site(
        self, devices: Iterable[str], outputs: Mapping[str, object]
    ) -> Iterator[str]:
        """Yield what is wrong beside these devices, and the options of the earlier outputs."""
        same = [
            name
            for name, other in outputs.items()
            if isinstance(other, MqttOptions) and other._destination() == self._destination()
        ]
        if self.format == "json":
            for name in same:
                yield f"the output {name} already publishes this topic there; choose another topic"
            return
        folded: dict[str, str] = {}
        for name in devices:
            if (first := folded.setdefault(name.casefold(), name)) != name:
                yield (
                    f"the devices {first} and {name} differ only by case, so a Sparkplug host may "
                    "take them for one; rename one of them"
                )
        for name in same:
            yield (
                f'the output {name} is already this edge node, in the group "{self.group}" at '
                "the same broker; choose a group that differs by more than case"
            )

    def _destination(self) -> object:
        return self.format, self.address, self.topic, self.group.casefold()

    @field_validator("topic")
    @classmethod
    def _check_topic(cls, topic: str) -> str:
        if topic.startswith("$"):
            raise ValueError("a topic that begins with $ belongs to the broker; choose another")
        if not all(map(_is_level, topic.split("/"))):
            raise ValueError('write names with / between them, without + or #, like "plant/meters"')
        return _short(topic)

    @field_validator("group", "primary_host")
    @classmethod
    def _check_id(cls, name: str) -> str:
        if not _is_level(name):
            raise ValueError("write a name without /, + or #")
        return _short(name)

    @field_validator("group")
    @classmethod
    def _check_group(cls, group: str) -> str:
        if group.upper() == "STATE":
            raise ValueError("the topics of host applications use STATE; choose another name")
        return group

    @model_validator(mode="after")
    def _check_keys_of_format(self) -> Self:
        for name, keys in _KEYS_OF_FORMAT.items():
            for key in keys:
                if name != self.format and key in self.model_fields_set:
                    raise ValueError(f'{key} is only for format = "{name}"')
        return self


def _is_level(text: str) -> bool:
    return bool(text) and text == text.strip() and text.isprintable() and not {*"/+#"} & {*text}


def _short(text: str) -> str:
    if len(text) > MAX_TOPIC_CHARACTERS:
        raise ValueError(f"it is over the limit of {MAX_TOPIC_CHARACTERS} characters")
    return text
