"""Builds the parts that every dashboard has: the UID, menus, links, annotations and grid.

Panels in the grid never overlap.
"""

import json
from collections.abc import Sequence
from typing import Any

from grafana_foundation_sdk.builders import dashboard as sdk
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as model

from historian.model.names import dashboard_uid

from . import variables
from .panels import FAULT, RUNNING, Panel
from .queries import SOURCE, EventMarks
from .site import DeviceView, SiteView
from .text import plain

Json = dict[str, Any]
TAG = "historian"
FLEET_UID = dashboard_uid("", "fleet")
_GRID_WIDTH = 24
_CHANGE_KINDS = "setting|write|counter|manual|clock|seal|shelf"
_ANNOTATIONS = (
    ("Warnings", FAULT, "\"severity\" != 'info'"),
    ("Changes", RUNNING, f'"severity" = \'info\' AND "kind" =~ /^({_CHANGE_KINDS})$/'),
)


def device_uid(site: str, first: DeviceView) -> str:
    return dashboard_uid(site, first.name, "device")


class Board:
    def __init__(self, uid: str, title: str, since: str) -> None:
        self.dashboard = (
            sdk.Dashboard(plain(title))
            .uid(uid)
            .tags([TAG])
            .time(f"now-{since}", "now")
            .refresh("1m")
            .tooltip(model.DashboardCursorSync.CROSSHAIR)
            .with_variable(variables.data_source())
        )
        self._panels: list[Json] = []
        self._section = self._panels
        """The list that gets new panels.

        Grafana keeps a collapsed section's panels in its heading.
        """
        self._heading: Json | None = None
        self._last_id = self._y = 0

    def heading(self, title: str, *, folded: bool = False) -> None:
        """Begin a section. If no panel is added to it, the section is left out."""
        self._heading = {"type": "row", "title": plain(title), "collapsed": folded, "panels": []}

    def add(self, *panels: Panel, across: int = 4, widths: Sequence[int] = ()) -> None:
        """Lay the panels out in lines that fill the width, with at most `across` in each.

        `widths` puts them in one line, with these shares of the grid's 24 columns.
        """
        if panels and self._heading:
            if self._section is not self._panels:
                self._y = self._panels[-1]["gridPos"]["y"] + 1
            self._section = self._panels
            self._place([self._heading], [_GRID_WIDTH], 1)
            if self._heading["collapsed"]:
                self._section = self._heading["panels"]
            self._heading = None
        lines = -(-len(panels) // (len(widths) or across))
        for number in range(lines):
            start, end = (-(-len(panels) * each // lines) for each in (number, number + 1))
            line = [_to_json(panel.build()) for panel in panels[start:end]]
            height = max(panel["gridPos"]["h"] for panel in line)
            self._place(line, widths or _even_widths(len(line)), height)

    def to_json(self) -> Json:
        dashboard = _to_json(self.dashboard.build())
        # The SDK adds defaults that Grafana's schema does not have here.
        for variable in dashboard["templating"]["list"]:
            for key in ("auto", "auto_min", "auto_count"):
                variable.pop(key, None)
        dashboard["annotations"].setdefault("list", [])
        return dashboard | {"panels": self._panels}

    def _place(self, line: list[Json], widths: Sequence[int], height: int) -> None:
        x = 0
        for panel, width in zip(line, widths, strict=True):
            self._last_id += 1
            panel.update(id=self._last_id, gridPos={"x": x, "y": self._y, "w": width, "h": height})
            panel.get("options", {}).pop("footer", None)
            self._section.append(panel)
            x += width
        self._y += height


class SiteBoard(Board):
    """A dashboard of one site. With `marks`, its graphs show events on the time axis."""

    def __init__(
        self,
        site: SiteView,
        uid: str,
        title: str,
        *menus: variables.Variable,
        since: str,
        marks: bool = True,
    ) -> None:
        super().__init__(uid, title, since)
        site_tag = f"site:{site.name}"
        others = sdk.DashboardLink("Dashboards").type(model.DashboardLinkType.DASHBOARDS)
        fleet = sdk.DashboardLink("Fleet").type(model.DashboardLinkType.LINK).url(f"/d/{FLEET_UID}")
        self.dashboard.tags([TAG, site_tag]).timezone(site.timezone)
        self.dashboard.link(others.tags([site_tag]).as_dropdown(True)).link(fleet)
        for menu in (variables.one_of("site", "Site", [site.name]), *menus):
            self.dashboard.with_variable(menu)
        for name, colour, condition in _ANNOTATIONS if marks else ():
            mark = sdk.AnnotationQuery().name(name).datasource(SOURCE).icon_color(colour)
            self.dashboard.annotation(mark.enable(True).target(EventMarks(condition)))


def _even_widths(count: int) -> list[int]:
    """Divide the grid evenly. If the widths cannot all be equal, the first ones are narrower."""
    return [(_GRID_WIDTH + position) // count for position in range(count)]


def _to_json(built: object) -> Json:
    content: Json = json.loads(JSONEncoder().encode(built), object_hook=_without_menu_placement)
    return content


def _without_menu_placement(node: Json) -> Json:
    """Remove the SDK's default placement, which hides links and annotations behind a button."""
    if node.get("placement") == "inControlsMenu":
        del node["placement"]
    return node
