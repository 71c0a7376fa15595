"""Builds each kind of panel in a common style, in which strong colours mean abnormal states."""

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

NORMAL, GREY, RUNNING, WARNING, FAULT = "text", "#6e7b8b", "blue", "orange", "red"
TRANSPARENT = "transparent"
OK = ("OK", GREY)
SEVERITY_COLOURS = {"info": RUNNING, "warning": WARNING, "critical": FAULT}
_SEVERITIES: States = {name: (name, SEVERITY_COLOURS[name]) for name in ("warning", "critical")}
AS_TIME = {"unit": "time:YYYY-MM-DD HH:mm", "custom.width": 150, "custom.align": "left"}
"""The properties of a table column that holds times."""
_STEPS = 400
"""The number of time steps in a graph. Each step is a few pixels wide, and keeps its peaks."""


def _base(panel: _P, title: str, description: str, queries: Sequence[Query], height: int) -> _P:
    for position, query in enumerate(queries):
        query.ref_id = query.ref_id or (
            chr(ord("A") + position) if position < 26 else f"Z{position}"
        )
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
        _base(timeseries.Panel(), title, description, queries, 7)
        .max_data_points(_STEPS)
        .unit(unit)
        .legend(legend)
        .tooltip(tooltip.sort(kinds.SortOrder.NONE))
        .color_scheme(FieldColor().mode(model.FieldColorModeId.PALETTE_CLASSIC))
        .span_nulls(False)
    )


def bars(title: str, description: str, unit: str, *queries: Query) -> timeseries.Panel:
    """Return a bar chart in which each bar begins at the start of its period."""
    return (
        graph(title, description, unit, *queries)
        .draw_style(kinds.GraphDrawStyle.BARS)
        .bar_alignment(kinds.BarAlignment.AFTER)
        .show_points(kinds.VisibilityMode.NEVER)
        .fill_opacity(70)
        .line_width(0)
        .axis_soft_min(0)
    )


def tile(title: str, description: str, unit: str, query: Query) -> stat.Panel:
    """Return a tile with the last value of each series, even if that value is null."""
    return (
        _base(stat.Panel(), title, description, [query], 3)
        .unit(unit)
        .reduce_options(common.ReduceDataOptions().calcs(["last"]).values(False))
        .graph_mode(kinds.BigValueGraphMode.NONE)
        .color_mode(kinds.BigValueColorMode.VALUE)
        .text(common.VizTextDisplayOptions().value_size(24).title_size(14))
        .thresholds(steps(NORMAL))
        .no_value("No value")
    )


def state_tile(
    title: str, description: str, query: Query, states: States, unknown: str
) -> stat.Panel:
    """Return a tile that shows a state as a word. An abnormal or unknown state colours it."""
    return (
        tile(title, description, "none", query)
        .color_mode(kinds.BigValueColorMode.BACKGROUND_SOLID)
        .text(common.VizTextDisplayOptions().value_size(16))
        .mappings(mappings(states))
        .thresholds(steps(WARNING))
        .no_value(unknown)
    )


def timeline(title: str, description: str, states: States, *queries: Query) -> statetimeline.Panel:
    """Return a state timeline. If there are `states`, any other value has the warning colour."""
    others = (
        FieldColor().mode(model.FieldColorModeId.FIXED).fixed_color(WARNING if states else GREY)
    )
    return (
        _base(statetimeline.Panel(), title, description, queries, 5)
        .max_data_points(_STEPS)
        .unit("none")
        .mappings(mappings(states))
        .color_scheme(others)
        .legend(no_legend())
        .merge_values(True)
        .show_value(kinds.VisibilityMode.AUTO)
        .fill_opacity(70)
        .line_width(0)
    )


def rows(
    title: str,
    description: str,
    headings: Mapping[str, str],
    *queries: Query,
    before: Sequence[model.DataTransformerConfig] = (),
) -> table.Panel:
    """Return a table of the columns in `headings`, in that order.

    A column with an empty heading is left out, and so is `Time` unless it is listed. The
    transformations in `before` prepare the rows.
    """
    headings = {"Time": "", **headings} if "Time" not in headings else headings
    organize = step(
        "organize",
        excludeByName={name: True for name, heading in headings.items() if not heading},
        indexByName={name: position for position, name in enumerate(headings)},
        renameByName={name: heading for name, heading in headings.items() if heading},
    )
    panel = (
        _base(table.Panel(), title, description, queries, 8)
        .transformations([*before, organize])
        .thresholds(steps(NORMAL))
        .cell_height(kinds.TableCellHeight.SM)
        .min_width(80)
        # Without this, the text for an empty table would also appear in each empty cell.
        .override_by_field_type("string", properties({"noValue": " "}))
    )
    if "severity" in headings:
        panel.override_by_name(headings["severity"], coloured_text(_SEVERITIES, width=90))
    return panel


