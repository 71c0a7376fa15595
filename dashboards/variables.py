"""Builds the menus at the top of a dashboard.

If a menu does not have the saved value, Grafana uses its first value without a warning. So sites
and devices are listed from the configuration. InfluxDB has only those that have answered.
"""

from collections.abc import Sequence

from grafana_foundation_sdk.builders import dashboard as sdk
from grafana_foundation_sdk.models import dashboard as model

from .queries import SOURCE, SOURCE_UID

Variable = sdk.CustomVariable | sdk.QueryVariable
_ALL = model.VariableOption(text=["All"], value=["$__all"])


def data_source() -> sdk.DatasourceVariable:
    current = model.VariableOption(text="Historian", value=SOURCE_UID)
    return sdk.DatasourceVariable("datasource").label("Source").type("influxdb").current(current)


def one_of(name: str, label: str, values: Sequence[str], current: str = "") -> sdk.CustomVariable:
    """Return a menu for one value. Without `current`, the first value is selected."""
    current = current or next(iter(values), "")
    return (
        sdk.CustomVariable(name)
        .label(label)
        .values(",".join(values))
        .allow_custom_value(False)
        .current(model.VariableOption(text=current, value=current))
    )


def any_of(name: str, label: str, values: Sequence[str]) -> sdk.CustomVariable:
    """Return a menu for several values. "All" also matches unlisted values and a missing tag."""
    return one_of(name, label, values).multi(True).include_all(True).all_value(".*").current(_ALL)


def one_found(name: str, label: str, query: str, current: str = "") -> sdk.QueryVariable:
    """Return a menu for one of the values that InfluxDB has in the time range."""
    return (
        sdk.QueryVariable(name)
        .label(label)
        .datasource(SOURCE)
        .query(query)
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
        .allow_custom_value(False)
        .current(model.VariableOption(text=current, value=current))
    )


def any_found(name: str, label: str, query: str) -> sdk.QueryVariable:
    return one_found(name, label, query).multi(True).include_all(True).all_value(".*").current(_ALL)
