"""Fields that InfluxDB rejects, Cloud's rejections, and InfluxDB 3 Core's limit on a query."""

import json
import re
from contextlib import closing

import pytest

from historian.model.batch import Batch
from historian.model.clock import Clock
from historian.model.events import CONSUMPTION, Row
from historian.model.samples import Column, Layout, Poll
from historian.model.times import DAY_MS, HOUR_MS
from historian.outputs.delivery import deliver
from historian.outputs.http import Answer
from historian.outputs.influx_options import InfluxOptions
from historian.outputs.influx_rejections import REMEMBER_SECONDS
from historian.outputs.influx_server import InfluxServer
from historian.outputs.influxdb import InfluxOutput
from historian.outputs.replay import replay
from historian.sdk import Unavailable
from tests.support.forwarding import influx_output, volumes
from tests.support.http_server import Reply
from tests.support.influx_stand_in import CloudStandIn, InfluxStandIn, _error
from tests.support.records import NOW_MS, poll, polls

HOUR = -(NOW_MS % HOUR_MS)
"""The number of the poll at the start of this hour."""
FILE_LIMIT = (
    "error while planning query: External error: Query would scan 432 Parquet files, exceeding "
    "the file limit. InfluxDB 3 Core caps file access to prevent performance degradation"
)
STAND_INS = {"2": lambda: InfluxStandIn(2), "3": lambda: InfluxStandIn(3), "cloud": CloudStandIn}


class Rounds:
    """One output with a clock that the test moves."""

    def __init__(self, url):
        self.now = 0.0
        options = InfluxOptions(url=url, org="plant")
        self.output = InfluxOutput("north", options, Clock(monotonic=lambda: self.now))
        self.writes = []

    def send(self, *records):
        """How many values were left out, and how many writes that took."""
        self.writes.clear()
        return deliver(self.output, Batch(list(records))).values, len(self.writes)


@pytest.fixture(params=["1", *STAND_INS])
def server(request):
    if request.param == "1":
        yield request.getfixturevalue("influx")
    else:
        with STAND_INS[request.param]() as stand_in:
            yield stand_in


@pytest.fixture
def rounds(server, monkeypatch):
    made, write = Rounds(server.url), InfluxServer.write
    monkeypatch.setattr(InfluxServer, "write", lambda *each: made.writes.append(1) or write(*each))
    with closing(made.output):
        yield made


def test_a_conflict_is_remembered_and_still_counted(server, rounds):
    server.write(f"meter flow=387i {(NOW_MS + HOUR) * 10**6}")

    found = [rounds.send(poll(HOUR + 2 * n + 1), poll(HOUR + 2 * n + 2)) for n in range(3)]

    assert found == [(2, 3), (2, 1), (2, 1)]
    assert sum("volume" in row for row in server.rows("meter")) == 6


@pytest.mark.parametrize("server", ["1"], indirect=True)
def test_a_field_is_tried_again_after_a_while(server, rounds):
    server.write(f"meter flow=387i {(NOW_MS + HOUR) * 10**6}")
    rounds.send(poll(HOUR + 1))
    server.query("DROP MEASUREMENT meter")

    rounds.now = REMEMBER_SECONDS - 1
    assert rounds.send(poll(HOUR + 2)) == (1, 1)
    rounds.now = REMEMBER_SECONDS
    assert rounds.send(poll(HOUR + 3)) == (0, 1)
    assert [row.get("flow") for row in server.rows("meter")] == [None, 38.7]


@pytest.mark.parametrize("server", ["1"], indirect=True)
def test_a_conflict_in_one_shard_keeps_nothing_from_the_next(server, rounds):
    earlier = HOUR - 14 * DAY_MS
    server.write(f"meter flow=387i {(NOW_MS + earlier) * 10**6}")

    assert rounds.send(poll(earlier + 1)) == (1, 3)
    assert rounds.send(poll(HOUR)) == (0, 1)
    assert rounds.send(poll(earlier + 2), poll(HOUR + 1)) == (1, 1)


def test_a_replay_tries_what_the_running_output_remembers(site, influx):
    influx.write(f"meter flow=387i {(NOW_MS + HOUR) * 10**6}")
    site.collect([HOUR + 1, HOUR + 2])
    site.forward(influx_output(influx.url))
    site.drained()
    influx.query("DROP MEASUREMENT meter")

    with closing(influx_output(influx.url)) as output:
        assert replay(output, site.folder, None, lambda *_: None).values == 0

    assert [row["flow"] for row in influx.rows("meter")] == [38.7] * 2


@pytest.mark.parametrize("server", ["3", "cloud"], indirect=True)
def test_past_the_limit_of_columns_only_the_excess_is_left_out(server, rounds):
    count = server.max_columns - 4 + 20
    wide = Layout("plc", "wide", tuple(Column(f"p{n:03}") for n in range(count)))

    def send(number):
        return rounds.send(Poll(wide, NOW_MS + number * DAY_MS, [1.0] * count, {}), poll(number))

    left_out, writes = send(0)
    assert left_out == 20
    assert writes < 60
    assert send(1) == (20, 1)
    assert [len(row) for row in server.rows("wide")] == [server.max_columns] * 2
    assert volumes(server) == [0, 1]
    server.max_columns, rounds.now = 1000, REMEMBER_SECONDS
    assert send(2) == (0, 1)


