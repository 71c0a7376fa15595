"""A plugin for release 0.1.0 that happens to use the names that later releases add.

It uses only the API of 0.1.0. Names may be added to its lists; do not adapt it in any other way.
Each device and each output writes what it has received into the working folder.
"""

import json
from pathlib import Path
from typing import Any

from pydantic import create_model

from historian.sdk import Adapter, Options, Output, Point, Register

DEVICE_KEYS = ["alarms", "formula", "holds", "measurement", "message", "source", "start", "url"]
POINT_KEYS = [
    "alarm_on", "average", "bits", "count", "enabled", "exponent_register", "formula", "high_high",
    "holds", "integrate", "key", "low_low", "message", "parts", "per", "resets", "source", "states",
    "topic", "total", "valid", "when",
]  # fmt: skip
OUTPUT_KEYS = [
    "after", "devices", "enabled", "format", "from", "home_assistant", "hours", "kinds", "message",
    "min_severity", "password", "repeat", "server", "source", "start", "to", "topic", "url", "urls",
    "username",
]  # fmt: skip
ATTRIBUTES = dict.fromkeys(
    [
        "enabled", "formula", "message", "min_severity", "minor_counters", "plant", "resets",
        "source", "start", "states", "status_flags", "stop", "valid", "bauds", "formats",
        "framings", "check_write", "flags", "default_start", "rate_limit", "fault",
    ],
    Register(9),
)  # fmt: skip
"""A register cannot be called or iterated, so a core that uses one of these attributes fails."""


def _options(name, keys, **more):
    return create_model(name, __base__=Options, **dict.fromkeys(keys, (Any, ...)), **more)


def _received(plugin):
    changed = [name for name, value in ATTRIBUTES.items() if getattr(plugin, name) is not value]
    return {"options": plugin.options.model_dump(), "changed_attributes": changed}


class Instrument(Adapter):
    """An instrument whose every point is register 0."""

    sdk_version = 1
    options_model = _options(
        "DeviceOptions", DEVICE_KEYS, points=(dict[str, _options("PointOptions", POINT_KEYS)], ...)
    )

    def __init__(self, options):
        super().__init__(options)
        self.points = [Point(name, Register(0), counter=name == "total") for name in options.points]

    def connect(self, device):
        Path(f"device-{device.name}.json").write_text(json.dumps(_received(self)))


class Recorder(Output):
    """Appends each batch to a file as one line of JSON."""

    sdk_version = 1
    options_model = _options("OutputOptions", OUTPUT_KEYS, file=(str, ...))

    def send(self, batch):
        samples = [[each.device, each.point, each.value, each.quality] for each in batch.samples()]
        events = [each.subject for each in batch.events]
        with Path(self.options.file).open("a") as file:
            print(json.dumps(_received(self) | {"samples": samples, "events": events}), file=file)


for _name, _value in ATTRIBUTES.items():
    setattr(Instrument, _name, _value)
    setattr(Recorder, _name, _value)
