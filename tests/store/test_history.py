import random
import sqlite3
import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from historian.model.batch import Changes
from historian.model.errors import Failure
from historian.model.events import Row
from historian.model.samples import ABSENT, Column, Counting, Layout, Mark, Poll
from historian.model.times import DAY_MS
from historian.store import Reader, Store, StoreBusy, compaction
from historian.store import reader as reader_module
from tests.support.store import START_MS, drain, event, layout, noisy_polls, settle

LAYOUTS = [layout("a", "xy"), layout("a", "z"), layout("b", "xy"), layout("a", "xw", unit="m³")]


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    monkeypatch.setattr("historian.store.polls._WINDOW_SAMPLES", 90)
    monkeypatch.setattr("historian.store.polls._WINDOW_POLLS", 40)
    monkeypatch.setattr(reader_module, "_PAGE_ROWS", 3)


def random_poll(chance, time_ms):
    of = chance.choice(LAYOUTS)
    values = [chance.choice([ABSENT, 1.5, 53.4, chance.random(), 1e300]) for _ in of.columns]
    mark = Mark("bad", "timeout") if values[0] != values[0] else Mark("uncertain", "range")
    return Poll(of, time_ms, values, {0: mark} if chance.random() < 0.2 else {})


def flat(polls):
    return [sample for poll in polls for sample in poll.samples()]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_wild_times_restarts_and_half_done_compaction_lose_and_double_nothing(
    folder, time, seed, monkeypatch
):
    monkeypatch.setattr(compaction, "_STEP_VALUES", 400)
    chance, expected, taken = random.Random(seed), [], set()
    time.advance(DAY_MS)
    for _ in range(6):
        with Store(folder, clock=time.clock) as store:
            for _ in range(3):
                at = START_MS + chance.choice([-250, -150, -30, 50, 10**7])
                polls = [random_poll(chance, at := at + chance.randrange(3)) for _ in range(60)]
                store.commit(Changes(polls))
                for poll in polls:
                    names = [(sample.device, sample.point) for sample in poll.samples()]
                    while any((name, poll.time_ms) in taken for name in names):
                        poll.time_ms += 1
                    taken.update((name, poll.time_ms) for name in names)
                expected += polls
                for _ in range(chance.randrange(8)):
                    store.maintain()
    with Reader(folder) as reader:
        assert list(drain(reader, max_values=77)[0].samples()) == flat(expected)
        assert reader.backlog(None).samples == len(flat(expected))
        for newest_first in (False, True):
            samples = list(reader.samples(newest_first=newest_first))
            times = [sample.time_ms for sample in samples]
            assert times == sorted(times, reverse=newest_first)
            assert sorted(samples) == sorted(flat(expected))
        assert list(reader.samples("a", ["x"], START_MS - 20, START_MS + 90)) == sorted(
            sample
            for sample in flat(expected)
            if sample[1:3] == ("a", "x") and START_MS - 20 <= sample.time_ms < START_MS + 90
        )


def test_a_paused_reader_survives_compaction_and_does_not_pin_the_log(store, reader, time, folder):
    polls = noisy_polls(300)
    store.commit(Changes(polls))
    samples = reader.samples()
    first = next(samples)
    time.advance(DAY_MS)
    settle(store)
    with closing(sqlite3.connect(folder / "history.db")) as db:
        assert db.execute("SELECT count(*) FROM polls").fetchone() == (0,)
        assert db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone() == (0, 0, 0)
    assert [first, *samples] == flat(polls)


def test_noisy_float32_takes_6_bytes_fresh_and_2_and_a_half_compacted(folder, time):
    with Store(folder, clock=time.clock) as store:
        pass
    empty = store.size_bytes()
    with Store(folder, clock=time.clock) as store:
        store.commit(Changes(noisy_polls(20_000)))
    assert store.size_bytes() - empty <= 6 * 600_000
    time.advance(DAY_MS)
    with Store(folder, clock=time.clock) as store:
        settle(store)
    assert store.size_bytes() - empty <= 2.5 * 600_000


