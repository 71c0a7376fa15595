"""Fills an InfluxDB from the demo plant, and generates the demo's dashboards."""

import re
from functools import partial

from historian.store import Reader
from tests.support.cli import run_historian, start_historian
from tests.support.waiting import wait_until

ZONES = ("UTC", "Europe/Berlin")
"""Only the second has a slash in its name, which matters to the escaping of Grafana 12.4."""
_LAST_TO_ARRIVE = (
    'SELECT "factor" FROM "tables"',
    'SELECT "clock_offset" FROM "dosing"',
    'SELECT "clock_offset" FROM "flowsic600"',
    'SELECT "up" FROM "link"',
)


def fill(influx, folder):
    """Run the demo in `folder` until `influx` has every kind of row. Return the end time."""
    with start_historian("demo", "--dir", folder, "--influx", influx.url) as demo:

        def has(query):
            assert demo.poll() is None, f"The demo has ended: {demo.stderr.read()}"
            return influx.query(f"{query} LIMIT 1")

        for query in _LAST_TO_ARRIVE:
            wait_until(partial(has, query), query, 120)
        wait_until(partial(_has_every_counter, influx, folder / "data"), "consumption", 120)
        demo.terminate()
        _, log = demo.communicate(timeout=60)
        assert demo.returncode == 0, log
    with Reader(folder / "data") as reader:
        return max(event.time_ms for event in reader.events())


def provision(folder, zone):
    """Generate the dashboards of the demo in `folder` for a time zone. Return their folder."""
    name = zone.replace("/", "-")
    text = (folder / "historian.toml").read_text(encoding="utf-8")
    config = folder / f"{name}.toml"
    config.write_text(f'timezone = "{zone}"\n' + re.sub(r"(?m)^timezone\b.*", "", text), "utf-8")
    done = run_historian("dashboards", folder / name, "-c", config)
    assert done.code == 0, done.err
    return folder / name


def _has_every_counter(influx, store):
    """Rows are written a month at a time, so only a recent hour shows that a counter has all."""
    rows = influx.query(
        'SELECT last("quantity") FROM "consumption" WHERE time > now() - 121m GROUP BY *'
    )
    with Reader(store) as reader:
        counters = set(reader.counters())
    return counters <= {(row["device"], row["point"]) for row in rows if row["period"] == "hour"}
