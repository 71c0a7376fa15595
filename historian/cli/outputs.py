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
from historian.outputs.delivery import close, make_output
from historian.outputs.replay import replay as replay_to
from historian.outputs.trial import try_output
from historian.store import Reader

OutputName = Annotated[str, typer.Argument(metavar="OUTPUT", help="A name under [outputs].")]


def test_output(output: OutputName, config_file: ConfigFile = DEFAULT_CONFIG) -> None:
    """Try an output now, and say what happened at each of its destinations.

    People get a message that says that it is a test, whatever the output's filters and hours. A
    database gets one event, and no invented value. The collector does not need to run.

    Example:
      historian test-output oncall
    """
    config = load_config(config_file)
    results = try_output(config, _find(config, output), host.user_name(), SYSTEM_CLOCK.now_ms())
    width = screen_width(sys.stdout)
    for each in results:
        line = f"{each.destination}: {each.text.rstrip('.')}."
        label = "ok      " if each.has_worked else "FAILED  "
        print(wrap(line, width, label, " " * len(label)) if width else label + line, flush=True)
    if failed := sum(not each.has_worked for each in results):
        part = f" at {failed} of its {len(results)} destinations" if len(results) > 1 else ""
        raise Failure(f"The test of {output} failed{part}.")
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
    except (Failure, UsageError) as error:
        note(f"The test worked, but {alarm} stays active until the next delivery. {error}")
    else:
        note(
            f"The collector will clear {alarm} when it has sent what waits. If you have changed "
            "the configuration, run `historian reload`."
        )


