"""Warns if a configuration needs more columns in one measurement than InfluxDB 3 allows."""

from collections import defaultdict
from collections.abc import Iterator

from historian.config.model import Config

CORE_COLUMNS, SERVERLESS_COLUMNS = 500, 200
_SAMPLE_COLUMNS = frozenset({"time", "site", "device", "quality"})
_TABLE_COLUMNS = frozenset({"time", "site", "device", "table", "index", "historian_swept"})
"""`historian_swept` is only in the daily copy of `tables`, which also has all the other columns."""


def column_warnings(config: Config) -> Iterator[str]:
    """Yield a warning for each measurement in which a server would reject some fields."""
    needs: dict[str, dict[str, frozenset[str]]] = defaultdict(dict)
    for name, device in config.devices.items():
        adapter = device.make_adapter()
        fields = [point.name for point in adapter.points]
        fields += [f"{point.name}_delta" for point in adapter.points if point.counter]
        needs[adapter.measurement or device.adapter_name][name] = _SAMPLE_COLUMNS.union(fields)
        needs["tables"][name] = _TABLE_COLUMNS.union(*(each.columns for each in adapter.tables))
    for measurement, devices in needs.items():
        count = len(frozenset[str]().union(*devices.values()))
        if count <= SERVERLESS_COLUMNS:
            continue
        limit = CORE_COLUMNS if count > CORE_COLUMNS else SERVERLESS_COLUMNS
        widest = max(devices, key=lambda name: len(devices[name]))
        key = "measurement"
        if measurement == "tables":
            key, remedy = (
                "tables",
                "all devices share it, so use the same column names in their tables",
            )
        elif len(devices[widest]) > limit:
            remedy = "split this device's points between devices, each with its own `measurement`"
        else:
            remedy = f"{len(devices)} devices share it, so give some of them another `measurement`"
        core = (
            f"InfluxDB 3 Core takes {CORE_COLUMNS} and " if limit == CORE_COLUMNS else "InfluxDB "
        )
        yield (
            f"devices.{widest}.{key}: the measurement {measurement} needs {count:,} columns, but "
            f"{core}Cloud Serverless takes {SERVERLESS_COLUMNS} (versions 1 and 2 have no limit); "
            f"{remedy}"
        )
