"""Tests how a running collector shows shelves: on the page, in the API and in `status`."""

import json

import pytest

from tests.support.cli import historian
from tests.support.web import HOSTILE, running_plant

DEAD = """
[buses.unplugged]
port = "./unplugged"
[devices.dead]
adapter = "modbus"
bus = "unplugged"
address = 1
interval = "100ms"
offline_after = "100ms"
points.level = { register = 0 }
alarms.offline.severity = "critical"
"""


@pytest.mark.slow
def test_shelved_alarms_are_shown_calmly_but_a_dead_device_is_not_healthy(tmp_path):
    def run(*arguments):
        return historian(*arguments, "-c", tmp_path / "historian.toml")

    with running_plant(tmp_path, more=DEAD) as plant:
        assert run("shelve", "meter", "flow_high", "--for", "2h", "--note", HOSTILE).code == 0
        assert run("shelve", "--all", "--for", "1h", "--note", HOSTILE).code == 0
        plant.set_flow(2000)
        plant.wait_for("/ui/alarms", "dead offline")
        plant.wait_for("/ui/alarms", "went above its limit")
        for path in ("/", "/ui/alarms", "/ui/device/meter"):
            page = plant.wait_for(path, "Warning, shelved until")
            assert "All alarms are shelved until" in page.text and HOSTILE in page.text
            assert "<img src=x" not in page.body and "<title>(" not in page.body
        assert f"No messages about flow_high of {HOSTILE}" in page.text
        assert 'class="card " id="device-meter"' in plant.get("/").body
        assert "Partly shelved" in plant.get("/").body.partition('id="device-meter"')[2]
        rows = json.loads(plant.get("/api/v1/alarms").body)
        assert rows == run("alarms", "--format", "jsonl").jsonl()
        assert {row["state"] for row in rows} == {"shelved"}
        status = run("status")
        assert (status.code, plant.get("/health").status) == (1, 503)
        assert "shelved the whole site until" in status.err

        assert run("unshelve", "--all").code == 0
        assert run("shelve", "meter", "--for", "1s", "--note", "Brief").code == 0
        plant.wait_for("/ui/part/events?kind=shelf", "The shelf for all alarms was ended.")
        assert 'tag critical">Offline' in plant.wait_for("/", "(2) Plant").body

        assert run("shelve", "dead", "--for", "1h", "--note", "Repair").code == 0
        card = plant.wait_for("/", "2 alarms, 1 shelved").body.partition('id="device-dead"')[2]
        assert 'tag quiet">Shelved' in card and 'tag warning">Offline' in card
