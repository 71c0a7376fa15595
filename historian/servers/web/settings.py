"""Serves a device's settings, their latest changes and its tables, all from the store."""

from statistics import median_low

from flask import Blueprint, render_template

from historian.model.events import Event
from historian.model.queries import Selection
from historian.servers.web.arguments import device_named
from historian.servers.web.state import current_state

routes = Blueprint("settings", __name__)

_REFRESH_SECONDS = 15
_CHANGES = 5
_TABLE_ROWS = 1000


@routes.get("/ui/part/settings/<name>")
def panel(name: str) -> tuple[str, dict[str, str]]:
    state, device = current_state(), device_named(name).name
    html = state.cached(("settings", device), _REFRESH_SECONDS / 3, lambda: _render(device))
    return html, {"X-Refresh-Seconds": str(_REFRESH_SECONDS)}


def _render(device: str) -> str:
    with current_state().history() as history:
        audited = history.audited(device)

        def changes(kind: str) -> list[Event]:
            return list(history.events(Selection(device), kind, newest_first=True, limit=_CHANGES))

        setting_changes = changes("setting") if audited.settings else []
        table_changes = changes("sweep") if audited.tables else []
    # Some settings are read more often than the others, and some could not be read last time.
    times = [each.read_ms for each in audited.settings if each.read_ms]
    return render_template(
        "parts/settings.html",
        device=device,
        audited=audited,
        read_ms=median_low(times) if times else None,
        setting_changes=setting_changes,
        table_changes=table_changes,
        most_rows=_TABLE_ROWS,
    )
