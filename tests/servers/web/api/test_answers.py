"""The API gives the rows and the errors of the commands."""

import io
import re
from datetime import datetime
from types import SimpleNamespace
from urllib.request import urlopen

import pytest
from openpyxl import load_workbook

from historian.history.report import report_keys
from historian.model.queries import Rows, Selection
from historian.servers.web.api import stored
from historian.servers.web.api.arguments import in_api_words
from historian.servers.web.api.routes import ROUTES
from tests.support.api import command, error, rows
from tests.support.commands import commands, flags
from tests.support.waiting import wait_until
from tests.support.web import HOSTILE, HOSTILE_UNIT

SAME_ROWS = {
    "samples?device=water": "query water",
    "samples?point=water.pump&point=water.flow&from=-2h": "query water.pump water.flow --from -2h",
    "samples?point=water.pump&point=water.flow&wide=True": "query water.pump water.flow --wide",
    "samples?point=water.flow&to=yesterday&every=day&agg=min,max&agg=outside": (
        "query water.flow --to yesterday --every day --agg min,max --agg outside"
    ),
    "samples?point=logger.p3&every=1h&between=06:00-05:30&to=-2h": (
        "query logger.p3 --every 1h --between 06:00-05:30 --to -2h"
    ),
    "report?point=water.volume_sum": "report water volume_sum",
    "report?point=water.volume_sum_delta&by=hour&from=yesterday&to=today": (
        "report water volume_sum --by hour --from yesterday --to today"
    ),
    "events?device=meter&kind=setting": "events meter --kind setting",
    "gaps?device=logger": "gaps logger",
    "alarms": "alarms",
}
SAME_ERRORS = {
    "samples?device=watr": "query watr",
    "samples?point=water.flw": "query water.flw",
    "samples?from=soon": "query --from soon",
    "samples?from=2026-03&to=2026-02": "query --from 2026-03 --to 2026-02",
    "samples?agg=min": "query --agg min",
    "samples?every=1h&agg=median": "query --every 1h --agg median",
    "samples?every=often": "query --every often",
    "samples?between=night": "query --between night",
    "samples?point=water.pump&every=1h&agg=outside": "query water.pump --every 1h --agg outside",
    "report?point=water.flow": "report water flow",
    "report?point=water.volume_sum&by=hour&from=1990&to=2900": (
        "report water volume_sum --by hour --from 1990 --to 2900"
    ),
    "events?device=watr": "events watr",
    "gaps?device=watr": "gaps watr",
}


def download(plant, address):
    with urlopen(f"{plant.url}api/v1/{address}", timeout=60) as reply:
        return reply.headers, reply.read()


@pytest.mark.parametrize("address", SAME_ROWS)
def test_rows_are_those_of_the_command(plant, address):
    printed = wait_until(lambda: command(plant, f"{SAME_ROWS[address]} --format jsonl").jsonl())
    answered = rows(plant, address)
    assert answered == printed
    assert list(answered[0]) == list(printed[0])


@pytest.mark.parametrize("address", SAME_ERRORS)
def test_errors_are_those_of_the_command(plant, address):
    printed = command(plant, SAME_ERRORS[address])
    assert printed.code == 2
    assert f"Error: {error(plant, address)}" == in_api_words(" ".join(printed.err.split()))


@pytest.mark.parametrize("name", ["samples", "report", "events", "gaps", "alarms", "status"])
def test_every_option_of_the_command_is_an_argument(name):
    options = flags(commands()["query" if name == "samples" else name])
    arguments = {f"--{each.name}" for each in ROUTES[name].arguments}
    assert arguments - {"--device", "--point"} == options - {"-c", "--config", "--file"}


def test_errors_name_arguments_and_not_options(plant):
    assert error(plant, "samples?agg=min") == (
        "`agg=min` needs the length of a bucket, such as `every=1h`."
    )
    assert "`historian query --every`" in error(plant, "report?point=water.flow")
    assert '"--to"' in error(plant, "samples?device=--to")


def test_status_has_the_rows_of_the_command(plant):
    def steady(found):
        return [(list(row), row["kind"], row["name"], row["state"]) for row in found]

    assert steady(rows(plant, "status")) == steady(command(plant, "status --format jsonl").jsonl())


def test_points_are_described(plant):
    flow, volume = rows(plant, "points?device=meter")
    assert flow == {
        "device": "meter",
        "point": "flow",
        "unit": HOSTILE_UNIT,
        "description": HOSTILE,
        "counter": False,
        "low": None,
        "high": 100,
        "low_low": None,
        "high_high": None,
    }
    assert volume["counter"] is True
    assert {row["device"] for row in rows(plant, "points")} == {"meter", "water"}


def test_latest_has_a_row_for_each_point_in_the_order_asked(plant):
    pump, unused, flow = rows(plant, "latest?point=water.pump&point=water.unused&point=meter.flow")
    assert [pump] == rows(plant, "samples?point=water.pump")
    assert pump["state"] == "running"
    assert (unused["value"], unused["quality"], unused["reason"]) == (None, "bad", "no_sample")
    assert (flow["value"], flow["quality"]) == (42.5, "good")


