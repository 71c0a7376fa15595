"""Draws a dosing controller's setpoints beside its reading, while their output is in use.

Settings are text in InfluxDB, and are written daily and on each change. InfluxQL cannot filter one
series by another. So Grafana joins each output's mode to its setpoints, and filters them.
"""

from collections.abc import Sequence
from itertools import cycle

from grafana_foundation_sdk.builders import common, timeseries

from . import panels, values
from .queries import CHOSEN, Query
from .site import Signal

_COLOURS = ("green", "purple", "yellow", "super-light-blue")
_DASHED: dict[str, object] = {
    "custom.lineStyle": {"fill": "dash", "dash": [10, 10]},
    "custom.lineInterpolation": "stepAfter",
    "custom.showPoints": "never",
}


def draw(
    panel: timeseries.Panel, signals: Sequence[Signal], outputs: Sequence[str]
) -> timeseries.Panel:
    for output, colour in zip(outputs, cycle(_COLOURS)):
        mode, *setpoints = names = [f"{output}_{e}" for e in ("mode", "setpoint1", "setpoint2")]
        panel.with_target(_settings_over_time(output, names))
        # A null must not reach the conversion, which would make it a zero.
        unused = [{"fieldName": name, "config": {"id": "isNull"}} for name in names]
        disabled = {"id": "equal", "options": {"value": "disabled"}}
        unused.append({"fieldName": mode, "config": disabled})
        numbers = [{"targetField": name, "destinationType": "number"} for name in setpoints]
        for step in (
            panels.step("joinByField", only=output, mode="outer"),
            panels.step("filterByValue", only=output, type="exclude", match="any", filters=unused),
            panels.step("organize", only=output, excludeByName={mode: True}),
            panels.step("convertFieldType", only=output, conversions=numbers),
        ):
            panel.with_transformation(step)
        style = panels.properties(_DASHED | panels.colour(colour))
        panel.override_by_regexp(f"/^{output}_setpoint/", style)
    panels.hide_if(panel, "allIsNull")
    panel.legend(common.VizLegendOptions().show_legend(True)).height(8)
    # The query starts a day before the time range. Steps as short as a poll would be too many.
    return values.set_step(panel, signals, 30)


def _settings_over_time(output: str, names: Sequence[str]) -> Query:
    return Query(
        f'SELECT last("value") FROM "settings" WHERE {CHOSEN} AND "setting" =~ '
        f"/^({'|'.join(names)})$/ AND time >= ${{__from}}ms - 25h AND time <= ${{__to}}ms "
        'GROUP BY time(${__interval}), "setting" fill(previous)',
        "$tag_setting",
        output,
    )
