"""The kinds of panel, in one calm style: colour is for what is abnormal."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

from grafana_foundation_sdk.builders import common, stat, statetimeline, table, timeseries
from grafana_foundation_sdk.builders.dashboard import FieldColor, ThresholdsConfig
from grafana_foundation_sdk.models import common as kinds
from grafana_foundation_sdk.models import dashboard as model

from .queries import SOURCE, Query
from .text import markdown, plain

Panel = timeseries.Panel | stat.Panel | table.Panel | statetimeline.Panel
_P = TypeVar("_P", timeseries.Panel, stat.Panel, table.Panel, statetimeline.Panel)

States = Mapping[int | str, tuple[str, str]]
"""For each value, its text and its colour."""

NORMAL, QUIET, RUNNING, WARNING, FAULT = "text", "#6e7b8b", "blue", "orange", "red"
OK = ("OK", QUIET)
_SEVERITIES: States = {"warning": ("warning", WARNING), "critical": ("critical", FAULT)}


def _base(panel: _P, title: str, description: str, queries: Sequence[Query], height: int) -> _P:
    for position, query in enumerate(queries):
        query.ref_id = chr(ord("A") + position)
    panel.title(plain(title)).description(markdown(description))
    return panel.datasource(SOURCE).targets(list(queries)).height(height)


def graph(title: str, description: str, unit: str, *queries: Query) -> timeseries.Panel:
    legend = (
        common.VizLegendOptions()
        .show_legend(True)
        .display_mode(kinds.LegendDisplayMode.LIST)
        .placement(kinds.LegendPlacement.BOTTOM)
    )
    tooltip = common.VizTooltipOptions().mode(kinds.TooltipDisplayMode.MULTI)
    return (
        _base(timeseries.Panel(), title, description, queries, 8)
        .unit(unit)
        .legend(legend)
        .tooltip(tooltip.sort(kinds.SortOrder.NONE))
        .color_scheme(FieldColor().mode(model.FieldColorModeId.PALETTE_CLASSIC))
        .span_nulls(False)
    )


def bars(title: str, description: str, unit: str, *queries: Query) -> timeseries.Panel:
    """Each bar begins at its period's start."""
    return (
        graph(title, description, unit, *queries)
        .draw_style(kinds.GraphDrawStyle.BARS)
        .bar_alignment(kinds.BarAlignment.AFTER)
        .show_points(kinds.VisibilityMode.NEVER)
        .fill_opacity(60)
        .axis_soft_min(0)
    )


def tile(title: str, description: str, unit: str, query: Query) -> stat.Panel:
    """The last value of each series, or each row of a table. A null is never passed over."""
    last = common.ReduceDataOptions().calcs(["last"]).values(not query.alias)
    return (
        _base(stat.Panel(), title, description, [query], 4)
        .unit(unit)
        .reduce_options(last)
        .graph_mode(kinds.BigValueGraphMode.NONE)
        .color_mode(kinds.BigValueColorMode.VALUE)
        .thresholds(steps(NORMAL))
        .no_value("No value")
    )


def timeline(title: str, description: str, states: States, query: Query) -> statetimeline.Panel:
    """A value that is not among the `states` stands out, unless there are none."""
    others = (
        FieldColor().mode(model.FieldColorModeId.FIXED).fixed_color(WARNING if states else QUIET)
    )
    return (
        _base(statetimeline.Panel(), title, description, [query], 8)
        .unit("none")
        .mappings(mappings(states))
        .color_scheme(others)
        .merge_values(True)
        .show_value(kinds.VisibilityMode.AUTO)
        .fill_opacity(70)
        .line_width(0)
    )


def rows(title: str, description: str, query: Query, headings: Mapping[str, str]) -> table.Panel:
    """A table of the columns in `headings`, in that order. `Time` is left out unless named."""
    organize = {
        "excludeByName": {} if "Time" in headings else {"Time": True},
        "indexByName": {name: position for position, name in enumerate(headings)},
        "renameByName": dict(headings),
    }
    panel = (
        _base(table.Panel(), title, description, [query], 8)
        .with_transformation(model.DataTransformerConfig("organize", options=organize))
        .thresholds(steps(NORMAL))
        .filterable(True)
    )
    if "severity" in headings:
        coloured = {"custom.cellOptions": {"type": "color-text"}, "mappings": mappings(_SEVERITIES)}
        panel.override_by_name(headings["severity"], properties(coloured))
    return panel


def steps(base: str, *above: tuple[float, str]) -> ThresholdsConfig:
    """`base` is the colour below the first of the values."""
    thresholds = [model.Threshold(value, colour) for value, colour in ((None, base), *above)]
    return ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(thresholds)


def limits(low: float | None, high: float | None) -> ThresholdsConfig:
    above = [(at, colour) for at, colour in ((low, NORMAL), (high, FAULT)) if at is not None]
    return steps(NORMAL if low is None else FAULT, *above)


def with_limits(panel: timeseries.Panel, low: float | None, high: float | None) -> timeseries.Panel:
    """Draw each limit as a dashed line, and keep it in view."""
    if low is not None:
        panel.axis_soft_min(low)
    if high is not None:
        panel.axis_soft_max(high)
    if (low, high) != (None, None):
        dashed = common.GraphThresholdsStyleConfig().mode(kinds.GraphThresholdsStyleMode.DASHED)
        panel.thresholds(limits(low, high)).thresholds_style(dashed)
    return panel


def mappings(states: States) -> list[model.ValueMapping]:
    results = {
        str(value): model.ValueMappingResult(text, colour, index=position)
        for position, (value, (text, colour)) in enumerate(states.items())
    }
    return [model.ValueMap(results)]


def properties(values: Mapping[str, object]) -> list[model.DynamicConfigValue]:
    """The body of an override."""
    return [model.DynamicConfigValue(name, value) for name, value in values.items()]


def colour(name: str) -> dict[str, object]:
    return {"color": {"mode": "fixed", "fixedColor": name}}


def stacked() -> common.StackingConfig:
    return common.StackingConfig().mode(kinds.StackingMode.NORMAL).group("A")
