"""The content of statements: figures, marks, meters, remarks and what is missing."""

import random
import re
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from historian.config.load import load_config
from historian.history.report import report
from historian.model.batch import Changes
from historian.model.events import Event
from historian.model.spans import exact_sum
from historian.model.statements import rounded
from historian.model.times import HOUR_MS
from historian.store import Reader, Store
from tests.support.calculated import FollowedSite, enter
from tests.support.counters import Meter, at
from tests.support.entering import LAB, lab
from tests.support.importing import HEADER, load
from tests.support.seals import adjust, close, succeed
from tests.support.statement_sites import content, statement_site, swapped_meter, texts


@pytest.fixture(scope="module")
def march(tmp_path_factory):
    return swapped_meter(tmp_path_factory.mktemp("march"))


def store(config, meter=None, events=()):
    with Store(config.storage.path) as opened:
        opened.commit(meter.changes if meter else Changes(events=list(events)))


def test_only_the_days_with_an_outage_or_a_swap_have_marks(march):
    statement = content(march)
    figures = dict(enumerate((row.figures[0] for row in statement.rows), 1))
    assert {day: each for day, each in figures.items() if each != (48, ())} == {
        10: (48, ("estimated",)),
        11: (48, ("estimated",)),
        20: (44, ("excluded", "not covered")),
        30: (46, ()),
    }
    assert statement.columns[0].total == (1482, ("estimated", "excluded", "not covered"))


def test_each_meter_of_a_swap_has_its_own_readings(march):
    assert [(m.serial_number, m.opening, m.closing, m.quantity) for m in content(march).meters] == [
        ("A-1041", 40482, 41402, 920),
        ("B-2207", 0, 562, 562),
    ]
    assert [m.serial_number for m in content(march, "2024-03-02", "2024-03-09").meters] == [
        "A-1041"
    ]


def test_the_remarks_are_those_of_the_period(march):
    _, outage, swap = texts(content(march))
    assert outage.startswith("The meter could not be read for 18 h.")
    assert "A-1041 last read 41402 m³, and the new meter B-2207 first read 0 m³" in swap
    assert texts(content(march, "2024-03-21", "2024-04")) == []


@pytest.mark.parametrize(
    ("start", "end", "now", "sentence"),
    [
        ("2024-03-21", "2024-04", "2024-04-02", None),
        ("2024-03-21", "2024-04", "2024-03-25", "The period does not end until 2024-04-01 06:00."),
        ("2024-04", "2024-05", "2024-05-02", "has not been read since 2024-04-01 09:00."),
        ("2024-05", "2024-06", "2024-06-02", "meter.volume has no readings for this period."),
        ("2024-02", "2024-03", "2024-06-02", None),
        ("2024-03", "2024-04", "2024-04-02", "step at 2024-03-20 12:00 that has not been reviewed"),
    ],
)
def test_it_says_what_is_missing(march, start, end, now, sentence):
    missing = content(march, start, end, now).missing
    assert [sentence in each for each in missing] == ([True] if sentence else [])


def test_a_period_without_data_is_unknown_and_not_zero(march):
    statement = content(march, "2024-02", "2024-03")
    assert {figure.value for row in statement.rows for figure in row.figures} == {None}
    assert [column.total.value for column in statement.columns] == [None, None]
    assert [meter.quantity for meter in statement.meters] == [None]


@pytest.mark.parametrize(
    ("keys", "start", "end", "rows"),
    [
        ("", "2024-03-01T06:00+01:00", "2024-04-01T06:00+02:00", 31),
        ('every = "week"', "2024-03-25T06:00+01:00", "2024-04-01T06:00+02:00", 7),
        ('by = "hour"', "2024-04-02T06:00+02:00", "2024-04-03T06:00+02:00", 24),
        ('by = "month"', "2024-01-01T06:00+01:00", "2024-04-01T06:00+02:00", 3),
    ],
)
def test_without_times_it_covers_the_last_period_that_ended(tmp_path, keys, start, end, rows):
    store(config := statement_site(tmp_path, keys=keys))
    statement = content(config, None, None, "2024-04-03T12:00")
    assert (statement.start_ms, statement.end_ms, len(statement.rows)) == (at(start), at(end), rows)


def test_nothing_is_summed_across_a_change_of_unit(tmp_path):
    config = statement_site(tmp_path)
    meter = Meter(config, "2024-03-05", 600).read(*range(10))
    meter.describe("L")
    store(config, meter.read(*range(9000, 9500, 100)))
    statement = content(config)
    assert [(each.text, each.unit, each.total.value) for each in statement.columns] == [
        ("meter.volume [m³]", "m³", 9),
        ("meter.volume", "L", 400),
    ]
    assert [(each.unit, each.quantity) for each in statement.meters] == [("m³", 9), ("L", 400)]


