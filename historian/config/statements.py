"""Checks the `[statements.NAME]` tables against the points of all devices, and the outputs.

A mistake is reported at its key. A column on a device whose plugin is broken, or that has a mistake
of its own, is not checked.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast, get_args

from historian.config import schema, validation
from historian.config.devices import DeviceEntry
from historian.config.email import EmailOptions
from historian.config.inputs import KnownPoints
from historian.config.model import ColumnConfig, OutputConfig, StatementConfig
from historian.config.notifying import NotifyingOptions
from historian.config.problems import Place, Problems
from historian.model.names import suggest
from historian.model.queries import Aggregation

_CALL = re.compile(r"(\w+) *\((.*)\)")
_POINT = re.compile(r"([\w-]+)\.([\w-]+)")


class Statements:
    """The statements of one file. `entries` has every device, or None if it was not read."""

    def __init__(self, entries: Mapping[str, DeviceEntry | None], problems: Problems) -> None:
        self._entries, self._problems = entries, problems
        self._known = KnownPoints(entries)
        self._checked: dict[str, tuple[schema.StatementTable, tuple[ColumnConfig, ...]]] = {}
        self._folded_names: dict[str, str] = {}
        self._has_unread = False
        self.warnings: list[str] = []
        """What is allowed but probably not meant. Each begins with its key."""

    def add(self, name: str, place: Place, keys: Mapping[str, Any]) -> None:
        if (first := self._folded_names.setdefault(name.casefold(), name)) != name:
            cause = f"differs from {first} only in capital letters, which some disks ignore"
            self._problems.add(place, f"{cause} in file names; choose another name")
        locate = validation.within(place)
        table = validation.validate(schema.StatementTable, keys, locate, self._problems)
        typed = keys.get("columns")
        columns = self._columns(place / "columns", typed if isinstance(typed, list) else [])
        if table is None:
            self._has_unread = True
            return
        self._checked[name] = table, columns
        if table.by == "month" and table.every in ("day", "week"):
            cause = f'a row of one month is longer than the statement (every = "{table.every}")'
            self._problems.add(place / "by", f'{cause}; write "day" or "hour"')
        for key in ("folder", "formats", "send_to") if table.every is None else ():
            if key in keys:
                self.warnings.append(
                    f"statements.{name}.{key}: has no effect, because no file is written without "
                    'every; add every = "month", or remove the key'
                )
        for device in dict.fromkeys(column.device for column in columns):
            if (entry := self._entries.get(device)) and entry.common and not entry.common.enabled:
                self.warnings.append(
                    f"statements.{name}: uses the device {device}, which is disabled; its columns "
                    "show only what is already stored"
                )

    def check_outputs(
        self, place: Place, tables: Mapping[str, Any], outputs: Mapping[str, OutputConfig]
    ) -> None:
        """Check each `send_to`. `tables` has every output, and `outputs` those that were read."""
        email = [name for name in outputs if isinstance(outputs[name].options, EmailOptions)]
        used: set[str] = set()
        for name, (table, _) in self._checked.items():
            key = Place(place.file, ("statements", name, "send_to"))
            for output in dict.fromkeys(table.send_to):
                if output in email and tables[output].get("enabled") is False:
                    self.warnings.append(
                        f"statements.{name}.send_to: the output {output} is disabled, so it sends "
                        "nothing"
                    )
                elif output not in email and (output in outputs or output not in tables):
                    remedy = suggest(output, email) if email else 'add one, with type = "email"'
                    cause = f'there is no e-mail output "{output}"'
                    if "@" in output:
                        remedy = "write the NAME of an [outputs.NAME] that has this address in to"
                    self._problems.add(key, f"{cause}; {remedy}")
            used.update(table.send_to if table.every else ())
        for name, each in outputs.items():
            options = each.options
            if not isinstance(options, NotifyingOptions) or options.kinds != () or options.daily:
                continue
            if name not in email or not (name in used or self._has_unread):
                other = ", name this output in send_to of a statement with every" * (name in email)
                message = f"is empty, so nothing would be sent; remove the key{other}, or set daily"
                self._problems.add(place / name / "kinds", message)

    def configs(self, folder: Path, storage: Path) -> dict[str, StatementConfig]:
        """Return the statements, for a configuration in `folder` with its store in `storage`."""
        return {
            name: StatementConfig(
                name=name,
                title=table.title or name,
                by=table.by,
                columns=columns,
                every=table.every,
                folder=schema.anchored(table.folder, folder)
                if table.folder
                else storage / "statements",
                formats=tuple(dict.fromkeys(table.formats)),
                send_to=tuple(dict.fromkeys(table.send_to)),
            )
            for name, (table, columns) in self._checked.items()
        }

    def _columns(self, place: Place, texts: list[Any]) -> tuple[ColumnConfig, ...]:
        columns: dict[tuple[str | None, ...], ColumnConfig] = {}
        for index, text in enumerate(texts[: schema.MAX_STATEMENT_COLUMNS]):
            if not isinstance(text, str):
                continue  # The table's model reports this.
            try:
                column = _parse_column(text)
                self._check(column)
            except ValueError as error:
                self._problems.add(place / index, str(error))
                continue
            if columns.setdefault((column.device, column.point, column.agg), column) is not column:
                self._problems.add(place / index, f"{text} is already a column; remove one")
        return tuple(columns.values())

    def _check(self, column: ColumnConfig) -> None:
        """Raise ValueError if the point does not exist, or does not suit the column."""
        name, agg = f"{column.device}.{column.point}", column.agg
        counter = self._known.get((column.device, column.point.removesuffix("_delta")))
        is_sum = agg == "sum" or column.point.endswith("_delta")
        if counter and counter.counter and is_sum:
            alone = name.removesuffix("_delta")
            raise ValueError(f'for the consumption of a counter, write only its name: "{alone}"')
        if fault := self._known.point_fault((column.device, column.point)):
            raise ValueError(fault)
        entry, point = self._entries[column.device], self._known.get((column.device, column.point))
        if not (entry and entry.instrument and point):
            return
        if agg is None and not point.counter:
            raise ValueError(f'{name} is not a counter; write an aggregate, such as "mean({name})"')
        own = entry.instrument.points.get(column.point)
        if agg == "outside" and not (own and own.limits):
            table = f"[devices.{column.device}.points.{column.point}]"
            raise ValueError(f"{name} has no limits; set high or low under {table}")


def _parse_column(text: str) -> ColumnConfig:
    """Return the parts of `DEVICE.POINT` or `AGG(DEVICE.POINT)`, or raise ValueError."""
    inner, agg = text.strip(), None
    if call := _CALL.fullmatch(inner):
        agg, inner = call[1], call[2].strip()
        if agg not in (known := get_args(Aggregation)):
            meant = "mean" if agg.lower() in ("avg", "average") else agg
            raise ValueError(f'there is no aggregate "{agg}"; {suggest(meant, known)}')
    if not (found := _POINT.fullmatch(re.sub(r"`([^`]+)`", r"\1", inner))):
        raise ValueError(
            'write a counter like "meter.volume", or an aggregate like "mean(meter.pressure)"; '
            "for arithmetic, add a calculated point"
        )
    return ColumnConfig(text, found[1], found[2], cast(Aggregation | None, agg))
