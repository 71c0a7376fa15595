"""The `demo` command, which collects from simulated instruments into a separate folder."""

import logging
import shlex
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

import typer

from historian import host
from historian.cli.demo_view import live_view, print_summary
from historian.cli.lifetime import For, seconds_of
from historian.cli.logs import start_logging
from historian.cli.terminal import note, progress
from historian.config.load import load_config
from historian.config.model import Config
from historian.demo.history import enter_analyses, fill_history, read_first
from historian.demo.page import USER, DemoPage
from historian.demo.plant import installed_instruments, own_folder, running_plant, with_station
from historian.demo.stored import StoredSamples
from historian.model.errors import Failure, UsageError
from historian.outputs.http import split_url
from historian.service import Signals, serving
from historian.store import Reader


def demo(
    duration: For = None,
    influx: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="Also forward to this InfluxDB. Credentials come from INFLUX_TOKEN and "
            "INFLUX_ORG, or INFLUX_USERNAME and INFLUX_PASSWORD.",
        ),
    ] = None,
    folder: Annotated[
        Path,
        typer.Option(
            "--dir",
            metavar="DIR",
            help="The folder to use: new, empty, or from an earlier demo.",
        ),
    ] = Path("historian-demo"),
) -> None:
    """Collect from a simulated plant that has one of every installed instrument.

    The plant also has calculated and manual points. It starts with three days of simulated
    history, and prints the address of its live page and a user who may act on it.

    Example:
      historian demo --for 30s
    """
    seconds = seconds_of(duration)
    if influx:
        try:
            split_url(influx, "http://127.0.0.1:8086")
        except ValueError as error:
            raise UsageError(f"--influx: {error}.") from None
    instruments = with_station(installed_instruments(note), note)
    start_logging(logging.WARNING)
    path, page = folder / "historian.toml", DemoPage.load(folder)
    with (
        Signals(reloads=False) as signals,
        own_folder(folder),
        running_plant(instruments, folder, influx, page.toml()) as text,
    ):
        host.replace_private(path, text.encode())
        config = load_config(path)
        filled_at = time.time()
        with progress("Simulating the history"):
            began = fill_history(
                config, {each.name: each.example for each in instruments}, filled_at
            )
            read_first(config, {each.name: each.simulator for each in instruments}, began)
        query = f"  historian query -c {shlex.quote(str(path))} {instruments[0].name}"
        note(f"Collecting from {len(instruments)} simulated instruments into {folder}.")
        note(f"Ctrl-C stops it. To see the history, now or later:\n{query}\n")
        _collect(config, page, signals, seconds, filled_at)
    note(f"\nTo see the history:\n{query}")
    for name in config.statements:
        command = f"historian statement -c {shlex.quote(str(path))} {name} --from yesterday"
        note(f"To see a statement:\n  {command}")


def _collect(
    config: Config,
    page: DemoPage,
    signals: Signals,
    seconds: float | None,
    entered_at: float,
) -> None:
    with ExitStack() as stack:
        with serving(config, is_demo=True) as collector:
            page.port = urlsplit(address := collector.addresses["web"]).port or page.port
            page.save(config.path.parent)
            note(f"The live page is at {address}")
            note(f"To act on it, sign in as {USER}, with the password {page.password}\n")
            reader = stack.enter_context(Reader(config.storage.path))
            stored = StoredSamples(reader, config, collector.started_ms)
            with live_view(config, stored) as show:
                for _ in signals.supervise(collector, seconds):
                    enter_analyses(config, entered_at, entered_at := time.time())
                    stored.refresh()
                    show()
        stored.refresh()  # Stopping has stored the last samples.
    print_summary(config, stored)
    if collector.recorder.error:
        raise Failure(f"The last samples could not be stored. {collector.recorder.error}")
