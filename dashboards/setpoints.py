"""A dosing controller's setpoints, drawn beside its reading while their output is in use.

Settings are text in InfluxDB, and are written daily and on each change. InfluxQL cannot filter one
series by another, so Grafana joins each output's mode to its setpoints and filters them.
"""

from collections.abc import Sequence
from itertools import cycle

from grafana_foundation_sdk.builders import common, timeseries

from . import panels, values
from .plant import Signal
from .queries import CHOSEN, Query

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
        panel.with_target(_held(output, names))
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
    # Settings are read from a day before the range, which at the poll's pace is too many steps.
    return values.paced(panel, signals, 30)


def _held(output: str, names: Sequence[str]) -> Query:
    return Query(
        f'SELECT last("value") FROM "settings" WHERE {CHOSEN} AND "setting" =~ '
        f"/^({'|'.join(names)})$/ AND time >= ${{__from}}ms - 25h AND time <= ${{__to}}ms "
        'GROUP BY time(${__interval}), "setting" fill(previous)',
        "$tag_setting",
        output,
    )