def step(name: str, *, only: str = "", **options: object) -> model.DataTransformerConfig:
    """Return a transformation. With `only`, it applies to the result of the query of that name."""
    chosen = model.MatcherConfig("byRefId", f"/{only}/") if only else None
    return model.DataTransformerConfig(name, filter_val=chosen, options=options)


def coloured_text(states: States, width: int) -> list[model.DynamicConfigValue]:
    """Return the properties that show the states in a table column as coloured text."""
    cells = {
        "custom.cellOptions": {"type": "color-text"},
        "custom.width": width,
        "custom.align": "left",
    }
    return properties({**cells, "mappings": mappings(states)})


def hide_if(panel: _P, *reducers: str) -> _P:
    """Hide each series for which one of the reducers, such as `allIsNull`, is true."""
    hidden = {"custom.hideFrom": {"legend": True, "tooltip": True, "viz": True}}
    for reducer in reducers:
        matcher = model.MatcherConfig("byValue", {"reducer": reducer, "op": "gte", "value": 0})
        panel.with_override(matcher, properties(hidden))
    return panel


def set_widths(panel: table.Panel, widths: Mapping[str, int]) -> table.Panel:
    """Set the widths of columns in pixels, by heading. The other columns share the rest."""
    for heading, width in widths.items():
        panel.override_by_name(heading, properties({"custom.width": width}))
    return panel


def no_legend() -> common.VizLegendOptions:
    return common.VizLegendOptions().show_legend(False)


def steps(base: str, *above: tuple[float, str]) -> ThresholdsConfig:
    """Return thresholds. `base` is the colour below the first value."""
    thresholds = [model.Threshold(value, colour) for value, colour in ((None, base), *above)]
    return ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(thresholds)


def limits(lows: Sequence[float], highs: Sequence[float], within: str = NORMAL) -> ThresholdsConfig:
    """Colour the values beyond the limits. Between two limits of one side, they are a warning."""
    colours = [*(FAULT, WARNING)[: len(lows)], within, *(WARNING, FAULT)[2 - len(highs) :]]
    return steps(colours[0], *zip(sorted([*lows, *highs]), colours[1:], strict=True))


def with_limits(
    panel: timeseries.Panel, lows: Sequence[float], highs: Sequence[float]
) -> timeseries.Panel:
    """Draw each limit as a dashed line, and keep it in view."""
    if lows:
        panel.axis_soft_min(min(lows))
    if highs:
        panel.axis_soft_max(max(highs))
    if lows or highs:
        dashed = common.GraphThresholdsStyleConfig().mode(kinds.GraphThresholdsStyleMode.DASHED)
        # A line has the colour of the range on its outer side, if the inner range is transparent.
        panel.thresholds(limits(lows, highs, TRANSPARENT)).thresholds_style(dashed)
    return panel


def mappings(states: States) -> list[model.ValueMapping]:
    results = {
        str(value): model.ValueMappingResult(text, colour, index=position)
        for position, (value, (text, colour)) in enumerate(states.items())
    }
    return [model.ValueMap(results)]


def properties(values: Mapping[str, object]) -> list[model.DynamicConfigValue]:
    """Return the properties for an override."""
    return [model.DynamicConfigValue(name, value) for name, value in values.items()]


def colour(name: str) -> dict[str, object]:
    return {"color": {"mode": "fixed", "fixedColor": name}}


def marked(fixed_colour: str) -> dict[str, object]:
    """Return the properties of a line in a timeline that shows every value as "Set"."""
    every_value = model.DashboardRangeMapOptions(-(2**64), 2**64, model.ValueMappingResult("Set"))
    return {"mappings": [model.RangeMap(every_value)], **colour(fixed_colour)}


def stacked() -> common.StackingConfig:
    return common.StackingConfig().mode(kinds.StackingMode.NORMAL).group("A")
