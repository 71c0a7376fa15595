"""The `read` command, which polls one device once and prints the values."""

from itertools import zip_longest
from typing import Annotated, Any

import typer

from historian.cli.options import DEFAULT_CONFIG, ConfigFile, DeviceName, RowFormat, live_device
from historian.cli.rows import Format, print_rows
from historian.cli.terminal import note
from historian.model.queries import SAMPLE_KEYS

_TRACE_BYTES_PER_LINE = 22


def read(
    device: DeviceName,
    config_file: ConfigFile = DEFAULT_CONFIG,
    trace: Annotated[bool, typer.Option("--trace", help="Show each frame, decoded.")] = False,
    format: RowFormat = Format.TABLE,
) -> None:
    """Poll a device once and show its values.

    If the device gives no value, the command says what happened and what to try, and exits with
    code 1. If the collector is running, the request goes through it. A device that sends its
    values by itself shows its live values, or what arrives within 10 s.

    Example:
      historian read water --trace
    """
    from historian.control.client import perform

    config = live_device(config_file, device)
    result = perform(config, "read", device=device, trace=trace)
    _print_trace(result["trace"])
    if result["answered"] or format is not Format.TABLE:
        # A collector of an earlier release may still be running. It sends no states.
        states = zip_longest(result["samples"], result.get("states", ()), fillvalue="")
        rows = ((*sample, state) for sample, state in states)
        print_rows(SAMPLE_KEYS, rows, format, zone=config.timezone)
    for paragraph in result["advice"]:
        note(paragraph)
    values = (sample[SAMPLE_KEYS.index("value")] for sample in result["samples"])
    if result["advice"] and all(value is None for value in values):
        raise typer.Exit(1)


def _print_trace(lines: list[Any]) -> None:
    width = 3 * _TRACE_BYTES_PER_LINE
    for monotonic, direction, digits, meaning in lines:
        elapsed_ms = (monotonic - lines[0][0]) * 1000
        note(f"{elapsed_ms:7.1f} ms {direction} {meaning or 'not a frame'}")
        for start in range(0, len(digits), width):
            note(" " * 13 + digits[start : start + width].rstrip())
