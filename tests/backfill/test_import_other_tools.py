"""How `historian import --map` reads the files of other tools as they are."""

import shlex
from datetime import date, datetime, time

import openpyxl
import pytest

from historian.model.times import to_datetime
from tests.support.cli import historian
from tests.support.counters import at, site
from tests.support.importing import assert_all_agree, run, samples, write

ONE, TWO = at("2024-03-13T10:00Z"), at("2024-03-13T11:00Z")
LONG = (
    "entity_id,state,last_changed\n"
    "sensor.well,20.5,2024-03-13T10:00:00.000Z\n"
    "sensor.well,unavailable,2024-03-13T10:30:00.000Z\n"
    "sensor.well,22,2024-03-13T11:00:00.000Z\n"
    "sensor.pump,3,2024-03-13T10:10:00.000Z\n"
)
ANNOTATED = (
    "#group,false,false,true,true,false,false,true,true\n"
    "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string\n"
    "#default,_result,,,,,,,\n"
    ",result,table,_start,_stop,_time,_value,_field,_measurement\n"
    + "".join(
        f",,{table},2024-03-01T00:00:00Z,2024-04-01T00:00:00Z,2024-03-13T{hour}:00:00Z,{cells},w\n"
        for table, hour, cells in [(0, 10, "20.5,well"), (0, 11, "22,well"), (1, 10, "3,pump")]
    )
)


@pytest.fixture
def config(tmp_path):
    return site(tmp_path, 'timezone = "Europe/Berlin"')


def load(config, content, *maps):
    return run(config, "import", write(config, content), *(f"--map={each}" for each in maps))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("sensor.well", LONG),
        ("well", ANNOTATED),
        ("well.last", '"Time","well.last"\n2024-03-13 11:00:00,20.5\n2024-03-13 12:00:00,22\n'),
        ("well", 'sep=,\n"Time","well"\n1710324000000,20.5 m³\n1710327600000,22 m³\n'),
        ("Well", "Series;Time;Value\nWell;2024-03-13T11:00:00+01:00;20.5\nPump;2024-03-13T11:00:00"
         "+01:00;3\nWell;2024-03-13T12:00:00+01:00;22\nPump;2024-03-13T12:00:00+01:00;null\n"),
        ("well", "name,time,pump,well\nw,1710324000000000000,3,20.5\nw,1710327600000000000,,22\n"),
        ("id=a", "name,tags,time,last\nw,id=a,1710324000,20.5\nw,id=a,1710327600,22\n"
         "name,tags,time,last\nw,id=b,1710324000,3\n"),
        ("Kaivo", "Kaivo;Päivä;Kello\n22;13.3.2024;12:00\n20,5;13.3.2024;11:00\n"),
        ("Колодец", "Отчёт\nСоздан;14.03.2024\n\nДата;Колодец\n13.03.2024 11:00;20,5\n"
         "13.03.2024 12:00;22\nИтого;42,5\n"),
        ("Stand", "Datum;Uhrzeit;Stand\n;;-\n13.03.2024;11:00 Uhr;20,5\n13.03.2024;12:00 Uhr;22\n"),
        ("value", "Day,11:00,12:00,13:00,Highest\n2024-03-13,20.5,22,,22\n"),
        ("Cafe\u0301", "t,n,v\n2024-03-13 11:00,Café,20.5\n2024-03-13 12:00,Cafe\u0301,22\n"),
        ("井戸", "日時,井戸\n2024年3月13日 11:00,20.5\n2024年3月13日 12:00,22\n"),
        ("Well (L)", "At (UTC)\tWell (L)\n3/13/2024 10:00 AM\t20500\n3/13/2024 11:00 AM\t22000\n"),
        ("4711", "Zeit;Zähler;Stand\n13.03.2024 11:00;4711;20,5\n13.03.2024 11:00;4712;3\n"
         "13.03.2024 12:00;4711;22\n"),
        ("north+total", "t,site,what,v\n2024-03-13 11:00,north,total,20.5\n2024-03-13 11:00,north,"
         "flow,1\n2024-03-13 11:00,south,total,3\n2024-03-13 12:00,north,total,22\n"),
    ],
)  # fmt: skip
def test_long_and_wide_files_give_the_same_readings(config, name, content):
    result = load(config, content, f"{name}=meter.volume")
    assert result.code == 0, result.err
    assert samples(config) == [(ONE, 20.5), (TWO, 22)]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a", "t,zone,a\n2024-03-13 10:00,UTC,20.5\n2024-03-13 13:00,+02:00,22\n"),
        ("a", "Zeitzone;UTC\n\nt;a\n2024-03-13 10:00;20,5\n2024-03-13 11:00;22\n"),
        ("a", "t;a\n[UTC];[m3]\n2024-03-13 10:00;20,5\n2024-03-13 11:00;22\n"),
        ("a", "t;a\nMi, 13.03.2024 11:00 MEZ;20,5\nmer. 13 mars 2024 12:00 CET;22\n"),
        ("a", "Point;Unité\nP1;L\nt;a\n2024-03-13 11:00;20500\n2024-03-13 12:00;22000\n"),
        ("Well/litres", "t,Well/litres\n2024-03-13 11:00,20500\n2024-03-13 12:00,22000\n"),
        ("Well (L)", "id,meter,v,what,t\n10012345678,1SAG1,20500,Well (L),2024-03-13 11:00\n"
         "10012345678,1SAG1,22000,Well (L),2024-03-13 12:00\n"),
    ],
)  # fmt: skip
@pytest.mark.slow
def test_zones_and_units_are_found_where_the_file_gives_them(config, name, content):
    result = load(config, content, f"{name}=meter.volume")
    assert samples(config) == [(ONE, 20.5), (TWO, 22)], result.err


