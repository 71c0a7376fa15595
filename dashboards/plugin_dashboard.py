"""Reads a dashboard that a plugin supplies, and connects it to this site's devices.

The file is a dashboard that was exported from Grafana. A file that cannot be used raises a Failure.
"""

import json
from pathlib import Path
from typing import Any

from historian.files.textfile import read_text
from historian.model.errors import Failure

from .board import Json
from .queries import SOURCE

_MAX_BYTES = 5_000_000


def with_plugin_panels(path: Path, frame: Json) -> Json:
    """Return the generated dashboard `frame`, with the file's panels and additional variables."""
    try:
        own = json.loads(read_text(path, _MAX_BYTES), object_hook=_use_source)
        if not (isinstance(own["panels"], list) and own["panels"]):
            raise ValueError("it has no panels")
        variables = frame["templating"]["list"]
        taken = {variable["name"] for variable in variables}
        more = [e for e in own.get("templating", {}).get("list", []) if e["name"] not in taken]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise Failure(f"{path} is not a dashboard in Grafana's classic JSON ({error})") from None
    return frame | {"panels": own["panels"], "templating": {"list": variables + more}}


def _use_source(node: dict[str, Any]) -> dict[str, Any]:
    source = node.get("datasource")
    if isinstance(source, dict) and source.get("type") == "influxdb":
        node["datasource"] = SOURCE.to_json()
    return node
