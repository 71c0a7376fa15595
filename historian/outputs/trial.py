"""Tries an output now, for `test-output`. It needs no collector, and changes nothing in the store.

Any output that does not notify gets one event that says what it is. It gets no sample: an invented
one would be false, and a stored one would arrive twice and before the backlog.
"""

from collections import defaultdict
from typing import NamedTuple

from historian.config.model import Config, OutputConfig
from historian.model.batch import Batch
from historian.model.events import Event
from historian.outputs import http
from historian.outputs.delivery import close, describe, make_output
from historian.outputs.influxdb import InfluxOutput
from historian.outputs.mqtt.options import MqttOptions
from historian.outputs.notifying import wording
from historian.outputs.notifying.output import Message, NotifyingOutput
from historian.sdk.output import Output


class Result(NamedTuple):
    destination: str
    """The names of all destinations that have this result."""
    has_worked: bool
    text: str
    """What the destination accepted, or why it failed. It holds no secret."""


def try_output(config: Config, chosen: OutputConfig, actor: str, now_ms: int) -> list[Result]:
    """Send a test to each destination, whatever the output's filters and hours."""
    message = wording.test_message(config, chosen.name, actor, now_ms)
    output = make_output(chosen.output, config.site, chosen.options)
    try:
        if isinstance(output, NotifyingOutput):
            return _notify(output, message)
        return [_send(output, message.event)]
    finally:
        close(output)


def _notify(output: NotifyingOutput, message: Message) -> list[Result]:
    everybody = range(len(output.destinations))
    try:
        failures = output.notify(message, everybody)
    except Exception as error:
        failures = dict.fromkeys(everybody, error)
    causes = {at: describe(error, output) for at, error in failures.items()}
    names: dict[str | None, list[str]] = defaultdict(list)
    for at, name in enumerate(output.destinations):
        names[causes.get(at)].append(name)
    return [
        Result(", ".join(each), cause is None, cause or "the test message was accepted")
        for cause, each in names.items()
    ]


def _send(output: Output, event: Event) -> Result:
    name, done = "the plugin", "it accepted a test event; if it ignores events, that proves little"
    if isinstance(output, InfluxOutput):
        name = http.origin(output.options.url)
        done = f"it accepted a test event for {output.options.bucket}"
    elif isinstance(options := getattr(output, "options", None), MqttOptions):
        name, done = options.url, "it accepted a connection"
        if options.format == "json":
            done = (
                f"it accepted a test event for {options.topic}/{output.site}/events; "
                "the other topics were not tried"
            )
    try:
        output.send(Batch([], [event]))
    except (Exception, SystemExit) as error:
        return Result(name, False, describe(error, output))
    return Result(name, True, done)