@pytest.mark.parametrize(
    "names",
    [
        "Januar Februar März April Mai Juni Juli August September Okt November Dez",
        "janv. févr. mars avril mai juin juil. août sept. oct. nov. déc.",
        "tammikuuta helmi maaliskuuta huhti touko kesä heinä elo syys loka marraskuuta joulu",
        "gen feb mar apr mag giu lug ago set ott nov dic",
    ],
)
@pytest.mark.slow
def test_months_have_names_in_other_languages(config, names):
    load(config, "t;a\n" + "".join(f"5 {name} 2024;1\n" for name in names.split()), "a=meter.flow")
    days = [to_datetime(ms, config.timezone).date() for ms, _ in samples(config, "flow")]
    assert days == [date(2024, month, 5) for month in range(1, 13)]


@pytest.mark.parametrize("form", ["0{}/03/2024", "03/0{}/2024"])
@pytest.mark.slow
def test_whole_days_show_the_order_of_day_and_month(config, form):
    rows = (f"{form.format(day)},{hour}:00,1\n" for day in (1, 2) for hour in range(24))
    load(config, "d,t,a\n" + "".join(rows), "a=meter.flow")
    first = at("2024-02-29T23:00")
    assert samples(config, "flow") == [(first + n * 3_600_000, 1) for n in range(48)]


def test_cells_without_a_number_are_counted(config):
    result = load(config, LONG, "sensor.well=meter.volume", "sensor.pump=meter.flow")
    assert "Imported 3 samples" in result.err and "Left out 1 cell" in result.err
    assert_all_agree(config, 1.5)


def test_an_assumed_decimal_mark_is_stated(config):
    result = load(config, "t;a\n2024-03-13 11:00;20,500\n", "a=meter.volume")
    assert 'Read "," as the decimal mark, as in "20,500".' in result.err
    assert samples(config) == [(ONE, 20.5)]


