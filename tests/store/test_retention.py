import shutil

import pytest

from historian.model.batch import Changes
from historian.model.events import Row
from historian.model.times import DAY_MS, HOUR_MS
from historian.store import Reader, Store
from tests.support.store import START_MS, drain, event, layout, noisy_polls, settle

KEEP_SECONDS = 10 * 86400
YEAR_MS = 365 * DAY_MS


def collect(store, time, days, polls_a_day=2):
    polls = []
    for _ in range(days):
        polls += noisy_polls(polls_a_day, time.now_ms)
        store.commit(Changes(polls[-polls_a_day:]))
        time.advance(DAY_MS)
        settle(store)
    return polls


def test_keep_takes_old_samples_and_leaves_summaries_and_events(store, reader, time):
    store.configure(keep_seconds=KEEP_SECONDS, max_bytes=None, outputs=())
    events = store.commit(Changes(events=[event()]))
    polls = collect(store, time, 14)
    assert list(reader.polls()) == polls[8:]
    assert len(list(reader.summaries("meter", "p0"))) == 14
    assert list(reader.events()) == events


@pytest.mark.parametrize(("keep_seconds", "max_bytes"), [(86400, None), (None, 1000)])
def test_manual_values_are_never_pruned(store, reader, time, keep_seconds, max_bytes):
    entered = noisy_polls(3, START_MS - YEAR_MS, layout("lab", origin="entered"))
    store.commit(Changes(entered))
    collect(store, time, 3)
    time.advance(YEAR_MS)
    store.configure(keep_seconds=keep_seconds, max_bytes=max_bytes, outputs=())
    settle(store)
    assert list(reader.polls()) == entered


def test_keep_waits_for_the_slowest_output(store, reader, time):
    store.configure(keep_seconds=KEEP_SECONDS, max_bytes=None, outputs=["fast", "slow"])
    polls = collect(store, time, 14)
    store.commit(Changes(states={"cursor/fast": drain(reader)[1]}))
    settle(store)
    assert list(reader.polls()) == polls
    _, cursor = reader.pending(None, 3 * 30)
    store.commit(Changes(states={"cursor/slow": cursor}))
    settle(store)
    assert list(reader.polls()) == polls[2:]
    assert drain(reader, cursor)[0].polls == polls[3:]


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("wrong_ms", [0, START_MS + 9 * YEAR_MS], ids=["1970", "years ahead"])
def test_a_wild_clock_neither_wipes_history_nor_stops_retention(folder, time, wrong_ms, restart):
    def reopen():
        return Store(folder, keep_seconds=KEEP_SECONDS, clock=time.clock)

    store, polls = reopen(), []
    for now_ms in (START_MS, wrong_ms, START_MS + 4 * DAY_MS):
        if restart:
            store.close()
        time.now_ms = now_ms
        store = reopen() if restart else store
        polls += collect(store, time, 2)
    with store, Reader(folder) as reader:
        assert drain(reader)[0].polls == polls
        later = collect(store, time, 11)
        assert list(reader.polls()) == later[2:]


def test_a_poll_stamped_before_a_leap_and_committed_after_it_is_kept(store, reader, time):
    store.configure(keep_seconds=KEEP_SECONDS, max_bytes=None, outputs=())
    time.now_ms += 50 * YEAR_MS
    settle(store)
    polls = noisy_polls(2)
    store.commit(Changes(polls))
    settle(store)
    assert list(reader.polls()) == polls


def test_only_sent_statistics_rows_expire(store, reader, time):
    store.configure(keep_seconds=KEEP_SECONDS, max_bytes=None, outputs=["out"])
    names = ["link", "collector", "points", "settings", "tables", "consumption"]
    rows = [Row(name, START_MS * 10**6, {}, {"x": 1.0}) for name in names]
    store.commit(Changes(rows=rows))
    time.advance(40 * DAY_MS)
    settle(store)
    sent, cursor = drain(reader)
    assert sent.rows == rows
    store.commit(Changes(states={"cursor/out": cursor}))
    settle(store)
    assert drain(reader)[0].rows == rows[3:]


def test_max_size_counts_every_unsent_sample_that_it_drops(store, reader, time):
    store.configure(keep_seconds=None, max_bytes=800_000, outputs=["out"])
    polls = collect(store, time, 15, 1000)
    left = list(reader.polls())
    assert store.size_bytes() <= 800_000
    assert 3000 <= len(left) < len(polls)
    assert left == polls[-len(left) :]
    events = list(reader.events())
    assert {(each.subject, each.severity) for each in events} == {("max_size", "critical")}
    assert sum(int(each.new) for each in events) == 30 * (len(polls) - len(left))
    assert "not yet sent to out" in events[0].message


def test_max_size_warns_once_when_it_takes_sent_samples(store, reader, time):
    collect(store, time, 12, 1000)
    store.configure(keep_seconds=None, max_bytes=500_000, outputs=())
    settle(store)
    assert store.size_bytes() <= 500_000
    assert [each.severity for each in reader.events()] == ["warning"]


def test_a_max_size_that_cannot_be_met_is_reported_once_and_maintenance_ends(store, reader):
    store.configure(keep_seconds=None, max_bytes=1000, outputs=())
    settle(store)
    settle(store)
    assert [each.severity for each in reader.events()] == ["critical"]


@pytest.mark.slow
def test_a_disk_filled_by_others_stops_growth_but_does_not_drain_history(
    store, reader, time, monkeypatch, folder
):
    collect(store, time, 20, 500)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: (10**10, 10**10, 10**6))
    time.advance(HOUR_MS)
    for _ in range(5):
        settle(store)
    assert len(list(reader.polls())) >= 9000
    polls = collect(store, time, 10, 500)
    left = list(reader.polls())
    assert 7000 <= len(left) <= 11_000
    assert left[-5000:] == polls
    assert next(reader.events()).subject == "disk"
