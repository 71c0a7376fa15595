"""`run` and `reload`."""

import logging

from historian.cli.lifetime import For, seconds_of
from historian.cli.logs import start_logging
from historian.cli.options import DEFAULT_CONFIG, ConfigFile
from historian.cli.terminal import note
from historian.model.errors import Failure

log = logging.getLogger(__name__)


def run(config_file: ConfigFile = DEFAULT_CONFIG, duration: For = None) -> None:
    """Poll the devices, store every sample and feed the outputs.

    Ctrl-C, SIGTERM and the end of --for store all that was read and exit 0. SIGHUP reloads.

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
            for _ in signals.turns(collector, for_seconds):
                pass
    if collector.recorder.error:
        raise Failure(f"The last samples could not be stored. {collector.recorder.error}")
    log.info("Stopped")


def reload(config_file: ConfigFile = DEFAULT_CONFIG) -> None:
    """Make the running collector read its configuration again.

    Buses and outputs that have not changed are not disturbed. An invalid file changes nothing.

    Example:
      historian reload -c plant.toml
    """
    from historian.config.load import load_config
    from historian.control.client import ask

    note(ask(load_config(config_file, storage_only=True), "reload"))
