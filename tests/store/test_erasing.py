import random
import sqlite3
import struct
from collections import defaultdict
from contextlib import closing
from itertools import pairwise

import pytest

from historian.model.batch import Changes
from historian.model.revisions import Erasure
from historian.model.samples import ABSENT, NOT_APPLICABLE, Mark, Poll
from historian.model.times import DAY_MS, HOUR_MS
from historian.store import Reader, Store, StoreUnwritable, compaction
from tests.support.store import START_MS, drain, layout, noisy_polls, settle

HOLD_MS = 200_000
STEP_MS = 60_000
HOUR = START_MS // HOUR_MS
LAYOUTS = [
    layout(device, points, hold_seconds=HOLD_MS / 1000)
    for device, points in [("a", "xyz"), ("a", "x"), ("a", "y"), ("a", "zx"), ("b", "x")]
]
POINTS = [("a", "x"), ("a", "y"), ("a", "z"), ("b", "x")]
FLOW = layout(hold_seconds=3600)
NEW_FLOW = layout(hold_seconds=3600, origin="recalculated")


def entries(polls):
    """Yield each value or mark by its device, point and time. The value is given as its bits."""
    for poll in polls:
        for point, position in poll.layout.index.items():
            value, mark = poll.values[position], poll.marks.get(position)
            if value == value or mark:
                bits = struct.pack("d", value) if value == value else None
                yield (poll.layout.device, point, poll.time_ms), (bits, mark)


def random_poll(chance, of, time_ms):
    poll = Poll(of, time_ms, [ABSENT] * len(of.columns))
    while not poll.has_samples():
        for position in range(len(of.columns)):
            kind = chance.random()
            if kind < 0.6:
                values = [chance.randrange(99), chance.random(), 0.1, 0.5, -0.0]
                poll.values[position] = float(chance.choice(values))
                if kind < 0.1:
                    poll.marks[position] = Mark("uncertain", "why")
            elif kind < 0.7:
                poll.marks[position] = chance.choice([Mark("bad", "timeout"), NOT_APPLICABLE])
    return poll


def random_changes(chance):
    changes = Changes()
    start = chance.randrange(-70, 100)
    times_ms = [START_MS + step * STEP_MS for step in range(start, start + chance.randrange(1, 70))]
    of = chance.choice(LAYOUTS)
    for _ in range(chance.choice([0, 1, 1, 2])):
        name = chance.choice([(of.device, of.columns[0].name), chance.choice(POINTS)])
        changes.erasures.append(
            Erasure(*name, times_ms[0], times_ms[-1] + chance.choice([0, 1, 9]))
        )
    if chance.random() < 0.7:
        times_ms += chance.sample(times_ms, chance.randrange(2))
        changes.polls += [
            random_poll(chance, of if chance.random() < 0.9 else chance.choice(LAYOUTS), time_ms)
            for time_ms in times_ms
        ]
    return changes


def apply(model, changes):
    for device, point, start_ms, end_ms in changes.erasures:
        for key in [key for key in model if key[:2] == (device, point)]:
            if start_ms <= key[2] < end_ms:
                del model[key]
    for poll in changes.polls:
        while any(key in model for key, _ in entries([poll])):
            poll.time_ms += 1
        model.update(entries([poll]))


