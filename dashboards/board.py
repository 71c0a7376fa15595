"""What every dashboard has: its UID, variables, annotations and a grid without overlaps."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

from grafana_foundation_sdk.builders import dashboard as sdk
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as model

from . import queries
from .panels import FAULT, RUNNING, Panel
from .plant import Device, Plant
from .queries import SOURCE, EventMarks
from .text import plain

Json = dict[str, Any]
TAG = "historian"
_GRID_WIDTH = 24
_ANNOTATIONS = (
    ("Warnings", FAULT, "\"severity\" != 'info'"),
    ("Changes", RUNNING, '"severity" = \'info\' AND "kind" =~ /^(setting|write|counter|clock)$/'),
)


def uid(site: str, name: str, kind: str = "general") -> str:
    """The same in every version, and within Grafana's 40 characters however long the names are."""
    digest = hashlib.sha256(f"{site}/{kind}/{name}".encode()).hexdigest()
    return f"{TAG}-{name[:21].lower()}-{digest[:8]}"


def device_uid(site: str, first: Device) -> str:
    return uid(site, first.name, "device")


def choice(name: str, label: str, query: str, current: str = "") -> sdk.QueryVariable:
    """A variable with one value. Without `current`, Grafana takes the first."""
    return (
        sdk.QueryVariable(name)
        .label(label)
        .datasource(SOURCE)
        .query(query)
        .refresh(model.VariableRefresh.ON_DASHBOARD_LOAD)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
        .allow_custom_value(False)
        .current(model.VariableOption(text=current, value=current))
    )


def one_device(names: Sequence[str]) -> sdk.QueryVariable:
    query = queries.tag_values("points", "device", queries.SITE)
    return choice("device", "Device", query, names[0]).regex(f"/^({'|'.join(names)})$/")


def any_devices() -> sdk.QueryVariable:
    return any_of("device", "Device", queries.tag_values("points", "device", queries.SITE))


def any_of(name: str, label: str, query: str) -> sdk.QueryVariable:
    """A variable with several values. "All" also matches rows that lack the tag."""
    everything = model.VariableOption(text=["All"], value=["$__all"])
    variable = choice(name, label, query).multi(True).include_all(True)
    return variable.all_value(".*").current(everything)


class Board:
    def __init__(
        self,
        plant: Plant,
        uid: str,
        title: str,
        *variables: sdk.QueryVariable | sdk.CustomVariable,
        since: str = "24h",
    ) -> None:
        source = model.VariableOption(text="Historian", value=queries.SOURCE_UID)
        tags = [TAG, f"site:{plant.site}"]
        menu = sdk.DashboardLink("Dashboards").type(model.DashboardLinkType.DASHBOARDS)
        self._panels = 0
        self._heading = ""
        self._dashboard = (
            sdk.Dashboard(plain(title))
            .uid(uid)
            .tags(tags)
            .timezone(plant.timezone)
            .time(f"now-{since}", "now")
            .refresh("1m")
            .tooltip(model.DashboardCursorSync.CROSSHAIR)
            .link(menu.tags(tags[1:]).as_dropdown(True))
            .with_variable(
                sdk.DatasourceVariable("datasource")
                .label("Source")
                .type("influxdb")
                .current(source)
            )
            .with_variable(choice("site", "Site", queries.tag_values("points", "site"), plant.site))
        )
        for variable in variables:
            self._dashboard.with_variable(variable)
        for name, colour, condition in _ANNOTATIONS:
            marks = sdk.AnnotationQuery().name(name).datasource(SOURCE).icon_color(colour)
            self._dashboard.annotation(marks.enable(True).target(EventMarks(condition)))

    def heading(self, title: str) -> None:
        """Begin a section. One that gets no panel is left out."""
        self._heading = title

    def add(self, *panels: Panel, across: int = 4) -> None:
        """Lay the panels out in lines of at most `across`, each of which fills the width."""
        if panels and self._heading:
            self._dashboard.with_row(sdk.Row(plain(self._heading)).id(self._next_id()))
            self._heading = ""
        for start in range(0, len(panels), across):
            line = panels[start : start + across]
            for panel in line:
                self._dashboard.with_panel(panel.id(self._next_id()).span(_GRID_WIDTH // len(line)))

    def to_json(self) -> Json:
        dashboard: Json = json.loads(JSONEncoder().encode(self._dashboard.build()))
        # The SDK adds defaults that Grafana's schema does not have in these places.
        for panel in dashboard["panels"]:
            panel.get("options", {}).pop("footer", None)
        for variable in dashboard["templating"]["list"]:
            for key in ("auto", "auto_min", "auto_count"):
                variable.pop(key, None)
        return dashboard

    def _next_id(self) -> int:
        self._panels += 1
        return self._panels
