"""Calculated and manual points, through asyncua's client."""

from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from tests.support.opcua import Inbox, client, in_loop, reads
from tests.support.without_bus import enter, running_site

pytestmark = pytest.mark.slow


async def statuses(node):
    now = datetime.now(UTC)
    found = await node.read_raw_history(now - timedelta(days=30), now, return_bounds=False)
    return list(dict.fromkeys((each.Value.Value, each.StatusCode.name) for each in found))


@in_loop
async def test_values_statuses_history_and_alarms(tmp_path):
    with running_site(tmp_path, "opcua") as collector:
        async with client(SimpleNamespace(url=collector.addresses["opcua"])) as scada:

            def node(name):
                return scada.get_node(f"ns=2;s={name}")

            await reads(node("lab.density"), 1234.567)
            await reads(node("lab.calorific_value"), None, "BadDataLost")
            await reads(node("lab.never"), None, "BadWaitingForInitialData")
            await reads(node("station.heat"), None, "Bad")
            await reads(node("station.ratio"), None, "Bad")
            await reads(node("station.loss"), -10.2, "Uncertain")
            await reads(idle := node("station.idle"), None, "BadNoData")
            assert (await idle.read_description()).Text == "lab.density / 3, when 0<lab.flow"
            expired = [(11.2, "Good"), (None, "BadDataLost")]
            assert await statuses(node("lab.calorific_value")) == expired

            subscription = await scada.create_subscription(100, inbox := Inbox())
            await subscription.subscribe_events(node("station"))
            enter(collector, "flow", "2")
            await reads(idle, value := 411.52233333333334)
            assert "idle" in (await inbox.next()).Message.Text
            enter(collector, "flow", "0")
            await reads(idle, None, "BadNoData")
            collector.recorder.flush()
            assert set(await statuses(idle)) == {(value, "Good"), (None, "BadNoData")}
