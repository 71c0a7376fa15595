"""How `historian import` reads a file: its encoding, layout, numbers, times and faults."""

import pytest

from tests.support.counters import at, site
from tests.support.importing import HEADER, assert_all_agree, collect, load, run, samples, write


@pytest.fixture
def config(tmp_path):
    return site(tmp_path, 'timezone = "Europe/Berlin"')


def test_it_reads_what_query_writes(config, tmp_path):
    collect(config, "2024-10-27T00:00", *range(1000, 1010), None, *range(1011, 1021))
    exported = run(config, "query", "--format", "csv").out
    (tmp_path / "other").mkdir()
    other = site(tmp_path / "other")
    assert load(other, exported).code == 0
    assert samples(other) == [each for each in samples(config) if each[1] is not None]
    assert_all_agree(other, 2)


FIRST, SECOND = at("2024-03-01T14:30+01:00"), at("2024-03-13T00:00+01:00")


@pytest.mark.parametrize(
    "content",
    [
        "\ufeffTime;Device;Point;Value\r\n01.03.2024 14:30;METER;Flow;1.234,5\r\n;;;\r\n"
        "13.03.24;meter;flow;7\r\n",
        "Export\n\nvalue\tpoint\tdevice\ttimestamp\n1 234,5\tflow\tmeter\t1 Mar 2024 14:30\n"
        "7\tflow\tmeter\tTuesday, March 12, 2024 24:00\n".encode("utf-16"),
        HEADER + '3/1/2024 2:30 PM,meter,flow,"1,234.5"\n3/13/2024 12:00:00 AM,meter,flow,7\n',
        HEADER + "01/03/2024 13:30 UTC,meter,flow,1234.5,,\n13/03/2024,meter,flow,7.0\n",
        "Date;Time;Device;Point;Value;Größe\r2024/03/01;14:30;meter;flow;1234,500\r"
        "13-Mar-24;0:00;meter;flow;7\r".encode("cp1252"),
        HEADER + "45352.6041666667,meter,flow,1.2345E+03\n2024-03-12T23:00:00Z,meter,flow,+7",
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(config, content):
    assert load(config, content).code == 0
    assert samples(config, "flow") == [(FIRST, 1234.5), (SECOND, 7)]


@pytest.mark.parametrize(
    "time",
    [
        "2024/03/01 14:30 UTC+01:00",
        "March 1st 2024 8:30 a.m. GMT-0500",
        "Fri 1.3.24 1:30:00,0pmZ",
        "20240301T1430",
        "20240301 14:30",
        "1. Marzo 2024 14:30",
    ],
)
def test_times_by_their_usual_spellings(config, time):
    assert load(config, f'{HEADER}"{time}",meter,flow,1\n').code == 0
    assert samples(config, "flow") == [(FIRST, 1)]


@pytest.mark.parametrize(
    ("encoding", "reason"),
    [
        ("cp1250", "ruční odečet"),
        ("cp1251", "вручную"),
        ("shift-jis", "手入力"),
        ("utf-16-le", "é"),
    ],
)
def test_the_encoding_can_be_named(config, encoding, reason):
    text = f"time,device,point,value,quality,reason\n2024-03-01,meter,flow,1,uncertain,{reason}\n"
    result = run(config, "import", write(config, text.encode(encoding)), "--encoding", encoding)
    assert (result.code, "--encoding" in result.err) == (0, False)
    assert run(config, "query", "--format", "jsonl").jsonl()[0]["reason"] == reason


@pytest.mark.parametrize(("encoding", "noted"), [("cp1252", True), ("utf-8", False)])
def test_an_assumed_encoding_is_noted_unless_it_is_unicode(config, encoding, noted):
    result = load(config, f"Zähler\n{HEADER}2024-03-01,meter,flow,1\n".encode(encoding))
    assert (result.code, "Windows-1252" in result.err) == (0, noted)


@pytest.mark.parametrize(
    ("encoding", "said"),
    [
        ("klingon", "not a known text encoding"),
        ("hex", "not a known text encoding"),
        ("ascii", "line 3 cannot be read as ascii"),
        ("utf-16", "line 1 cannot be read as utf-16"),
    ],
)
def test_a_wrong_encoding_is_a_usage_error(config, encoding, said):
    file = write(config, f"{HEADER}2024-03-01,meter,flow,1\n# Zähler\n")
    result = run(config, "import", file, "--encoding", encoding)
    assert (result.code, said in result.err) == (2, True), result.err


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("01/02/2024 10:00,meter,volume,5", "day and month are ambiguous"),
        ("24-03-13 10:00,meter,volume,5", "day and year are ambiguous"),
        ("2024-10-27 02:30,meter,volume,5", "happens twice"),
        ("2024-03-31 02:30,meter,volume,5", "does not exist"),
        ("2024-02-30 10:00,meter,volume,5", "is not a time"),
        ("March 2024,meter,volume,5", "is not a time"),
        ("13 March 10:00,meter,volume,5", "is not a time"),
        ("10:00,meter,volume,5", "is not a time"),
        ("2024-03-01 10,meter,volume,5", "is not a time"),
        ("03.13.2024,meter,volume,5", "is not a time"),
        ("2024/13/03,meter,volume,5", "is not a time"),
        ("1/2/3,meter,volume,5", "is not a time"),
        ("13.03.2024 10:00 EST,meter,volume,5", "does not use EST"),
        ("13.03.2024 10:00+25:00,meter,volume,5", "is not a time"),
        ('2024-01-02,meter,volume,5,"m3\n2024-01-03,meter,volume,6', "quote is not closed"),
        ("2100-01-01,meter,volume,5", "in the future"),
        ('2024-01-02,meter,volume,"1,234"', "ambiguous"),
        ("2024-01-02,meter,volume,1,5,m3", "more cells"),
        ("2024-01-02,meter,volume,nan", "not a number"),
        ("2024-01-02,meter,volume,1e999", "not a number"),
        ("2024-01-02,meter,volume,5,L", "stored in m³"),
        ("2024-01-02,metre,volume,5", '"meter"'),
        ("2024-01-02,meter,volum,5", '"volume"'),
        ("2024-01-01,meter,volume,5", "line 2 has another value"),
    ],
)
def test_a_fault_names_its_line_and_nothing_is_imported(config, line, said):
    result = load(config, f"time,device,point,value,unit\n2024-01-01,meter,volume,4,m3\n{line}\n")
    assert (result.code, "line 3" in result.err, said in result.err) == (2, True, True), result.err
    assert samples(config) == []


