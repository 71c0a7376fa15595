"""The `run` and `reload` commands, which start the collector and update its configuration."""

import logging

from historian.cli.lifetime import For, seconds_of
from historian.cli.logs import start_logging
from historian.cli.options import DEFAULT_CONFIG, ConfigFile
from historian.cli.terminal import note
from historian.model.errors import Failure

log = logging.getLogger(__name__)


def run(config_file: ConfigFile = DEFAULT_CONFIG, duration: For = None) -> None:
    """Poll the devices, store every sample and send it to the outputs.

    On Ctrl-C, on SIGTERM and at the end of --for, it stores everything that was read and exits
    with code 0. On SIGHUP, it reads the configuration again.

    Example:
      historian run -c plant.toml --for 10m
    """
    from historian.config.load import load_config
    from historian.service import Signals, serving

    for_seconds = seconds_of(duration)
    with Signals() as signals:
        config = load_config(config_file)
        start_logging()
        with serving(config) as collector:
            devices = f"{len(config.devices)} device{'s' * (len(config.devices) != 1)}"
            log.info("Collecting from %s into %s", devices, config.storage.path)
            for _ in signals.supervise(collector, for_seconds):
                pass
    if collector.recorder.error:
        raise Failure(f"The last samples could not be stored. {collector.recorder.error}")
    log.info("Stopped")


def reload(config_file: ConfigFile = DEFAULT_CONFIG) -> None:
    """Make the running collector read its configuration again.

    Buses and outputs that have not changed keep running. An invalid file changes nothing.

    Example:
      historian reload -c plant.toml
    """
    from historian.config.load import load_config
    from historian.control.client import ask

    note(ask(load_config(config_file, storage_only=True), "reload"))