def test_a_long_series_of_changed_settings_is_counted_and_other_devices_are_left_out(tmp_path):
    def change(hour, device):
        time_ms = at("2024-03-05") + hour * HOUR_MS
        return Event(time_ms, device, "setting", "k_factor", "warning", "", "1", "2", "anna")

    config = statement_site(tmp_path)
    store(config, events=[change(hour, each) for hour in range(30) for each in ("meter", "other")])
    assert texts(content(config))[1:] == [
        *['The setting "k factor" was changed by anna from 1 to 2.'] * 10,
        "There were 20 more changes of settings in this time.",
    ]


def test_a_calculated_counter_has_the_figures_of_its_report_and_they_add_up(tmp_path):
    points = 'points.energy = { total = "inlet.volume * lab.heat / 7", unit = "kWh" }'
    top = '[statements.water]\nby = "hour"\ncolumns = ["station.energy"]'
    with FollowedSite(tmp_path, points, "2024-03-01T18:00", top) as site:
        enter(site, "2024-02-29T23:00", 11.137)
        for number in range(44):
            site.poll("inlet", 31 * number + number**2 % 7)
            site.wait(601)
        site.follow()
        times = "2024-03-01T18:00", "2024-03-02"
        statement = content(site.config, *times)
        report = site.report("station.energy", "hour", *map(at, times))
    (column,), values = statement.columns, [row.figures[0].value for row in statement.rows]
    assert values == [row.quantity for row in report]
    printed = [rounded(value, column.decimals) for value in values if value]
    stated = re.findall(r"the rows by (\S+) kWh. The figures are rounded", str(texts(statement)))
    assert len(printed) == 5
    assert sum(printed) + sum(map(Decimal, stated)) == rounded(column.total.value, column.decimals)
    assert statement.meters[0].formula == "inlet.volume * lab.heat / 7"
    assert statement.missing == ["lab.heat has no value from 2024-03-01 23:00 to 2024-03-02 00:00."]


@pytest.mark.slow
def test_a_closed_month_stays_the_same_and_the_open_month_names_its_corrections(tmp_path):
    def closed_content():
        statement = content(config)
        return statement.rows, statement.columns, statement.meters, statement.remarks

    config = swapped_meter(tmp_path)
    (step,) = succeed(config, "review", "--format", "jsonl").jsonl()
    succeed(config, "review", "--exclude", step["id"], "--note", "A new meter")
    adjust(config, "2024-03-20", 4)
    digest, statement = close(config, "2024-03"), content(config)
    assert (statement.is_sealed, statement.missing) == (True, [])
    assert [seal.digest for seal in statement.seals] == [digest]
    assert exact_sum(*(meter.quantity for meter in statement.meters)) == 1486
    for words in ("Note: A new meter.", "adjustment of +4 m³", "March 2024 was closed by"):
        assert sum(words in text for text in texts(statement)) == 1
    before = closed_content()

    adjust(config, "2024-03-20", 2.5)
    succeed(config, "review", "--exclude", step["id"], "--note", "Checked again")
    succeed(config, "recalculate", "meter", "--from", "2024-03", "--apply")
    assert closed_content() == before
    correction = "A correction of +2.5 m³ is included here. It belongs to March 2024"
    later = content(config, "yesterday", None, datetime.now(UTC).isoformat())
    assert later.columns[0].total.value == 2.5
    assert any(text.startswith(correction) and "Bypass" in text for text in texts(later))
    assert not content(config, "2024-03", "2024-05").is_sealed


@pytest.mark.slow
def test_an_import_is_a_remark_only_until_the_month_is_closed(tmp_path):
    def imports():
        return [text for text in texts(content(config)) if "imported" in text]

    config = statement_site(tmp_path)
    load(config, f"{HEADER}2024-03-01,meter,volume,10\n2024-03-10,meter,volume,20\n")
    assert len(imports()) == 1
    close(config, "2024-03")
    assert load(config, f"{HEADER}2024-03-20,meter,volume,30\n").code == 0
    assert (len(imports()), content(config).columns[0].total.value) == (1, 10)


@pytest.mark.slow
def test_an_aggregate_that_changed_after_the_closing_has_a_remark(tmp_path):
    config = lab(tmp_path, more='[statements.water]\ncolumns = ["mean(lab.heat)"]')
    load(config, f"{HEADER}2024-03-01,lab,well,1\n2024-03-02,lab,well,2\n2024-03-01,lab,heat,11\n")
    close(config, "2024-03")
    before = texts(content(config))
    succeed(config, "enter", "lab", "heat", 12, "--at", "2024-03-01", "--correct")
    (new,) = set(texts(content(config))) - set(before)
    assert new.startswith("Values were changed after March 2024 was closed")
    assert content(config).columns[0].total.value == 12