def test_a_report_can_have_several_counters(plant):
    water, meter = "point=water.volume_sum", "point=meter.volume"
    period = "report?from=2020-01-01&to=2020-01-03"
    both = rows(plant, f"{period}&{water}&{meter}&{water}")
    assert both == rows(plant, f"{period}&{water}") + rows(plant, f"{period}&{meter}")
    assert [row["device"] for row in both] == ["water", "water", "meter", "meter"]


def test_counters_with_different_companions_keep_their_own_figures():
    def report(counter, _):
        keys = report_keys(companions[counter.points[0]])
        return Rows(keys, [[f"{key} of {counter.points[0]}" for key in keys]], tuple, str)

    companions = {"plain": None, "forward": "forward_error", "reverse": "reverse_error"}
    history = SimpleNamespace(
        select_counter=lambda device, point, *_: Selection(device, [point]), report=report
    )
    asked = {"point": [f"gas.{each}" for each in companions], "from": None, "to": None, "by": "day"}
    answer = stored.report(history, asked)
    assert answer.keys == [*report_keys(None), "forward_error", "reverse_error"]
    for (point, companion), cells in zip(companions.items(), answer.cells(), strict=True):
        own = report_keys(companion)
        assert list(cells) == [f"{key} of {point}" if key in own else None for key in answer.keys]


def test_no_rows_are_an_empty_array_or_only_a_heading(plant):
    assert rows(plant, "samples?to=2001") == []
    assert download(plant, "gaps?device=water&to=2001&format=csv")[1].decode("utf-8-sig") == (
        "start,end,reason,points\n"
    )


def test_the_plus_of_an_offset_needs_no_escape(plant):
    first = rows(plant, "samples?point=water.flow")[1]
    assert "+05:30" in first["time"]
    assert rows(plant, f"samples?point=water.flow&from={first['time']}")[0] == first


def test_a_long_csv_has_the_bytes_of_the_commands_file(plant, tmp_path):
    command(plant, f"query logger p1 p2 p3 --file {tmp_path}/a.csv")
    points = "point=logger.p1&point=logger.p2&point=logger.p3"
    headers, body = download(plant, f"samples?{points}&format=csv")
    assert body == (tmp_path / "a.csv").read_bytes()
    assert headers["Transfer-Encoding"] == "chunked"
    assert headers["Content-Type"] == "text/csv; charset=utf-8"
    assert headers["Content-Disposition"] == 'attachment; filename="samples.csv"'


@pytest.mark.parametrize("address", ["samples?point=meter.flow&", "latest?point=meter.flow&"])
def test_a_workbook_has_dates_numbers_and_text(plant, address):
    sheet = load_workbook(io.BytesIO(download(plant, f"{address}format=xlsx")[1])).active
    time, _, _, value, unit, *_ = sheet[2]
    assert isinstance(time.value, datetime)
    assert (value.value, unit.value, unit.data_type) == (42.5, HOSTILE_UNIT, "s")


@pytest.mark.parametrize("name", ["points", "alarms", "status"])
def test_live_rows_are_workbooks_too(plant, name):
    sheet = load_workbook(io.BytesIO(download(plant, f"{name}?format=xlsx")[1])).active
    keys = list(ROUTES[name].keys)
    assert [cell.value for cell in sheet[1]][: len(keys)] == keys


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("samples?evry=1h", 'no argument "evry"; did you mean "every"'),
        ("samples?from=", "`from` is empty"),
        ("samples?from=today&from=today", "`from` is given 2 times"),
        ("samples?point=flow", "Write one DEVICE.POINT"),
        ("samples?point=water.flow,water.pump", "repeat the argument"),
        ("samples?device=water&point=water.flow", "either `device` or `point`"),
        ("samples?device=water.flow", 'no device "water.flow"'),
        ("samples?device=%ff%00", "no device"),
        ("samples?wide=yes", '`wide` cannot be "yes"'),
        ("samples?format=pdf", "choose from json, csv, xlsx"),
        ("report", "`point` is missing"),
        ("gaps", "`device` is missing"),
        ("latest?point=water.flw", 'did you mean "flow"'),
        ("points?device=watr&format=xlsx", 'did you mean "water"'),
    ],
)
def test_a_mistake_is_refused_with_its_cause(plant, address, cause):
    assert cause in error(plant, address)


def test_other_addresses_and_methods_get_json(plant):
    assert 'did you mean "samples"' in error(plant, "sample", 404)
    assert re.search("points, latest, .* openapi.json", error(plant, "", 404))
    assert "Use GET" in error(plant, "samples", 405, method="POST")
    assert "name" in error(plant, "points", 421, Host="other.example")
    assert "Other sites" in error(plant, "points", 403, Sec_Fetch_Site="cross-site")
    assert "Too Large" in error(plant, "points?device=" + "x" * 33_000, 431)


def test_the_description_has_the_keys_of_the_rows(plant):
    paths = rows(plant, "openapi.json")["paths"]
    arguments = {
        "samples": "?point=water.flow&every=day",
        "report": "?point=water.volume_sum",
        "gaps": "?device=logger",
    }
    for name in ROUTES:
        content = paths[f"/api/v1/{name}"]["get"]["responses"]["200"]["content"]
        described = content["application/json"]["schema"]["items"]["properties"]
        assert set(rows(plant, name + arguments.get(name, ""))[0]) == set(described)