def expected_summaries(model, name):
    own, covered, integral = defaultdict(list), defaultdict(int), defaultdict(float)
    times_ms = sorted(key[2] for key in model if key[:2] == name)
    for time_ms, next_ms in pairwise([*times_ms, 2**62]):
        bits, mark = model[*name, time_ms]
        if bits:
            (value,) = struct.unpack("d", bits)
            own[time_ms // HOUR_MS].append((value, mark))
            until_ms = min(next_ms, time_ms + HOLD_MS)
            for hour in {time_ms // HOUR_MS, (until_ms - 1) // HOUR_MS}:
                span_ms = min(until_ms, (hour + 1) * HOUR_MS) - max(time_ms, hour * HOUR_MS)
                covered[hour] += span_ms
                integral[hour] += value * span_ms / 1000
    for hour in sorted(covered):
        values = [value for value, _ in own[hour]]
        counts = hour - HOUR, len(values), sum(bool(mark) for _, mark in own[hour])
        ends = (min(values), max(values), values[0], values[-1]) if values else (None,) * 4
        yield pytest.approx((*counts, *ends, sum(values), integral[hour], covered[hour] / 1000))


def check(reader, model):
    polls = list(reader.polls())
    assert sorted(entries(polls), key=lambda entry: entry[0]) == sorted(model.items())
    assert all(poll.has_samples() for poll in polls)
    assert list(entries(drain(reader)[0].polls)) == list(model.items())
    assert reader.backlog(None).samples == sum(mark != NOT_APPLICABLE for _, mark in model.values())
    for name in POINTS:
        assert reader.expired(name[0], range(HOUR - 2, HOUR + 4)) == {}
        assert [
            (
                start_ms // HOUR_MS - HOUR,
                count,
                uncertain,
                low,
                high,
                first,
                last,
                total,
                *rest[2:4],
            )
            for start_ms, _, count, uncertain, low, high, total, first, last, *rest in (
                reader.summaries(*name)
            )
        ] == list(expected_summaries(model, name))


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 12))]
)
@pytest.mark.slow
def test_random_erasures_compactions_and_restarts_agree_with_a_dict(
    folder, time, seed, monkeypatch
):
    monkeypatch.setattr(compaction, "_STEP_VALUES", 100)
    chance, model, sent, cursor = random.Random(seed), {}, {}, None
    time.advance(chance.choice([0, DAY_MS]))
    Store(folder, clock=time.clock).close()
    with Reader(folder) as reader, Reader(folder) as output:
        for _ in range(5):
            with Store(folder, clock=time.clock) as store:
                for _ in range(10):
                    store.commit(changes := random_changes(chance))
                    apply(model, changes)
                    for _ in range(chance.choice([0, 0, 1, 2, 3, 20])):
                        store.maintain()
                    batch, cursor = output.pending(cursor, chance.randrange(80))
                    assert dict(entries(batch.polls)).items() <= model.items()
                    sent.update(entries(batch.polls))
                    check(reader, model)
        sent.update(entries(drain(output, cursor)[0].polls))
        assert model.items() <= sent.items()
        time.advance(DAY_MS)
        with Store(folder, clock=time.clock) as store:
            settle(store)
            check(reader, model)
            store.commit(Changes(erasures=[Erasure(*name, -(2**62), 2**62) for name in POINTS]))
    with closing(sqlite3.connect(folder / "history.db")) as db:
        for table in ("fresh", "blocks", "hours"):
            assert db.execute(f"SELECT count(*) FROM {table}").fetchone() == (0,)
    # No salvage has concealed an inconsistency.
    assert not list(folder.glob("damaged-*"))


def minutes(of, value, first, end):
    return [Poll(of, START_MS + minute * STEP_MS, [value]) for minute in range(first, end)]


def replacement(first, end):
    erasure = Erasure("meter", "flow", START_MS + first * STEP_MS, START_MS + end * STEP_MS)
    return Changes(minutes(NEW_FLOW, 5.0, first, end), erasures=[erasure])


def prune(store, time, before_minute):
    keep_seconds = (time.now_ms - START_MS - before_minute * STEP_MS) / 1000
    store.configure(keep_seconds=keep_seconds, max_bytes=None, outputs=())
    settle(store)


@pytest.fixture
def hour(store, time):
    """One hour of the value 1, in three blocks."""
    time.advance(DAY_MS)
    for first in (0, 20, 40):
        store.commit(Changes(minutes(FLOW, 1.0, first, first + 20)))
        settle(store)


def test_an_hour_with_replaced_samples_stays_exact_after_pruning(store, reader, time, hour):
    store.commit(replacement(15, 30))
    prune(store, time, 60)
    assert list(reader.samples()) == []
    (summary,) = reader.summaries("meter", "flow", START_MS, START_MS + HOUR_MS)
    assert (summary.count, summary.mean, summary.covered_seconds) == (60, 2.0, 3600)


def test_a_partly_pruned_hour_keeps_no_figure_of_an_erased_sample(store, reader, time, hour):
    prune(store, time, 20)
    between_samples = Erasure("meter", "flow", START_MS + 30 * STEP_MS + 1, START_MS + 31 * STEP_MS)
    store.commit(Changes(erasures=[between_samples]))
    assert next(reader.summaries("meter", "flow")).count == 60
    store.commit(replacement(30, 60))
    summary = next(reader.summaries("meter", "flow"))
    assert (summary.count, summary.sum, summary.covered_seconds) == (40, 160, 2400)


def test_the_summary_of_a_pruned_hour_is_replaced(store, reader, time, hour):
    prune(store, time, 60)
    store.commit(replacement(0, 60))
    summary = next(reader.summaries("meter", "flow"))
    assert (summary.count, summary.min, summary.mean) == (60, 5, 5)


def test_a_refused_commit_erases_nothing(store, reader, hour):
    changes = replacement(10, 30)
    changes.polls += noisy_polls(500)
    store._db.execute("PRAGMA max_page_count = 1")
    with pytest.raises(StoreUnwritable):
        store.commit(changes)
    assert list(reader.polls()) == minutes(FLOW, 1.0, 0, 60)
    store._db.execute("PRAGMA max_page_count = 1000000")
    store.commit(changes)
    assert [each.value for each in reader.samples("meter", ["flow"])] == [1] * 10 + [5] * 20 + [
        1
    ] * 30


def test_recalculating_one_point_does_not_retire_the_others(store, reader):
    both = layout(points=["flow", "level"], hold_seconds=7200)
    assert reader.longest_hold_ms("meter", "flow") == 0
    store.commit(Changes([Poll(both, START_MS, [1.0, 2.0])]))
    store.commit(replacement(0, 1))
    assert reader.layouts("meter") == [both]
    assert reader.longest_hold_ms("meter", "flow") == 7_200_000