@pytest.mark.parametrize("step", [1, -1])
def test_the_order_of_rows_tells_a_repeated_hour_apart(config, step):
    rows = [f"2024-10-27 0{hour}:00,{100 + n}\n" for n, hour in enumerate([1, 2, 2, 3])]
    load(config, "Time,well\n" + "".join(rows[::step]), "well=meter.volume")
    first = at("2024-10-26T23:00Z")
    assert samples(config) == [(first + n * 3_600_000, 100 + n) for n in range(4)]


def test_a_workbook_is_read_by_the_types_of_its_cells(config):
    book, path = openpyxl.Workbook(), config.path.with_name("readings.xlsx")
    book.active.append(["These are the readings of the well."])
    sheet = book.create_sheet("March")
    sheet.append(["Jour", "Heure", "Puits"])
    sheet.append([date(2024, 3, 13), time(11), 1.234])
    sheet.append([datetime.fromisoformat("2024-03-13"), time(12), 2])
    book.save(path)
    assert run(config, "import", path, "--map", "Puits=meter.volume").code == 0
    assert samples(config) == [(ONE, 1.234), (TWO, 2)]
    sheet.append([date(2024, 3, 13), time(13), "1x2;"])
    book.save(path)
    assert 'row 4 of "March"' in run(config, "import", path, "--map", "Puits=meter.volume").err


@pytest.mark.parametrize("name", ["Anna's $HOME (m³)", "A+", "a=b", "-1 level"])
def test_the_command_that_is_printed_imports_the_series(config, name):
    path = config.path.with_name("my readings.csv")
    path.write_text(f"When;{name}\n2024-03-13 11:00;20\n2024-03-13 12:00;22\n")
    result = run(config, "import", path)
    assert (result.code, f"2 values  {name}" in result.err) == (2, True)
    command = result.err[result.err.index("historian import") :].replace("\\\n", "")
    assert historian(*shlex.split(command.replace("DEVICE.POINT", "meter.volume"))[1:]).code == 0
    assert samples(config) == [(ONE, 20), (TWO, 22)]


@pytest.mark.parametrize(
    ("content", "name", "said"),
    [
        ("t,a\n01/02/2024,1\n02/02/2024,2\n", "a", "line 2: day and month are ambiguous"),
        ('t,a\n2024-03-01,"1,234"\n', "a", 'line 2: the value "1,234" is ambiguous'),
        ("t,a\n2024-10-27 01:00,1\n2024-10-27 02:00,2\n2024-10-27 03:00,3\n", "a", "happens twice"),
        ("t,a\n2024-03-01,1\n,2\n2024-03-03,3\n", "a", "line 3: the row has a value, but no time"),
        ("t;a\n2024-03-01;998\n2024-03-02;1,020\n", "a", 'the value "1,020" is ambiguous'),
        ("t,a\n2024-03-01,1,5\n", "a", "line 2: the row has more cells"),
        ("t,a (kWh)\n2024-03-01,1\n", "a (kWh)", "kWh cannot be converted"),
        ("t,a\n2024-03-01,1.2 K\n", "a", "without formatting"),
        ("t,u,a\n2024-03-01,2024-03-09,1\n2024-03-02,2024-03-20,2\n2024-03-03,2024-03-25,3\n"
         "2024-03-04,2024-03-27,3\n", "a", "several times in each row"),
        ("Time (EST),a\n2024-03-01 10:00,1\n", "a", "names a time zone other than"),
        ("t,a\n2024-07-01 10:00 CET,1\n", "a", "does not use CET"),
        ("t,a (W)\n2024-03-01,1\n", "a (W)", "W cannot be converted"),
        ("a,b\n1,2\n", "a", "no table to import"),
        (LONG, "state", "is in several series"),
        (LONG, "sensor.wel", '"sensor.well"'),
    ],
)  # fmt: skip
def test_what_is_not_certain_is_refused(config, content, name, said):
    result = load(config, content, f"{name}=meter.volume")
    assert (result.code, said in result.err) == (2, True), result.err