@pytest.mark.parametrize("server", ["cloud"], indirect=True)
@pytest.mark.parametrize("partial", [True, False])
@pytest.mark.parametrize(("old", "fresh"), [(1, 999), (700, 300), (1000, 0)])
def test_on_cloud_old_samples_block_nothing_and_take_few_writes(
    server, rounds, partial, old, fresh
):
    server.partial, server.retention_seconds = partial, 30 * 86400
    expired = [poll(-31 * DAY_MS - number) for number in range(old)]

    left_out, writes = rounds.send(*polls(fresh).polls, *expired)

    assert (left_out, volumes(server)) == (3 * old, list(range(fresh)))
    assert writes <= 21


@pytest.mark.parametrize("server", ["cloud"], indirect=True)
@pytest.mark.parametrize(
    "said",
    [
        "no data written, errors encountered on line(s): line 1: Could not parse entire line",
        "partial write has occurred, errors encountered on line(s): line 2: a new reason",
        "failed to parse line protocol: error parsing line 2 (1-based): Invalid measurement",
        "partial write error (5 accepted)",
        "errors encountered on line(s): line 1: Could not parse entire line. Found trailing "
        "content: 'message=\"schema conflict, outside of the retention period\"'",
    ],
)
def test_a_value_that_cloud_rejects_blocks_no_other(server, rounds, said):
    refusal = Reply(400, json.dumps({"code": "invalid", "message": said}))
    server.fault = lambda _, asked: refusal if b"level=666" in asked.body else server.answer(asked)

    assert rounds.send(poll(0), poll(1, [1.0, 666.0, 1.0]), poll(2))[0] == 1
    assert volumes(server) == [0, 1, 2]


@pytest.mark.parametrize("server", ["cloud"], indirect=True)
def test_what_cloud_has_counted_itself_needs_no_search(server, rounds):
    said = "partial write error (5 accepted): 1 out of 6 points rejected (check rejected_points)"
    server.faults = [Reply(400, json.dumps({"code": "invalid", "message": said}))]

    assert rounds.send(poll(0), poll(1)) == (1, 1)


@pytest.mark.parametrize("server", ["3"], indirect=True)
@pytest.mark.parametrize(
    ("status", "said"),
    [
        (400, "Update to schema would exceed number of tables limit of 2000 tables"),
        (500, "failed to parse line protocol: errors encountered on line(s): write error"),
    ],
)
def test_other_limits_and_faults_of_the_server_discard_nothing(server, rounds, status, said):
    server.fault = Reply(status, said)

    with pytest.raises(Unavailable, match=re.escape(said)):
        rounds.send(poll())


@pytest.mark.parametrize("status", [200, 500])
def test_totals_are_read_back_within_the_limit_of_files(influx, monkeypatch, status):
    """InfluxDB 1 answers, unless the range has more than 432 hours with rows."""
    tags = {"device": "gas", "period": "hour", "point": "volume"}
    times = [NOW_MS - hour * HOUR_MS for hour in range(100 * 24, 0, -1)]
    rows = [Row(CONSUMPTION, each * 10**6, tags, {"quantity": 0.5}) for each in times]
    request, refused = InfluxServer._request, []

    def limited(server, method, path, **query):
        start_ms, end_ms = map(int, re.findall(r"time [<>]=? (\d+)ms", query["q"]))
        if sum(start_ms <= each < end_ms for each in times) <= 432:
            return request(server, method, path, **query)
        refused.append(query)
        error = {"error": FILE_LIMIT}
        return Answer(status, {}, json.dumps({"results": [error]} if status == 200 else error))

    with closing(influx_output(influx.url)) as output:
        output.send(Batch(rows=rows))
        whole = list(output.row_sums(CONSUMPTION, 90 * DAY_MS))
        monkeypatch.setattr(InfluxServer, "_request", limited)

        assert list(output.row_sums(CONSUMPTION, 90 * DAY_MS)) == whole
        assert 0 < len(refused) < 30
        assert list(output.rows(CONSUMPTION, tags, 0, NOW_MS)) == rows
    assert sum(row.fields["total"] for row in whole) == 1200


@pytest.mark.parametrize("server", ["3"], indirect=True)
def test_a_server_for_which_every_range_is_too_long_raises_an_error(server, rounds):
    server.fault = Reply(500, FILE_LIMIT)

    with pytest.raises(Unavailable, match="file limit"):
        rounds.output.row_sums(CONSUMPTION, DAY_MS)

    assert len(server.requests) < 30


def test_a_field_that_is_rejected_for_an_unknown_reason_is_remembered_too():
    class Strict(CloudStandIn):
        writes = 0

        def _store(self, bucket, text):
            self.writes += 1
            said = "partial write has occurred, errors encountered on line(s): not in the schema"
            return _error(400, "invalid", said) if "flow=" in text else super()._store(bucket, text)

    with Strict() as server:
        rounds = Rounds(server.url)
        first = rounds.send(*(poll(HOUR + n) for n in range(50)))
        server.writes = 0
        assert rounds.send(*(poll(HOUR + n) for n in range(50, 100)))[0] == first[0] == 50
        assert server.writes == 1
