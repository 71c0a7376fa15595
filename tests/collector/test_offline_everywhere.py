"""The commands, the page, `/health` and the API of a real collector agree about `offline`."""

import json
from datetime import datetime

import pytest

from tests.support.cli import historian
from tests.support.plant import collecting, device_table, events, write_config
from tests.support.waiting import wait_until
from tests.support.web import Plant


def test_all_give_the_time_at_which_the_device_went_down_also_after_a_restart(tmp_path):
    tank = device_table("tank", more='offline_after = "200ms"')
    path = write_config(tmp_path, tmp_path / "absent", tank, "[web]\nlisten = 0")
    with collecting(path):
        wait_until(lambda: events(tmp_path, "alarm", "tank"))
    with collecting(path) as collector:
        get = Plant(collector, None).get
        answers = [
            historian(c, "-c", path, "--format", "jsonl").jsonl() for c in ("status", "alarms")
        ]
        answers += [json.loads(get(f"/api/v1/{each}").body) for each in ("status", "alarms")]
        page, health = get("/ui/device/tank").text, get("/health")
    rows = [
        row for rows in answers for row in rows if "tank" in (row.get("name"), row.get("device"))
    ]
    assert [row["state"] for row in rows] == ["offline", "active"] * 2
    (since,) = {datetime.fromisoformat(row["since"]) for row in rows}
    assert round(since.timestamp() * 1000) == events(tmp_path, "link")[0].time_ms
    assert f"Since {since:%Y-%m-%d %H:%M:%S}, for " in page
    assert (health.status, "tank is offline" in health.body) == (503, True)


@pytest.mark.parametrize("absent", [device_table("tank", more="enabled = false"), ""])
def test_a_device_that_returns_to_the_configuration_counts_from_its_new_failure(tmp_path, absent):
    def reload(table):
        write_config(tmp_path, tmp_path / "absent", table, device_table("other", 2))
        collector.reload("test")

    def since_ms():
        return next(each for each in collector.status().devices if each.name == "tank").since_ms

    with collecting(write_config(tmp_path, tmp_path / "absent")) as collector:
        first_ms = wait_until(since_ms)
        reload(absent)
        enabled_ms = collector.clock.now_ms()
        reload(device_table("tank"))
        assert wait_until(since_ms) >= enabled_ms > first_ms
