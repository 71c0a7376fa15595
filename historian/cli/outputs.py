"""The commands `test-output` and `replay`. Each makes its own instance of the output."""

import sys
from contextlib import suppress
from typing import Annotated

import typer

from historian import host
from historian.cli.options import DEFAULT_CONFIG, ConfigFile, From, time_option
from historian.cli.terminal import note, screen_width, share_done, wrap
from historian.config.load import load_config
from historian.config.model import Config, OutputConfig
from historian.config.notifying import NotifyingOptions
from historian.control.client import perform
from historian.control.output_tests import is_blocked
from historian.model.alarms import BLOCKED_PREFIX, saved_alarms
from historian.model.clock import SYSTEM_CLOCK
from historian.model.errors import Failure, UsageError
from historian.model.names import suggest
from historian.model.states import ALARM
from historian.model.text import printable
from historian.outputs.delivery import close, make_output
from historian.outputs.replay import replay as replay_to
from historian.outputs.trial import try_output
from historian.store import Reader

OutputName = Annotated[str, typer.Argument(metavar="OUTPUT", help="A name under [outputs].")]


def test_output(output: OutputName, config_file: ConfigFile = DEFAULT_CONFIG) -> None:
    """Try an output now, and say what happened at each of its destinations.

    People get a message that says that it is a test, whatever the output's filters and hours. A
    database or a plugin gets one event, and no value. The collector does not need to run.

    Example:
      historian test-output oncall
    """
    config = load_config(config_file)
    results = try_output(config, _find(config, output), host.user_name(), SYSTEM_CLOCK.now_ms())
    width = screen_width(sys.stdout)
    for each in results:
        is_named = each.destination in each.text
        line = printable(each.text if is_named else f"{each.destination}: {each.text}")
        label = "ok      " if each.has_worked else "FAILED  "
        print(wrap(line, width, label, " " * len(label)) if width else label + line, flush=True)
    if not all(each.has_worked for each in results):
        part = " in part" if any(each.has_worked for each in results) else ""
        raise Failure(f"The test of the output {output} failed{part}.")
    if output in config.disabled_outputs:
        note(f"{output} has enabled = false, so the collector sends nothing to it.")
    elif _has_alarm(config, output):
        _record_success(config, output)


def _has_alarm(config: Config, output: str) -> bool:
    with suppress(Failure), Reader(config.storage.path) as reader:
        return is_blocked(output, saved_alarms(reader.states(ALARM.prefix)))
    return False


def _record_success(config: Config, output: str) -> None:
    alarm = BLOCKED_PREFIX + output
    try:
        perform(config, "tested", output=output)
    except Failure as error:
        note(f"The test worked, but {alarm} stays active until the next delivery. {error}")
    else:
        note(
            f"The collector will clear {alarm} when it has sent what waits. If you have changed "
            "the configuration, run `historian reload`."
        )


def replay(
    output: OutputName,
    start: From = None,
    config_file: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Send the stored history to an output again, to refill its database.

    InfluxDB does not store a value twice. A webhook without `gather` gets every event again.

    Examples:
      historian replay central
      historian replay central --from 2026-03
    """
    config = load_config(config_file)
    chosen = _find(config, output)
    if output in config.disabled_outputs:
        raise UsageError(f"{output} has enabled = false. Remove that key to send to it.")
    now_ms = SYSTEM_CLOCK.now_ms()
    start_ms = None if start is None else time_option("--from", start, config, now_ms)
    if isinstance(chosen.options, NotifyingOptions) and not chosen.options.sends_each_event:
        raise UsageError(
            f"{output} gathers events into messages for people, so the past cannot be sent to it "
            f"again. `historian events` shows the past, and `historian test-output {output}` "
            "sends a test."
        )
    to = make_output(chosen.output, config.site, chosen.options)
    try:
        with share_done("Sending") as show:
            rejected = replay_to(to, config.storage.path, start_ms, show)
    finally:
        close(to)
    if rejected.values:
        raise Failure(
            f"{output} rejected {rejected.values:,} values and accepted the rest: {rejected.reason}"
        )
    note(f"{output} has been sent everything stored{f' from {start} on' if start else ''}.")


def _find(config: Config, output: str) -> OutputConfig:
    outputs = {**config.outputs, **config.disabled_outputs}
    if output in config.broken_outputs:
        raise Failure(f"{output} cannot be used: {config.broken_outputs[output]}")
    if not outputs:
        raise UsageError(f"{config.path.name} has no output. Add one as [outputs.{output}].")
    if output not in outputs:
        raise UsageError(f'There is no output "{output}"; {suggest(output, outputs)}')
    return outputs[output]
