"""`status`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from historian.cli.options import DEFAULT_CONFIG, ConfigFile, RowFormat
from historian.cli.rows import Format, print_rows
from historian.model.errors import Failure
from historian.model.quantities import format_duration, format_size
from historian.model.times import format_time

if TYPE_CHECKING:
    from historian.config.model import Config

_SHOWN = ("kind", "name", "state", "detail")
_COUNTS = ("polls", "timeouts", "checksum_errors", "exceptions", "skipped")
_NUMBERS = (*_COUNTS, "bus_load", "backlog", "backlog_seconds", "rejected", "store_bytes")
_Row = dict[str, Any]


def status(config_file: ConfigFile = DEFAULT_CONFIG, format: RowFormat = Format.TABLE) -> None:
    """Show how the collector, its devices, buses and outputs are doing.

    Exits 1 if the collector is stopped or cannot store, a device is offline, or a backlog is over
    5 minutes old.

    Example:
      historian status --format jsonl
    """
    from historian.config.load import load_config
    from historian.control.client import NotRunning, ask

    config = load_config(config_file, storage_only=True)
    try:
        answer = ask(config, "status")
    except NotRunning:
        _print([_row("collector", config.site, "stopped", ""), *_backlogs(config)], format)
        raise
    _print(list(_rows(answer, config)), format)
    if answer["problems"]:
        raise Failure(f"{'; '.join(answer['problems'])}.")


def _print(rows: list[_Row], format: Format) -> None:
    keys = _SHOWN if format is Format.TABLE else (*_SHOWN, *_NUMBERS)
    print_rows(keys, ([row.get(key) for key in keys] for row in rows), format)


def _row(kind: str, name: str, state: str, *details: str, **numbers: float) -> _Row:
    detail = "; ".join(filter(None, details))
    return {"kind": kind, "name": name, "state": state, "detail": detail, **numbers}


def _rows(status: dict[str, Any], config: "Config") -> Iterator[_Row]:
    since = f"since {format_time(status['started_ms'], config.timezone)[:19]}"
    yield _row("collector", config.site, "running", since)
    size, error = status["store_bytes"], status["store_error"]
    state = "failing" if error else "ok"
    yield _row("store", config.storage.path.name, state, format_size(size), error, store_bytes=size)
    for bus in status["buses"]:
        detail = bus["detail"] or f"{bus['port']}, load {bus['load']:.0%}"
        yield _row("bus", bus["name"], bus["state"], detail, bus_load=bus["load"])
    for device in status["devices"]:
        counts = {name: device["tally"][name] for name in _COUNTS}
        tally = ", ".join(f"{name.replace('_', ' ')} {n}" for name, n in counts.items() if n)
        yield _row("device", device["name"], device["state"], tally, device["detail"], **counts)
    for output in status["outputs"]:
        rejected = output["rejected"]
        yield _row(
            "output",
            output["name"],
            "failing" if output["error"] else "ok",
            f"backlog {output['backlog']} samples, {format_duration(output['backlog_seconds'])}",
            output["error"],
            f"{rejected} values rejected: {output['rejected_reason']}" if rejected else "",
            **{key: output[key] for key in ("backlog", "backlog_seconds", "rejected")},
        )


def _backlogs(config: "Config") -> Iterator[_Row]:
    """What a stopped collector has yet to send. An output that never sent has no cursor."""
    from historian.store import CURSOR_PREFIX, Reader

    try:
        with Reader(config.storage.path) as reader:
            cursors = reader.states(CURSOR_PREFIX)
            for name in _output_names(config):
                samples = reader.backlog(cursors.get(CURSOR_PREFIX + name)).samples
                yield _row("output", name, "stopped", f"backlog {samples} samples", backlog=samples)
    except Failure:
        return


def _output_names(config: "Config") -> list[str]:
    """From the file itself: `config` leaves the outputs out, since they may need secrets."""
    from historian.config.document import MAX_FILE_BYTES, parse_toml
    from historian.config.problems import SourceText
    from historian.model.textfile import read_text

    source = SourceText(str(config.path), read_text(config.path, MAX_FILE_BYTES))
    outputs = parse_toml(source).get("outputs")
    return list(outputs) if isinstance(outputs, dict) else []
