"""`replay`, which sends the store again beside the forwarder."""

import pytest

from historian.model.errors import Failure
from historian.outputs.replay import replay
from historian.store import Reader
from tests.support.forwarding import Memory, finish, influx_output, volumes
from tests.support.http_server import Reply
from tests.support.influx_stand_in import InfluxStandIn
from tests.support.records import NOW_MS


def test_replay_delivers_what_was_rejected_after_the_cause_is_corrected(site, influx):
    influx.write(f"meter flow=387i {NOW_MS * 10**6}")
    site.collect(range(5))
    finish(site.forward(influx_output(influx.url)))
    assert site.forwarder.status().rejected == 5
    influx.query("DROP DATABASE historian")

    rejection = replay(influx_output(influx.url), site.folder, None, lambda *_: None)

    assert rejection.values == 0
    assert [row["flow"] for row in influx.rows("meter")] == [38.7] * 5


def test_replay_starts_at_a_time_and_leaves_the_cursor_alone(site):
    output, progress = Memory(), []
    site.collect([5, 1, 7])

    replay(output, site.folder, NOW_MS + 5, lambda *told: progress.append(told))

    assert output.volumes() == [5, 7]
    assert progress[-1] == (6, 6)
    with Reader(site.folder) as reader:
        assert reader.states("cursor/") == {}


def test_replay_retries_after_a_short_fault_and_names_a_lasting_one(site):
    site.collect([0])
    waits = []
    with InfluxStandIn(2) as server:
        server.faults = [Reply(429, "", {"Retry-After": "5"})]
        replay(influx_output(server.url), site.folder, None, lambda *_: None, waits.append)
        assert (waits, volumes(server)) == ([5], [0])

        server.fault = Reply(401)
        with pytest.raises(Failure, match="check token"):
            replay(influx_output(server.url), site.folder, None, lambda *_: None, waits.append)
