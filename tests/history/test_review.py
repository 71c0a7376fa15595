"""`historian review`, with and without a running collector."""

import pytest

from historian.store import Store
from historian.testing import SimulatedLine
from tests.support.cli import historian
from tests.support.counters import Meter, site
from tests.support.plant import collecting, device_table, meter, wait_for_more, write_config
from tests.support.waiting import wait_until


def rows(path, *command):
    result = historian(*command, "--format", "jsonl", "-c", path)
    assert result.code == 0, result.err
    return result.jsonl()


@pytest.fixture
def path(tmp_path):
    """A jump during an outage of two hours, and later a reset."""
    counter = Meter(site(tmp_path), "2026-03-01", 600, max_rate=10).read(*range(100, 107))
    counter.wait(2 * 3600 - 600)
    counter.read(*range(506, 513), *range(0, 6))
    with Store(counter.config.storage.path) as store:
        counter.commit(store)
    return counter.config.path


def test_each_step_is_listed_with_its_readings_and_its_reason(path):
    jump, reset = rows(path, "review", "meter")
    assert jump == {
        "id": jump["id"],
        "time": "2026-03-01T03:00:00.000+00:00",
        "device": "meter",
        "point": "volume",
        "before": 106,
        "after": 506,
        "quantity": 400,
        "state": "excluded",
        "reason": "above_max_rate",
        "unit": "m³",
        "reviewed_by": "",
    }
    assert (reset["quantity"], reset["reason"]) == (-512, "fell")
    [day] = rows(path, "report", "meter", "volume")
    assert (day["quantity"], day["excluded"]) == (17, -112)


def test_a_booked_step_is_spread_over_its_time_and_can_be_excluded_again(path):
    step_id = rows(path, "review")[0]["id"]
    before = rows(path, "report", "meter", "volume", "--by", "hour")
    assert historian("review", "--book", step_id, "--note", "Filling", "-c", path).code == 0
    hours = rows(path, "report", "meter", "volume", "--by", "hour")
    assert [(h["quantity"], h["estimated"], h["excluded"]) for h in hours[1:3]] == [
        (200, 200, 0)
    ] * 2
    step = rows(path, "review")[0]
    assert (step["id"], step["state"], bool(step["reviewed_by"])) == (step_id, "booked", True)
    event = rows(path, "events", "--kind", "counter")[-1]
    assert (event["old"], event["new"], event["actor"]) == (
        "excluded",
        "booked",
        step["reviewed_by"],
    )
    assert event["message"].endswith(": Filling")
    assert historian("review", "meter", "--exclude", step_id, "-c", path).code == 0
    assert rows(path, "report", "meter", "volume", "--by", "hour") == before


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("--book", "{id}", "--exclude", "999"), "no step 999"),
        (("--book", "{id}", "--exclude", "{id}"), "both"),
        (("--book", "{id}", "--note", " "), "--note"),
        (("--note", "why"), "--book"),
        (("metre",), '"meter"'),
    ],
)
def test_a_wrong_decision_is_refused_and_changes_nothing(path, arguments, said):
    before = rows(path, "review")
    result = historian("review", *(each.format(**before[0]) for each in arguments), "-c", path)
    assert (result.code, said in result.err, rows(path, "review")) == (2, True, before)


def test_one_alarm_is_active_until_every_step_of_the_counter_is_decided(tmp_path):
    count = [5000]
    with SimulatedLine([meter(1, {0: lambda now: count[0]})]) as line:
        table = device_table("tank") + "counter = true\n"
        path = write_config(tmp_path, line.port, table, bus='timeout = "5s"')
        with collecting(path):
            wait_for_more(tmp_path, "tank")
            for reading in (3000, 3010, 1000):
                count[0] = reading
                wait_for_more(tmp_path, "tank", 12)
            wait_until(lambda: len(rows(path, "review")) == 2 and rows(path, "alarms"))
            first, second = (step["id"] for step in rows(path, "review"))
            assert historian("review", "--exclude", first, "-c", path).code == 0
            assert [alarm["alarm"] for alarm in rows(path, "alarms")] == ["level_review"]
    assert historian("review", "--exclude", second, "-c", path).code == 0
    assert rows(path, "alarms") == []
    assert [each["new"] for each in rows(path, "events", "--kind", "alarm")] == ["active", "clear"]