@pytest.mark.parametrize("seed", range(4))
def test_the_rows_and_the_meters_add_up_to_the_report(tmp_path, seed):
    """The readings have wraps, outages, resets and changes of meter."""
    chance, count, config = random.Random(seed), 0, statement_site(tmp_path, keys='by = "hour"')
    meter = Meter(config, "2024-03-30T22:00", 421, scale=0.1, rollover=1000)
    meter.identity = "1"
    for number in range(200):
        count = (count + chance.randrange(40)) % 1000
        if chance.random() < 0.03:
            count, meter.identity = 0, chance.choice([meter.identity, f"M{number}"])
        meter.read(*[None] * 9 * (chance.random() < 0.03), count)
    store(config, meter)
    statement = content(config, "2024-03-31T00:10", "2024-03-31T22:00")
    with Reader(config.storage.path) as reader:
        times = statement.start_ms, statement.end_ms
        hours, (month,) = (
            list(report(reader, config, "meter", "volume", by, *times)) for by in ("hour", "month")
        )
    values = [row.figures[0].value for row in statement.rows]
    assert values == [row.quantity for row in hours]
    assert statement.columns[0].total.value == month.quantity == exact_sum(*filter(None, values))
    assert exact_sum(*(each.quantity or 0 for each in statement.meters)) == month.quantity
    for each in statement.meters:
        moved = exact_sum(each.closing, -each.opening, each.wrapped)
        assert moved == exact_sum(each.quantity, each.excluded)


@pytest.mark.slow
def test_a_late_factor_and_a_new_formula_leave_a_closed_month_as_it_was(tmp_path):
    def configured(formula):
        path = tmp_path / "historian.toml"
        path.write_text(
            LAB.format(well="", more='[statements.water]\ncolumns = ["station.energy"]')
            + f'[devices.station]\nadapter = "calculated"\npoints.energy.total = "{formula}"'
        )
        return load_config(path)

    def closed_content():
        statement = content(config)
        return statement.rows, statement.columns, statement.meters, statement.remarks

    config = configured("lab.well * lab.heat")
    for day in (1, 2, 3, 4):
        succeed(config, "enter", "lab", "well", 100 * day, "--at", f"2024-03-0{day}")
    succeed(config, "enter", "lab", "heat", 11, "--at", "2024-03-01", "--note", "Sample 7")
    succeed(config, "recalculate", "station", "--from", "2024-03", "--apply")
    assert any("lab.heat has no value" in each for each in content(config).missing)
    close(config, "2024-03")
    before = closed_content()
    assert before[1][0].total.value == 1100
    assert any(text.endswith("Note: Sample 7.") for text in texts(content(config)))

    succeed(config, "enter", "lab", "heat", 12, "--at", "2024-03-02", "--note", "It came late")
    assert closed_content() == before
    later = content(config, "yesterday", None, datetime.now(UTC).isoformat())
    assert any("+1200" in text and "It came late" in text for text in texts(later))
    config = configured("lab.well * 10")
    succeed(config, "recalculate", "station", "--from", "2024-03", "--apply")
    assert closed_content() == before


def test_a_reading_from_within_an_outage_is_estimated(march):
    (meter,) = content(march, "2024-03-10", "2024-03-11").meters
    assert meter.readings() == ((40914, ()), (40962, ("estimated",)))


@pytest.fixture(scope="module")
def read_by_eye(tmp_path_factory):
    more = '[statements.water]\nby = "hour"\ncolumns = ["lab.well"]'
    config = lab(tmp_path_factory.mktemp("eye"), more=more)
    load(config, f"{HEADER}2023-12-01,lab,well,1\n")
    for month in (1, 2, 3, 4, 5):
        when = f"2024-0{month}-01"
        succeed(config, "enter", "lab", "well", 100 * month, "--at", when, "--note", f"No. {month}")
    return content(config, "2024-03-10", "2024-03-11")


@pytest.mark.slow
def test_only_the_readings_around_the_period_have_remarks(read_by_eye):
    assert [text[-6:] for text in texts(read_by_eye)] == ["No. 3.", "No. 4."]


@pytest.mark.slow
def test_an_estimate_of_zero_is_marked_too(read_by_eye):
    figures = {row.figures[0] for row in read_by_eye.rows}
    assert figures == {(0, ("estimated",)), (1, ("estimated",))}
    assert [each.marks for each in read_by_eye.meters[0].readings()] == [("estimated",)] * 2
