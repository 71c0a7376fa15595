"""The command `historian dashboards`, which writes Grafana's files without any secret."""

from pathlib import Path, PurePosixPath
from typing import Annotated

import typer

from historian.cli.options import DEFAULT_CONFIG, ConfigFile
from historian.cli.terminal import note
from historian.model.errors import Failure
from historian.model.states import SIMULATED_RANGES


def dashboards(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write to.")],
    config_file: ConfigFile = DEFAULT_CONFIG,
    output: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The InfluxDB output to read. Default: the first."),
    ] = None,
    influx: Annotated[
        str | None,
        typer.Option(metavar="URL", help="InfluxDB's address, if Grafana needs another one."),
    ] = None,
    seen_as: Annotated[
        str, typer.Option(metavar="PATH", help="The path at which Grafana will find these files.")
    ] = "/etc/grafana/provisioning",
) -> None:
    """Write Grafana's data source, dashboards and alert rules for this configuration.

    No secret is written: Grafana reads them from its environment. Several sites can share DIR.

    Example:
      historian dashboards /etc/grafana/provisioning
    """
    from historian_dashboards import datasource, files, site

    from historian.config.load import load_config
    from historian.demo.history import LONGEST_STEP_SECONDS
    from historian.outputs.influx_options import InfluxOptions
    from historian.store import Reader

    config = load_config(config_file, storage_only=True)
    for name, reason in config.broken_devices.items():
        note(f"Left out {name}: {reason}")
    server = datasource.find_server(config_file, output, influx)
    if server is None:
        server = datasource.InfluxServer(InfluxOptions())
        note(f"Nothing is sent to InfluxDB yet: add an output for {server.options.url}.")
    simulated_step_seconds = 0
    try:
        with Reader(config.storage.path) as reader:
            stored = {name: reader.layouts(name) for name in config.devices}
            if SIMULATED_RANGES.read(reader) is not None:
                simulated_step_seconds = LONGEST_STEP_SECONDS
    except Failure:
        stored = {}
        note(
            "No store could be read. Run this command again after the first poll, because some "
            "instruments report their channels and units only when they are polled."
        )
    view = site.describe(config, stored, simulated_step_seconds)
    texts = files.render(view, server, PurePosixPath(seen_as), note)
    try:
        files.write(texts, folder)
    except OSError as error:
        raise Failure(f"{folder} cannot be written: {error.strerror}; choose another") from None
    count = sum(name.endswith(".json") for name in texts)
    note(f"Wrote {count} dashboards, the data source and the alert rules to {folder}.")
    if folder.absolute() != Path(seen_as):
        note(f"Copy or mount the contents of that folder at {seen_as}.")
    variable = server.token_variable or server.password_variable
    note(f"Restart Grafana{f', with {variable} in its environment' if variable else ''}.")
