"""Grafana's provisioning folder.

Whatever belongs to a site has the site in its path, so that many can share one folder.
"""

import json
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath

from historian.model.errors import Failure

from . import general, totals
from .alerts import alert_rules
from .board import TAG, Json
from .fleet import fleet
from .instruments import LAYOUTS
from .own import adopt
from .page import Page, any_instrument
from .plant import Plant
from .source import Server

_BOARDS = "dashboards/historian"
_FLEET_FOLDER = "All sites"
"""No site can have this name."""
_HEADER = "# Written by `historian dashboards`, and overwritten by its next run.\n"


def dashboards(plant: Plant, warn: Callable[[str], None]) -> Iterator[Json]:
    yield general.overview(plant).to_json()
    if meters := [device for device in plant.devices if device.counters]:
        yield totals.consumption(plant, meters).to_json()
    yield general.events(plant).to_json()
    yield general.health(plant).to_json()
    for first, alike in plant.alike().items():
        page = Page(plant, alike).lay_out(LAYOUTS.get(first.adapter, any_instrument)).to_json()
        try:
            yield adopt(first.own_dashboard, page) if first.own_dashboard else page
        except Failure as failure:
            warn(f"{first.name} gets a dashboard from its points, not its adapter's: {failure}")
            yield page


def render(
    plant: Plant, server: Server, seen_as: PurePosixPath, warn: Callable[[str], None]
) -> dict[str, str]:
    """Each file's path and text. `seen_as` is the folder's path where Grafana runs."""
    path = str(seen_as / _BOARDS).replace("$", "$$")
    provider = {
        "name": TAG,
        "type": "file",
        "updateIntervalSeconds": 30,
        "options": {"path": path, "foldersFromFilesStructure": True},
    }
    queried = {f"alerting/historian-{plant.site}.yaml": _yaml(alert_rules(plant.site))}
    for board in dashboards(plant, warn):
        queried[f"{_BOARDS}/{plant.site}/{board['uid']}.json"] = _json(board)
    board = fleet().to_json()
    queried[f"{_BOARDS}/{_FLEET_FOLDER}/{board['uid']}.json"] = _json(board)
    return {
        "datasources/historian.yaml": _yaml(server.provisioning()),
        "dashboards/historian.yaml": _yaml({"providers": [provider]}),
        **{name: _in_policy(text, server.policy) for name, text in queried.items()},
    }


def write(files: dict[str, str], folder: Path) -> None:
    """Also removes the site's generated dashboards that are no longer among `files`."""
    paths = {folder / name: text for name, text in files.items()}
    for path, text in paths.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        # A running Grafana must not find half a file.
        draft = path.with_suffix(".new")
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    for site in {path.parent for path in paths if path.suffix == ".json"}:
        for stale in set(site.glob(f"{TAG}-*-{'[0-9a-f]' * 8}.json")) - paths.keys():
            stale.unlink()


def _json(content: Json) -> str:
    return json.dumps(content, indent=1, ensure_ascii=False) + "\n"


def _yaml(content: Json) -> str:
    """JSON is YAML, and needs no rules about what to quote."""
    return _HEADER + _json({"apiVersion": 1, **content})


def _in_policy(text: str, policy: str) -> str:
    """Name the retention policy in each query of a JSON text: the data source has no key for it."""
    if not policy:
        return text
    quoted = policy.replace("\\", "\\\\").replace('"', '\\"')
    return text.replace(' FROM \\"', json.dumps(f' FROM "{quoted}"."')[1:-1])
