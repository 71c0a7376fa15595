"""Tries an output now, for `test-output`. It needs no collector, and changes nothing in the store.

No value is invented for a test. A database gets one event that says what it is.
"""

from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from historian.config.model import Config, OutputConfig
from historian.model.batch import Batch
from historian.model.errors import Failure
from historian.model.events import Event
from historian.model.samples import Poll
from historian.outputs import http
from historian.outputs.delivery import close, describe, make_output
from historian.outputs.influxdb import InfluxOutput
from historian.outputs.notifying import wording
from historian.outputs.notifying.output import Message, NotifyingOutput
from historian.sdk.output import Output
from historian.store import Reader


class Result(NamedTuple):
    destination: str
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
        return [_send(output, message.event, config)]
    finally:
        close(output)


def _notify(output: NotifyingOutput, message: Message) -> list[Result]:
    everybody = range(len(output.destinations))
    try:
        failures = output.notify(message, everybody)
    except Exception as error:
        failures = dict.fromkeys(everybody, error)
    return [
        Result(name, False, describe(failures[at], output))
        if at in failures
        else Result(name, True, "it accepted the test message")
        for at, name in enumerate(output.destinations)
    ]


def _send(output: Output, event: Event, config: Config) -> Result:
    polls: list[Poll] = []
    if isinstance(output, InfluxOutput):
        name = http.origin(output.options.url)
        done = f"it accepted a test event for {output.options.bucket}"
    else:
        # A plugin may ignore events. It must tolerate a sample that it has received before.
        name, polls = "the plugin", _newest_polls(config)
        done = "it accepted a test event and the newest stored samples"
        if not polls:
            done = (
                "it accepted a test event. No sample is stored yet, so if it ignores events, "
                "its destination may not have been tried"
            )
    try:
        output.send(Batch(polls, [event]))
    except (Exception, SystemExit) as error:
        return Result(name, False, describe(error, output))
    return Result(name, True, done)


def _newest_polls(config: Config) -> list[Poll]:
    with suppress(Failure), Reader(config.storage.path) as reader:
        return list(islice(reader.polls(newest_first=True), 1))
    return []
