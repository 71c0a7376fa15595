"""Three real collectors write to one InfluxDB, and one of them has died."""

import time

import pytest

from historian.collector import Collector
from historian.config.load import load_config
from historian.model.clock import Clock
from historian.sdk import Register
from historian.testing import SimulatedLine
from tests.support.cli import historian
from tests.support.counters import at
from tests.support.grafana import View, boards_in, shown
from tests.support.influx import Influx
from tests.support.plant import device_table, meter, wait_for_more, write_config
from tests.support.waiting import wait_until

NOW = at("2026-03-10T12:00")
MINUTE, DAY = 60_000, 86_400_000
COUNTER = 'unit = "m3"\ncounter = true\nmax_rate = 1e6\n'


def collect(folder, influx, site, time_ms, used, more=""):
    """Run a site's collector, with its clock at `time_ms`, until it has counted `used`."""
    (folder := folder / site).mkdir()
    simulator = meter(words={0: 100})
    seconds = time_ms / 1000 - time.time()
    with SimulatedLine([simulator], "tcp") as line:
        output = f'[outputs.central]\ntype = "influxdb"\nurl = "{influx.url}"'
        path = write_config(folder, line.port, device_table("gas") + COUNTER + more, output)
        path.write_text(path.read_text().replace('"plant"', f'"{site}"'))
        assert historian("dashboards", folder.parent, "-c", path).code == 0
        # The second run begins by writing today's total, and so needs no wait of 30 s.
        for reading in (100 + used, None):
            clock = Clock(lambda: time.time() + seconds, is_synchronised=lambda: None)
            with Collector(load_config(path), clock):
                wait_for_more(folder, "gas", 6)
                if reading:
                    simulator.put(Register(0), reading)
                    wait_for_more(folder, "gas", 12)
                else:
                    query = f"SELECT * FROM historian_today WHERE site = '{site}' AND quantity > 0"
                    wait_until(lambda query=query: influx.query(query), "today's total")


def tables(influx, folder, now_ms):
    view = View(influx, boards_in(folder)["fleet"], now_ms)
    titles = ("Sites", "Consumption today", "Active alarms")
    return [each["fields"] for each in shown(*((view, view.panel(title)) for title in titles))]


@pytest.mark.slow
def test_the_worst_site_comes_first_and_a_dead_one_shows_no_old_figures(tmp_path):
    with Influx(tmp_path / "influx") as influx:
        collect(tmp_path, influx, "west", NOW - 10 * MINUTE, 3)
        [alone, *_] = tables(influx, tmp_path, NOW + MINUTE)
        assert (alone["Site"], alone["Condition"]) == (["west"], [0])
        fleet = boards_in(tmp_path)["fleet"]

        collect(tmp_path, influx, "east", NOW, 1)
        collect(tmp_path, influx, "north", NOW, 2, 'high = 50\nseverity = "critical"')
        assert boards_in(tmp_path)["fleet"] == fleet
        sites, today, alarms = tables(influx, tmp_path, NOW + MINUTE)
        assert sites["Site"] == ["west", "north", "east"]
        assert sites["Condition"] == [0, 1, 3]
        assert sites["Answering"] == sites["Devices"] == [None, 1, 1]
        assert sites["Alarms"] == [None, 1, 0]
        assert [each is None for each in sites["Backlog"]] == [True, False, False]
        assert [(time_ms - NOW) // MINUTE for time_ms in sites["Heartbeat"]] == [-10, 0, 0]
        overviews = [boards_in(tmp_path, site)["overview"]["uid"] for site in sites["Site"]]
        assert sites["Dashboard"] == overviews
        assert list(zip(*today.values(), strict=True)) == [
            (site, "gas", "level", used, "m³")
            for site, used in (("east", 1), ("north", 2), ("west", 3))
        ]
        assert (alarms["Site"], alarms["Alarm"]) == (["north"], ["level_high"])

        assert tables(influx, tmp_path, NOW + 13 * 60 * MINUTE)[1] == {}
        [later, *_] = tables(influx, tmp_path, NOW + 16 * DAY)
        assert (sorted(later["Site"]), later["Condition"]) == (["east", "north", "west"], [0] * 3)