@pytest.mark.parametrize("content", [b"", b"time,device,value\n", b"PK\x03\x04\0\0\0\xff" * 9])
def test_a_file_that_is_no_table_of_samples_is_refused(config, content):
    assert load(config, content).code == 2


def test_a_row_of_units_and_a_total_are_ignored_but_a_bare_number_is_not(config):
    row = "2024-03-01,meter,flow,7\n"
    assert load(config, f"{HEADER}{row},,,7\n").code == 2
    assert load(config, f"{HEADER},,,m3/h\n{row}Total,,,7\n").code == 0
    assert len(samples(config, "flow")) == 1


@pytest.mark.parametrize(("second", "hour"), [("45353", "06"), ("45352.5", "00")])
def test_whole_day_numbers_are_bare_dates(tmp_path, second, hour):
    config = site(tmp_path, 'day_starts = "06:00"')
    load(config, f"{HEADER}45352,meter,flow,1\n{second},meter,flow,2\n")
    assert samples(config, "flow")[0] == (at(f"2024-03-01T{hour}:00"), 1)


def test_a_run_of_days_shows_that_a_short_year_comes_last(config):
    load(config, HEADER + "".join(f"{day:02}-03-24,meter,flow,1\n" for day in range(1, 14)))
    assert samples(config, "flow")[-1] == (SECOND, 1)
