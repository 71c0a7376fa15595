"""Two collectors, whose devices have the same name, and one InfluxDB."""

from contextlib import ExitStack

import pytest

from historian.sdk import Register
from historian.store import Reader
from historian.testing import RegisterSimulator, SimulatedLine
from tests.support.cli import historian, start_historian
from tests.support.configs import plant
from tests.support.grafana import boards_in, panels_of, run_query
from tests.support.influx import Influx
from tests.support.waiting import wait_until

FLOWS = {"north": 111, "north-2": 222}


@pytest.mark.slow
def test_two_sites_stay_apart_in_one_database_and_one_grafana(tmp_path):
    with ExitStack() as stack:
        influx = stack.enter_context(Influx(tmp_path / "influx"))
        collectors = []
        for site, flow in FLOWS.items():
            simulator = RegisterSimulator(1)
            simulator.put(Register(0), flow)
            line = stack.enter_context(SimulatedLine([simulator], "tcp"))
            output = f'[outputs.central]\ntype = "influxdb"\nurl = "{influx.url}"'
            top = f'[storage]\npath = "{site}"'
            text = plant(top=top, port=line.port, device='interval = "100ms"', point=output)
            file = tmp_path / f"{site}.toml"
            file.write_text(text.replace('"plant"', f'"{site}"'))
            collectors.append(stack.enter_context(start_historian("run", "-c", file)))
            assert historian("dashboards", tmp_path / "grafana", "-c", file).code == 0
        wait_until(lambda: {row["site"] for row in influx.rows("link")} == set(FLOWS))
        for collector in collectors:
            collector.terminate()
        assert [collector.wait(60) for collector in collectors] == [0, 0]

        rows, boards = influx.rows("modbus"), {}
        for site, flow in FLOWS.items():
            with Reader(tmp_path / site) as reader:
                stored = [(each.time_ms, flow) for each in reader.samples() if each.value]
            sent = [(row["time"] // 10**6, row["flow"]) for row in rows if row["site"] == site]
            assert sent == stored
            boards[site] = boards_in(tmp_path / "grafana", site)["overview"]

        now_ms = rows[-1]["time"] // 10**6
        for own_site, board in boards.items():
            [variable] = [each for each in board["templating"]["list"] if each["name"] == "site"]
            assert variable["current"]["value"] == own_site
            tile = next(panel for panel in panels_of(board) if panel["title"] == "Flow")
            for site, flow in FLOWS.items():
                [row] = run_query(influx, tile["targets"][0]["query"], now_ms, site=site)
                assert flow in row.values()
    assert boards["north"]["uid"] != boards["north-2"]["uid"]
