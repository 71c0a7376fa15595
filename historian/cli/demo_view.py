"""Shows the demo's values: as a live table on a terminal, or else as plain lines."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from historian.cli.table import print_table, tidy_number
from historian.cli.terminal import printable
from historian.config.model import Config
from historian.demo.stored import StoredSamples
from historian.model.samples import Sample

_STYLES = {"good": "green", "uncertain": "yellow", "bad": "red"}
_OTHER_LINES = 6
"""The lines of the screen for the page's address and user, the table's headings and the cursor."""


@contextmanager
def live_view(config: Config, stored: StoredSamples) -> Iterator[Callable[[], None]]:
    """Yield the function that shows the latest values."""
    console = Console()
    if sys.stdout.isatty() and not console.is_dumb_terminal:
        with Live(console=console, auto_refresh=False) as live:
            yield lambda: live.update(_table(config, stored, console.height), refresh=True)
        return
    shown: dict[str, list[Sample]] = {}

    def print_changes() -> None:
        for device in config.devices:
            samples = stored.main_samples(device)
            if samples != shown.get(device, []):
                shown[device] = samples
                print(printable(f"{device}: {', '.join(map(_describe, samples))}"), flush=True)

    yield print_changes


def print_summary(config: Config, stored: StoredSamples) -> None:
    print()
    print_table(
        ("device", "adapter", "line", "samples stored"),
        (
            (name, device.adapter_name, f"Modbus {device.framing.upper()}", stored.counts[name])
            for name, device in config.modbus_devices.items()
        ),
    )


def _number(sample: Sample) -> str:
    return "" if sample.value is None else tidy_number(round(sample.value, 3))


def _quality(sample: Sample) -> str:
    return f"{sample.quality} ({sample.reason})" if sample.reason else sample.quality


def _describe(sample: Sample) -> str:
    value = "" if sample.value is None else f"{_number(sample)} {sample.unit}"
    return " ".join(f"{sample.point} {value} {_quality(sample) if sample.reason else ''}".split())


def _fitted(config: Config, stored: StoredSamples, rows: int) -> dict[str, list[Sample]]:
    """Return each device's samples. If there are too many, instruments lose their second one."""
    shown = {name: stored.main_samples(name) for name in config.devices}
    while sum(len(each) or 1 for each in shown.values()) > rows:
        longest = max((shown[name] for name in reversed(config.modbus_devices)), key=len)
        if len(longest) < 2:
            break
        del longest[1]
    return shown


def _table(config: Config, stored: StoredSamples, height: int) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for heading in ("device", "adapter", "point"):
        table.add_column(heading, overflow="fold")
    table.add_column("value", justify="right", min_width=11, no_wrap=True)
    table.add_column("unit")
    table.add_column("quality", overflow="fold")
    for name, samples in _fitted(config, stored, height - _OTHER_LINES).items():
        labels = name, config.devices[name].adapter_name
        if not samples:
            table.add_row(*map(Text, labels), Text("connecting", "dim"))
        for sample in samples:
            cells = (*labels, sample.point, _number(sample), sample.unit)
            quality = Text(printable(_quality(sample)), _STYLES[sample.quality])
            table.add_row(*(Text(printable(cell)) for cell in cells), quality)
            labels = "", ""
    return table