def test_events_get_rising_ids_and_are_filtered_across_pages(store, reader):
    events = [event(START_MS + number // 4, "ab"[number % 2]) for number in range(20)]
    stored = store.commit(Changes(events=events))
    assert [each.id for each in stored] == list(range(1, 21))
    assert list(reader.events()) == stored
    assert list(reader.events("a", "link", START_MS + 1, START_MS + 4)) == stored[4:16:2]
    assert list(reader.events(end_ms=START_MS + 4, newest_first=True, limit=7)) == stored[15:8:-1]
    assert list(reader.events(kind="alarm")) == list(reader.events("")) == []


def test_undecodable_text_does_not_refuse_a_commit(store, reader):
    store.commit(Changes(events=[event(message="port \udcff")]))
    assert next(reader.events()).message == "port \\udcff"


def test_rows_are_found_by_tags_and_time(store, reader):
    rows = [
        Row(
            "settings",
            (START_MS + number // 4) * 10**6,
            {"device": "ab"[number % 2], "setting": "k"},
            {"value": f'"{number}\n'},
        )
        for number in range(20)
    ]
    store.commit(Changes(rows=rows))
    assert list(reader.rows("settings")) == rows
    assert (
        list(reader.rows("settings", {"device": "a"}, START_MS + 1, START_MS + 4)) == rows[4:16:2]
    )
    assert list(reader.rows("link")) == []


def test_columns_give_the_meaning_used_last(store, reader):
    litres = Layout("a", "test", (Column("total", "L", "Sum", 60.0, Counting(0.1, 2**64)),))
    cubic = layout("a", ["total", "flow"], unit="m³")
    for number, of in enumerate([litres, cubic, litres]):
        store.commit(Changes([Poll(of, START_MS + number, [1.0] * len(of.columns))]))
    assert reader.columns() == {"a": {"total": litres.columns[0], "flow": cubic.columns[1]}}
    assert [sample.unit for sample in reader.samples("a", ["total"])] == ["L", "m³", "L"]


def test_states_are_replaced_removed_and_found_by_prefix(store, reader):
    store.commit(Changes(states={"a/x": 1, "a/y": [2], "ab/z": 3}))
    store.commit(Changes(states={"a/x": None, "a/y": {"raw": 2**64}}))
    assert store.states("a/") == reader.states("a/") == {"a/y": {"raw": 2**64}}


def test_an_abandoned_transaction_leaves_no_trace(store, reader):
    polls = noisy_polls(3)
    with pytest.raises(KeyboardInterrupt), store.transaction():
        store.commit(Changes(polls, states={"import/x": 1}))
        assert list(reader.samples()) == []
        raise KeyboardInterrupt
    assert store.states() == {}
    with store.transaction():
        store.commit(Changes(polls[1:]))
        store.commit(Changes(polls[:1]))
    assert list(reader.polls()) == polls


def test_a_second_writer_is_refused_until_the_first_closes(store, folder):
    with pytest.raises(StoreBusy, match="Another collector"):
        Store(folder)
    store.close()
    Store(folder).close()


def test_files_are_private_to_user_and_group(store, reader, folder):
    store.commit(Changes(noisy_polls(1)))
    reader.backup(folder / "copy.db")
    assert not any(path.stat().st_mode & stat.S_IRWXO for path in [folder, *folder.iterdir()])


def test_reading_without_a_store_says_so_and_creates_nothing(folder):
    with pytest.raises(Failure, match="no store in"):
        Reader(folder)
    assert not folder.exists()


def test_readers_in_other_threads_always_see_a_whole_prefix(store, folder, time):
    polls = noisy_polls(1000, of=LAYOUTS[0])
    time.advance(DAY_MS)

    def read():
        with Reader(folder) as reader:
            return list(reader.polls()), drain(reader, max_values=50)[0].polls

    with ThreadPoolExecutor(2) as pool:
        readings = []
        for start in range(0, len(polls), 25):
            store.commit(Changes(polls[start : start + 25]))
            readings.append((start + 25, pool.submit(read)))
            store.maintain()
    for committed, reading in readings:
        for seen in reading.result():
            assert seen == polls[: max(len(seen), committed)]
