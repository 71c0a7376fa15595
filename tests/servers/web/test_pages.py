import re
from datetime import datetime
from html import unescape
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from prometheus_client.parser import text_string_to_metric_families

from historian.history.stored import StoredHistory
from historian.model.errors import Failure
from tests.support.waiting import wait_until
from tests.support.web import HOSTILE, HOSTILE_UNIT, running_plant

DOCS = Path(__file__).parents[3] / "docs" / "live-page.md"


def metrics(plant):
    families = text_string_to_metric_families(plant.get("/metrics").body)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_every_link_works_and_hostile_text_stays_text(plant):
    plant.wait_for("/ui/part/consumption/meter/volume", "Difference")
    seen, waiting, text = set(), ["/"], ""
    while waiting:
        path = waiting.pop()
        combined = path.count("=") > 1 + path.startswith("/ui/part")
        if path in seen or combined or re.search("xlsx|end=|on=", path):
            continue
        seen.add(path)
        reply = plant.get(path)
        assert reply.status == 200, path
        if reply.headers.get_content_type() == "text/html":
            assert not re.search("<img src=x|<i>|\u202e|\x1b", reply.body), path
            text += reply.text
            waiting += map(unescape, re.findall(r'(?:href|src)="(/[^"]*)"', reply.body))
    assert len(seen) > 25
    assert f"42.5 {HOSTILE_UNIT}" in text
    assert f"{HOSTILE}\\u202e\\x1b by {HOSTILE}" in text


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/ui/device/other", 404),
        ("/ui/device/meter?point=<i>", 404),
        ("/ui/device/meter?from=<i>", 200),
        ("/ui/device/meter?end=0&on=1972-01-01&per=month&range=1y", 200),
        ("/ui/device/meter?end=32503680000000&name=x&_external=1&_anchor=x", 200),
        ("/ui/trend?point=<i>&from=<i>", 200),
        ("/ui/trend/window?point=meter.flow&from=-" + "9" * 5000 + "d", 400),
        ("/ui/trend/steps.csv?point=meter.other", 404),
        ("/ui/part/consumption/meter/flow", 404),
        ("/ui/part/events?rows=101", 400),
        ("/ui/part/events?page=201", 400),
        ("/ui/events?device=%00%ff<i>", 200),
        ("/?page=999&q=%22><i>", 200),
        ("/static/../app.py", 404),
    ],
    ids=lambda each: str(each)[:60],
)
def test_odd_addresses_get_a_plain_answer(plant, path, status):
    reply = plant.get(path)
    assert (reply.status, "<i>" in reply.body) == (status, False)


def test_times_are_in_the_sites_zone(plant):
    shown = re.search(r'data-full="(.*?)"', plant.get("/").body)[1]
    zone = ZoneInfo("Asia/Kolkata")
    moment = datetime.strptime(shown, "%H:%M:%S on %Y-%m-%d").replace(tzinfo=zone)
    assert abs(moment.timestamp() - plant.collector.clock.wall()) < 600


def test_alarm_bad_value_and_outage_show_and_are_monitored(tmp_path):
    with running_plant(tmp_path) as plant:
        assert "no alarms" in plant.wait_for("/", "1 of 1 device answering").text
        assert plant.get("/health").status == 200
        assert metrics(plant)["historian_device_up", "line1", "meter"] == 1

        plant.set_flow(1500)
        wait_until(lambda: 'class="reading good warning"' in plant.get("/").body)
        plant.wait_for("/", "1 alarm")
        assert "meter flow_high" in plant.get("/ui/alarms").text
        assert metrics(plant)["historian_alarms", "warning"] == 1

        plant.set_flow(0xFFFF)
        assert f"Flow — {HOSTILE_UNIT} bad:" in plant.wait_for("/", "bad:").text

        plant.simulator.silent = True
        assert "0 of 1 device" in plant.wait_for("/", "Offline").text
        health = plant.get("/health")
        assert (health.status, "meter is offline" in health.body) == (503, True)
        assert f"{HOSTILE} is offline" in plant.get("/ui/health").text
        assert metrics(plant)["historian_device_up", "line1", "meter"] == 0


def test_unreadable_alarms_never_look_like_none(plant, monkeypatch):
    def fail(history):
        raise Failure("The store is damaged.")

    with monkeypatch.context() as patch:
        patch.setattr(StoredHistory, "alarms", fail)
        assert "no alarms" not in plant.wait_for("/", "Alarms are unknown").text
    plant.wait_for("/", "no alarms")


def test_the_metrics_are_those_that_are_documented(plant):
    served = re.findall(r"# TYPE historian_(\w+)", plant.get("/metrics").body)
    table = DOCS.read_text(encoding="utf-8").partition("| Metrics |")[2].partition("\n\n")[0]
    names = re.findall(r"(?m)^\| (.*?) \|", table)
    assert sorted(served) == sorted(re.findall(r"`(\w+)`", " ".join(names)))


def test_many_devices_are_paged_and_searched_with_problems_first(tmp_path):
    table = '[devices.{}]\nadapter = "de90"\nbus = "{}"\naddress = {}\nenabled = {}\n'
    more = "".join(table.format(f"spare{n}", "line1", n + 2, "false") for n in range(60))
    more += '[buses.far]\nport = "absent"\n' + table.format("lost", "far", 1, "true")
    more += 'offline_after = "0s"\n'
    with running_plant(tmp_path, more=more) as plant:

        def cards(path):
            return re.findall(r'id="device-(\w+)"', plant.get(path).body)

        wait_until(lambda: cards("/")[0] == "lost")
        pages = [cards(f"/?page={number}") for number in (1, 2, 3)]
        assert [len(page) for page in pages] == [24, 24, 14]
        assert len({name for page in pages for name in page}) == 62
        assert cards("/?q=OFFLINE+far") == ["lost"]
        assert "<code>historian ports</code>" in plant.get("/ui/device/lost").body
        assert "Disabled" in plant.get("/ui/device/spare1").text
