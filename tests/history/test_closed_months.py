"""A closed month keeps its totals, and each later change is booked once, in the open month."""

import random
from datetime import UTC, datetime

import pytest

from historian.service import serving
from tests.support.counters import site
from tests.support.http_server import Server
from tests.support.importing import HEADER, collect, load, run
from tests.support.plant import collecting
from tests.support.seals import BERLIN, adjust, close, months, sent_months, succeed, three_months
from tests.support.waiting import wait_until
from tests.support.web import Plant

MEASURED = {"2024-01": 310, "2024-02": 290, "2024-03": 310}


@pytest.fixture
def config(tmp_path):
    return three_months(tmp_path)


def test_a_later_adjustment_is_booked_in_the_open_month_until_the_month_is_reopened(config):
    closed = succeed(config, "close", "2024-2")
    assert closed.out.splitlines()[2].split() == ["meter.volume", "290", "m³"]
    assert "belongs to the closed month 2024-02" in adjust(config, "2024-02-10", 2.5).err
    assert "correction" not in adjust(config, "2024-03-10", 1).err
    assert months(config) == sent_months(config) == MEASURED | {"2024-03": 311, "open": 2.5}
    succeed(config, "verify")
    succeed(config, "close", "2024-02", "--reopen", "--note", "The customer asked")
    assert months(config) == sent_months(config) == MEASURED | {"2024-02": 292.5, "2024-03": 311}
    assert "292.5" in succeed(config, "close", "2024-02").out
    assert "reopened" in succeed(config, "verify").out


def test_a_reading_that_arrives_after_the_closing_corrects_the_month(config):
    assert load(config, f"{HEADER}2024-04-21T06:00,meter,volume,1120\n").code == 0
    assert "not known up to the end of the month: meter.volume" in (
        succeed(config, "close", "2024-04").err
    )
    assert load(config, f"{HEADER}2024-05-11T06:00,meter,volume,1320\n").code == 0
    expected = MEASURED | {"2024-04": 200, "2024-05": 100, "open": 100}
    assert months(config) == sent_months(config) == expected
    succeed(config, "verify")


@pytest.mark.slow
def test_a_closed_month_keeps_its_days_when_the_calendar_changes(config, tmp_path):
    close(config, "2024-02")
    february = "report", "meter", "volume", "--from", "2024-02", "--to", "2024-03", "--format"
    before = [row["quantity"] for row in succeed(config, *february, "jsonl").jsonl()]
    config = site(tmp_path, 'timezone = "Europe/Berlin"')
    assert [row["quantity"] for row in succeed(config, *february, "jsonl").jsonl()] == before
    assert sum(months(config).values()) == pytest.approx(910)
    assert "closed month 2024-02" in adjust(config, "2024-02-01", 1).err
    close(config, "2024-01"), close(config, "2024-03")
    assert (months(config)["2024-01"], months(config)["2024-02"]) == (310, 290)
    succeed(config, "verify")


@pytest.mark.slow
def test_the_page_shows_a_closed_month_whole_when_the_calendar_changes(config, tmp_path):
    close(config, "2024-02")
    config = site(tmp_path, 'timezone = "America/Denver"\nweb.listen = 0')
    with serving(config) as collector:
        path = "/ui/part/consumption/meter/volume?per=month&on=2024-02-15"
        text = Plant(collector, None).get(path).text
    assert text.startswith("February 2024 290 m³")


def test_an_unreviewed_step_prevents_the_closing_of_its_month_only(tmp_path):
    config = site(tmp_path, BERLIN)
    collect(config, "2024-03-01T04:00", *range(5000, 5030), *range(30))
    refused = run(config, "close", "2024-03")
    (step,) = succeed(config, "review", "--format", "jsonl").jsonl()
    assert refused.code == 1
    assert f"step {step['id']} of meter volume" in refused.err
    close(config, "2024-02")
    succeed(config, "review", "--exclude", step["id"])
    close(config, "2024-03")
    before = months(config)
    assert "closed month 2024-03" in succeed(config, "review", "--book", step["id"]).err
    assert months(config) == before | {"open": step["quantity"]}


@pytest.fixture(scope="module")
def february_closed(tmp_path_factory):
    config = three_months(tmp_path_factory.mktemp("closed"))
    close(config, "2024-02")
    return config


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        (["March"], 2, "is not a month"),
        (["2024-13"], 2, "is not a month"),
        (["2024-02", "--reopen"], 2, "needs the reason"),
        (["2024-02", "--reopen", "--note", " "], 2, "must give the reason"),
        (["2024-01", "--reopen", "--note", "x"], 1, "is not closed"),
        (["2024-02"], 1, "already closed"),
        (["2023-02"], 1, "nothing to close"),
        ([f"{datetime.now(UTC).year + 1}-12"], 1, "one hour after its end"),
    ],
    ids=range(8),
)
def test_a_refusal_names_its_cause_and_changes_nothing(february_closed, arguments, code, cause):
    config = february_closed
    before = succeed(config, "events").out
    result = run(config, "close", *arguments)
    assert (result.code, cause in result.err) == (code, True), result.err
    assert succeed(config, "events").out == before


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_any_order_of_changes_keeps_closed_months_and_the_sum(config, seed):
    chance, expected, closed = random.Random(seed), dict(MEASURED), {}
    for _ in range(25):
        month = chance.choice(list(MEASURED))
        if chance.random() < 0.5:
            quantity = chance.choice([-3, 0.25, 7])
            adjust(config, f"{month}-01", quantity)
            expected[month] += quantity
        elif closed.pop(month, None):
            succeed(config, "close", month, "--reopen", "--note", "Again")
        else:
            close(config, month)
            closed[month] = expected[month]
        billed = months(config)
        assert {month: billed[month] for month in MEASURED} == expected | closed
        assert sum(billed.values()) == sum(expected.values())
    assert sent_months(config) == billed
    succeed(config, "verify")


def test_a_running_collector_sends_the_digest_and_books_corrections(config):
    with Server() as server:
        output = f'\n[outputs.office]\ntype = "webhook"\nurl = "{server.url}"\n'
        config.path.write_text(config.path.read_text() + output)
        with collecting(config.path):
            digest = close(config, "2024-02")
            wait_until(lambda: any(digest.encode() in each.body for each in server.requests))
            assert "closed month 2024-02" in adjust(config, "2024-02-10", 3).err
            assert months(config) == MEASURED | {"open": 3}
            assert "will book" not in succeed(config, "verify", "--digest", digest).out
