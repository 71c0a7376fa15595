"""What a release stored opens, whole, in this version. These tests are never adapted to it."""

import gzip
import json
import shutil
from collections import Counter
from types import SimpleNamespace

import pytest

from historian.testing import SimulatedLine
from tests.release.plant import END_MS, LAST_MINUTE, RELEASES, Site, instruments, parse

pytestmark = pytest.mark.timeout(600)

LAST_HOUR_MS = END_MS - END_MS % 3_600_000
# What the counters gain in the ten minutes by which the plant is moved on.
STEPS = {("kiln", "gas"): 0.4, ("kiln", "gas_in_error"): 0, ("meter", "energy"): 10}


def unpack(release, folder):
    shutil.copy(release / "historian.toml", folder)
    (folder / "data").mkdir()
    (folder / "data/history.db").write_bytes(
        gzip.decompress((release / "history.db.gz").read_bytes())
    )
    return Site(folder)


def answers(release):
    """Each command with the rows that it printed in that release."""
    commands = json.loads((release / "commands.json").read_text("utf-8"))
    return {line: records(release, name) for name, line in commands.items()}


def records(release, name):
    return parse((release / f"{name}.jsonl").read_text("utf-8"))


def assert_same(rows, expected, line):
    """Rows may have gained keys, and the old backlog may have raised the collector's alarm."""
    rows = [row for row in rows if row.get("device") != "collector"]
    assert [{key: row[key] for key in expected[0]} for row in rows] == expected, line


def tally(journal):
    return Counter(json.dumps(record, sort_keys=True) for record in journal)


def has_resumed(journal):
    """Every counter was read twice, a period was settled, and the audit and the sweep are done."""
    new = [record for record in journal if record[1] > END_MS]
    samples = Counter(tuple(record[2:4]) for record in new if record[0] == "sample")
    measurements = {record[3] for record in new if record[0] == "row"}
    read = all(samples[device, f"{point}_delta"] >= 2 for device, point in STEPS)
    settled = any(record[3] == "consumption" and record[1] >= LAST_HOUR_MS for record in journal)
    return read and settled and {"settings", "tables"} <= measurements


@pytest.fixture(scope="module", params=RELEASES, ids=lambda release: release.name)
def resumed(request, tmp_path_factory):
    """A release's store, on which this version has gone on collecting."""
    site = unpack(request.param, tmp_path_factory.mktemp("resumed"))
    with (
        SimulatedLine(instruments(LAST_MINUTE + 10), "tcp") as line,
        site.collecting(line.port) as wait_for,
    ):
        wait_for(has_resumed)
    return SimpleNamespace(release=request.param, site=site, journal=site.journal())


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
@pytest.mark.slow
def test_untouched_store_gives_the_same_answers_or_asks_to_be_converted(release, tmp_path):
    site = unpack(release, tmp_path)
    for line, expected in answers(release).items():
        done = site.attempt(f"{line} --format jsonl")
        if done.returncode:
            assert "older format" in done.stderr and "historian run" in done.stderr
        else:
            assert_same(parse(done.stdout), expected, line)


@pytest.mark.slow
def test_the_past_is_the_same_after_collecting_has_gone_on(resumed):
    for line, expected in answers(resumed.release).items():
        assert_same(resumed.site.rows(line), expected, line)


def test_counters_book_just_what_was_consumed_meanwhile(resumed):
    booked = Counter()
    for record in resumed.journal:
        if record[0] == "sample" and record[1] > END_MS and record[3].endswith("_delta"):
            booked[record[2], record[3].removesuffix("_delta")] += record[4]
    assert dict(booked) == pytest.approx(STEPS)

    # 270 minutes at 0.04 m³ and 1 kWh, with what was imported and adjusted; shared out among
    # months up to today.
    for counter, total in (("kiln gas", 10.8), ("meter energy", 270 + 150 - 2.5)):
        months = resumed.site.rows(f"report {counter} --by month --from 2026-01-01")
        assert sum(row["quantity"] or 0 for row in months) == pytest.approx(total)


def test_output_gets_its_backlog_once_and_no_settled_period_again(resumed):
    sent, unsent = (records(resumed.release, name) for name in ("sent", "unsent"))
    received = tally(resumed.journal)
    assert {record: received[record] for record in tally(unsent)} == tally(unsent)
    assert not received & tally(sent)

    def periods(journal):
        rows = (record for record in journal if record[0] == "row" and record[3] == "consumption")
        return tally([row[1], row[4]] for row in rows)

    now = periods(resumed.journal)
    assert {period: now[period] for period in periods(sent + unsent)} == {
        period: periods(unsent)[period] for period in periods(sent + unsent)
    }


def test_settings_tables_alarms_and_the_adapters_memory_are_not_news(resumed):
    new = [record for record in resumed.journal if record[1] > END_MS]
    events = [record for record in new if record[0] == "event"]
    kinds = ("alarm", "counter", "setting", "sweep")
    assert [event for event in events if event[3] and event[4] in kinds] == []
    assert [record for record in new if record[3] == "firing_minutes"] == []
    old = records(resumed.release, "events")
    assert min(event[2] for event in events) > max(event["id"] for event in old)


def test_replay_gives_every_stored_record(resumed):
    (resumed.site.folder / "journal.jsonl").unlink()
    resumed.site.run("replay journal")
    stored = tally(records(resumed.release, "sent") + records(resumed.release, "unsent"))
    replayed = tally(resumed.site.journal())
    assert {record: replayed[record] for record in stored} == stored
