import json

import pytest

from historian.model.batch import Changes
from historian.model.events import Row
from historian.model.times import DAY_MS
from historian.store import Reader
from tests.support.store import START_MS, drain, event, layout, noisy_polls, settle


@pytest.fixture
def polls(store):
    """Three devices in turn, across the end of an hour."""
    runs = [noisy_polls(3000, START_MS - 10**6, layout(device, "xy")) for device in "cab"]
    polls = [poll for turn in zip(*runs, strict=True) for poll in turn]
    store.commit(Changes(polls))
    return polls


def test_a_saved_cursor_holds_at_every_step_of_compaction(store, folder, polls, time):
    time.advance(DAY_MS)
    cursor, sent = None, []
    while len(sent) < len(polls):
        with Reader(folder) as reader:
            assert reader.backlog(cursor) == (
                2 * (len(polls) - len(sent)),
                polls[len(sent)].time_ms,
            )
            batch, cursor = reader.pending(json.loads(json.dumps(cursor)), 2001)
        assert len(batch.polls) == 1000
        sent += batch.polls
        store.maintain()
    assert sent == polls


def test_asking_again_gives_the_same_and_later_records_follow(store, reader, polls):
    assert reader.pending(None, 100) == reader.pending(None, 100)
    _, cursor = drain(reader)
    assert reader.backlog(cursor) == (0, None)
    later = Changes(noisy_polls(2), [event()], [Row("link", 1, {"bus": "b"}, {"up": 1.0})])
    later.events = store.commit(later)
    assert drain(reader, cursor, max_values=1)[0] == later


def test_replay_reads_everything_stamped_since_a_time(store, reader, polls, time):
    since_ms = START_MS + 1_500_000
    events = store.commit(Changes(events=[event(since_ms - 1), event(since_ms)]))
    rows = [Row("tables", since_ms * 10**6 + step, {}, {"x": 1.0}) for step in (-1, 0)]
    store.commit(Changes(rows=rows))
    for _ in ("fresh", "compacted"):
        cursor = reader.cursor_since(since_ms)
        assert drain(reader, cursor)[0] == Changes(polls[7500:], events[1:], rows[1:])
        assert reader.backlog(cursor) == (3000, since_ms)
        time.advance(DAY_MS)
        settle(store)


@pytest.mark.parametrize("cursor", [7, "x", {"polls": "9"}, {"other": 1}])
def test_an_unusable_cursor_starts_again_rather_than_skip(reader, polls, cursor):
    assert reader.pending(cursor, 2)[0].polls == polls[:1]
