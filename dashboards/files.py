"""Generates and writes the files of Grafana's provisioning folder.

Every file that belongs to a site has the site's name in its path, so that several sites can share
one folder.
"""

import json
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath

from historian.model.errors import Failure

from . import general, totals
from .alerts import alert_rules
from .board import TAG, Json
from .datasource import InfluxServer
from .fleet import fleet
from .instruments import LAYOUTS
from .page import Page, any_instrument, without_bus
from .plugin_dashboard import with_plugin_panels
from .site import SiteView

_BOARDS = "dashboards/historian"
_FLEET_FOLDER = "All sites"
"""The folder of the fleet dashboard. No site can have this name, because it contains a space."""
_HEADER = "# Written by `historian dashboards`, and overwritten by its next run.\n"


def dashboards(site: SiteView, warn: Callable[[str], None]) -> Iterator[Json]:
    yield general.overview(site).to_json()
    if meters := [device for device in site.devices if device.counters]:
        yield totals.consumption(site, meters).to_json()
    yield general.events(site).to_json()
    yield general.health(site).to_json()
    for first, identical in site.identical().items():
        layout = LAYOUTS.get(first.adapter, any_instrument) if first.has_bus else without_bus
        page = Page(site, identical).lay_out(layout).to_json()
        try:
            yield with_plugin_panels(first.own_dashboard, page) if first.own_dashboard else page
        except Failure as failure:
            warn(f"{first.name} gets a generated dashboard instead of its adapter's: {failure}")
            yield page


def render(
    site: SiteView, server: InfluxServer, seen_as: PurePosixPath, warn: Callable[[str], None]
) -> dict[str, str]:
    """Return the path and the text of each file. `seen_as` is the folder's path for Grafana."""
    path = str(seen_as / _BOARDS).replace("$", "$$")
    provider = {
        "name": TAG,
        "type": "file",
        "updateIntervalSeconds": 30,
        "options": {"path": path, "foldersFromFilesStructure": True},
    }
    queried = {f"alerting/historian-{site.name}.yaml": _yaml(alert_rules(site.name))}
    for board in dashboards(site, warn):
        queried[f"{_BOARDS}/{site.name}/{board['uid']}.json"] = _json(board)
    board = fleet().to_json()
    queried[f"{_BOARDS}/{_FLEET_FOLDER}/{board['uid']}.json"] = _json(board)
    return {
        "datasources/historian.yaml": _yaml(server.provisioning()),
        "dashboards/historian.yaml": _yaml({"providers": [provider]}),
        **{name: _in_policy(text, server.policy) for name, text in queried.items()},
    }


def write(files: dict[str, str], folder: Path) -> None:
    """Write the files, and remove the site's generated dashboards that are not among them."""
    paths = {folder / name: text for name, text in files.items()}
    for path, text in paths.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        # Replace the file atomically, so that a running Grafana never reads an incomplete file.
        draft = path.with_suffix(".new")
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    for site_folder in {path.parent for path in paths if path.suffix == ".json"}:
        for stale in set(site_folder.glob(f"{TAG}-*-{'[0-9a-f]' * 8}.json")) - paths.keys():
            stale.unlink()


def _json(content: Json) -> str:
    return json.dumps(content, indent=1, ensure_ascii=False) + "\n"


def _yaml(content: Json) -> str:
    """Return the content as JSON, which is valid YAML and avoids YAML's rules for quoting."""
    return _HEADER + _json({"apiVersion": 1, **content})


def _in_policy(text: str, policy: str) -> str:
    """Add the retention policy to each query in a JSON text. The data source has no key for it."""
    if not policy:
        return text
    quoted = policy.replace("\\", "\\\\").replace('"', '\\"')
    return text.replace(' FROM \\"', json.dumps(f' FROM "{quoted}"."')[1:-1])
