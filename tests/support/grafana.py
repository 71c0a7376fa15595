"""Grafana's part, played without a server: variables, queries, and what a panel then shows.

Queries are expanded and their answers shaped as its InfluxDB data source does. From there on the
work is done by Grafana's own library, in `grafana.cjs`.
"""

import json
import re
import subprocess
import time
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

from tests.support.peers import program

_MS = {"s": 1000, "m": 60_000, "h": 3_600_000, "d": 86_400_000}
_STEPS = ("1s", "2s", "5s", "10s", "20s", "30s", "1m", "2m", "5m", "10m", "30m", "1h", "3h", "1d")
_VARIABLE = re.compile(r"\$(\w+)|\$\{(\w+)\}|\[\[(\w+)\]\]")
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def milliseconds(duration):
    return int(duration[:-1]) * _MS[duration[-1]]


def provisioning(path):
    """One of the generated YAML files, which are a comment and JSON."""
    return json.loads(path.read_text(encoding="utf-8").partition("\n")[2])


def boards_in(folder, site="*"):
    """By the name in their UID."""
    files = sorted(folder.glob(f"dashboards/historian/{site}/*.json"))
    return {file.stem[10:-9]: json.loads(file.read_text(encoding="utf-8")) for file in files}


def panels_of(board):
    return [panel for panel in board["panels"] if panel["type"] != "row"]


def library(task, content):
    """Run a task of grafana.cjs."""
    done = subprocess.run(
        [program("node-grafana"), Path(__file__).with_suffix(".cjs"), task],
        input=json.dumps(content),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


class View:
    """A dashboard as someone has opened it. `chosen` are values picked for its variables.

    `now_ms` stands in for the server's clock too.
    """

    def __init__(self, influx, board, now_ms=None, since=None, **chosen):
        self.board, self._influx, self._now_ms = board, influx, now_ms
        self.to_ms = now_ms or time.time_ns() // 10**6
        self.from_ms = self.to_ms - milliseconds(since or board["time"]["from"][4:])
        self.options, self.values = {}, {}
        self._regexes = {"__from": str(self.from_ms), "__to": str(self.to_ms)}
        for variable in board.get("templating", {}).get("list", []):
            if variable["type"] != "datasource":
                self._choose(variable, chosen.get(variable["name"], variable["current"]["value"]))

    def panel(self, title, position=0):
        return [panel for panel in panels_of(self.board) if panel["title"] == title][position]

    def step(self, least):
        """`$__interval`, for a graph of 300 points."""
        wanted_ms = (self.to_ms - self.from_ms) / 300
        step = next((each for each in _STEPS if milliseconds(each) >= wanted_ms), _STEPS[-1])
        return max(step, least, key=milliseconds)

    def series(self, query, least_step="1s"):
        """InfluxDB's answer."""
        query = _VARIABLE.sub(self._fill, query)
        query = query.replace("$timeFilter", f"time >= {self.from_ms}ms and time <= {self.to_ms}ms")
        query = query.replace("$__interval", self.step(least_step))
        assert not _VARIABLE.search(query), query
        if self._now_ms:
            query = query.replace("now()", f"{self._now_ms}ms")
        form = urllib.parse.urlencode({"q": query, "db": "historian", "epoch": "ms"})
        try:
            with _DIRECT.open(f"{self._influx.url}/query?{form}", timeout=60) as response:
                [result] = json.load(response)["results"]
        except urllib.error.HTTPError as error:
            result = json.load(error)
        assert "error" not in result, (result, query)
        return result.get("series", [])

    def frames(self, panel):
        frames = []
        for target in panel["targets"]:
            assert target["rawQuery"] is True
            found = self.series(target["query"], panel.get("interval", "1s"))
            shape = _table if target["resultFormat"] == "table" else _time_series
            frames += [each | {"refId": target["refId"]} for each in shape(found, target)]
        return frames

    def _choose(self, variable, value):
        name = variable["name"]
        if variable["type"] == "custom":
            options = variable["query"].split(",")
        else:
            options = [row[1] for each in self.series(variable["query"]) for row in each["values"]]
            pattern = variable.get("regex", "//")[1:-1]
            options = sorted({option for option in options if re.search(pattern, option)})
        self.options[name] = options
        if value == ["$__all"]:
            self._regexes[name] = variable["allValue"]
        elif variable.get("multi"):
            self._regexes[name] = f"({'|'.join(map(re.escape, value))})"
        else:
            self.values[name] = value if value in options else next(iter(options), "")
            self._regexes[name] = re.escape(self.values[name])

    def _fill(self, found):
        return self._regexes.get(found[1] or found[2] or found[3], found[0])


def shown(*pairs):
    """What each (view, panel) displays.

    A tile gives `tiles`, each with `title`, `text`, `number` and `colour`. Any other panel gives
    `fields`: the values under each name, without the times of a graph, and their `settings`.
    """
    return library("show", [{"panel": panel, "frames": v.frames(panel)} for v, panel in pairs])


def _field(name, values, **config):
    kind = "string" if any(isinstance(value, str) for value in values) else "number"
    kind = "time" if name == "Time" else kind
    return {"name": name, "type": kind, "values": values, "config": config}


def _table(series, target):
    if not series:
        return []
    rows = [
        each.get("tags", {}) | dict(zip(["Time", *each["columns"][1:]], values, strict=True))
        for each in series
        for values in each["values"]
    ]
    fields = [_field(name, [row[name] for row in rows]) for name in rows[0]]
    for field in fields:
        if field["type"] != "time":
            field["config"]["displayNameFromDS"] = field["name"]
    return [{"name": series[0]["name"], "fields": fields}]


def _time_series(series, target):
    for each in series:
        times, *columns = map(list, zip(*each["values"], strict=True))
        tags = each.get("tags", {})
        for column, values in zip(each["columns"][1:], columns, strict=True):
            known = {"col": column} | {f"tag_{key}": value for key, value in tags.items()}
            name = re.sub(
                r"\$([\w-]+)", lambda found, known=known: known[found[1]], target["alias"]
            )
            value = _field("Value", values, displayNameFromDS=name) | {"labels": tags}
            yield {"name": name, "fields": [_field("Time", times), value]}
