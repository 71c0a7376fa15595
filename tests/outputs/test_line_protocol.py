"""What is written, as a real InfluxDB reads it back."""

import random
import struct
from math import inf, isfinite

from historian.model.batch import Batch
from historian.model.events import Row
from historian.model.samples import ABSENT, Column, Layout, Mark, Poll
from historian.outputs.line_protocol import Encoder
from tests.support.records import METER, NOW_MS, event, poll

NOW_NS = NOW_MS * 1_000_000


def write(influx, batch, site="north"):
    influx.write(b"\n".join(Encoder(site).encode(batch)).decode())


def test_a_poll_is_one_line_of_floats_in_nanoseconds():
    batch = Batch([Poll(METER, 1700000000123, [38.7, -2.0, 1e-5])])

    [line] = Encoder("north").encode(batch)

    series, fields, time_ns = line.split()
    assert series == b"meter,device=water,quality=good,site=north"
    assert fields.startswith(b"flow=38.7,level=-2.0,volume=")
    assert time_ns == b"1700000000123000000"


def test_a_poll_is_split_by_quality_and_bad_samples_are_left_out(influx):
    marks = {1: Mark("uncertain", "range"), 2: Mark("bad", "timeout")}
    batch = Batch([poll(0, [1.5, 2.5, ABSENT], marks), poll(1, [ABSENT] * 3), poll(2, [inf, 7, 8])])

    write(influx, batch)

    tags = {"site": "north", "device": "water"}
    assert sorted(influx.rows("meter"), key=lambda row: (row["time"], row["quality"])) == [
        {**tags, "time": NOW_NS, "quality": "good", "flow": 1.5},
        {**tags, "time": NOW_NS, "quality": "uncertain", "level": 2.5},
        {**tags, "time": NOW_NS + 2_000_000, "quality": "good", "level": 7, "volume": 8},
    ]


def test_any_float_reads_back_exactly(influx):
    bits = random.Random(1).randbytes(8 * 2000)
    values = [5e-324, 1.7976931348623157e308, 1e22, 0.1 + 0.2, *struct.unpack("2000d", bits)]
    values = list(filter(isfinite, values))

    write(influx, Batch([poll(number, [value] * 3) for number, value in enumerate(values)]))

    assert [float(row["flow"]) for row in influx.rows("meter")] == values


def test_the_template_and_the_slow_way_write_the_same():
    odd = Layout("100% a,b", "m x", (Column("5%"), Column("a=b")))
    batch = Batch([poll(), Poll(odd, -5, [1.0, 2.0]), Poll(Layout("d", "m", ()), 0, [])], [event()])
    encoder = Encoder("%s")

    assert encoder.encode(batch) == [line.encode() for line in encoder.lines(batch)]
    assert len(encoder.encode(batch)) == 3


def test_events_of_one_millisecond_do_not_merge_and_have_all_four_fields(influx):
    write(influx, Batch(events=[event(7, device=""), event(1_000_008, device="", old="1")]))

    same = {"site": "north", "kind": "alarm", "subject": "flow", "severity": "warning"}
    same |= {"new": "", "actor": "collector"}
    assert influx.rows("events") == [
        {**same, "time": NOW_NS + 7, "message": "event 7", "old": ""},
        {**same, "time": NOW_NS + 8, "message": "event 1000008", "old": "1"},
    ]


def test_numbers_in_rows_are_always_floats(influx):
    fields = {"up": True, "polls": 3, "reply_seconds": ABSENT}
    rows = [Row("link", NOW_NS, {"bus": "a", "device": ""}, fields)]

    write(influx, Batch(rows=[*rows, Row("link", NOW_NS + 1, {}, {"up": ABSENT})]))

    assert influx.rows("link") == [
        {"time": NOW_NS, "site": "north", "bus": "a", "up": 1, "polls": 3}
    ]
    assert {row["fieldType"] for row in influx.query("SHOW FIELD KEYS")} == {"float"}


def test_no_text_loses_or_invents_a_line(influx):
    choose = random.Random(2).choices
    texts = [
        "a\nfake value=1",
        'say "hi"',
        "a,b=c d",
        "end\\",
        "end\\\\",
        "m³/h",
        "a\\b",
        "#",
        "\r",
    ]
    texts += ["".join(choose('\\\\"", =\n\r\t#a³\0', k=1 + n % 7)) for n in range(1500)]
    rows = [
        Row("points", NOW_NS + number, {"point": text}, {"description": text, "unit": text})
        for number, text in enumerate(texts)
    ]

    write(influx, Batch(rows=rows))

    stored = influx.rows("points")
    assert influx.query("SHOW MEASUREMENTS") == [{"name": "points"}]
    assert [(row["description"], row["unit"]) for row in stored] == [(t, t) for t in texts]
    assert [row["point"] for row in stored[:7]] == [
        *("a fake value=1", 'say "hi"', "a,b=c d", "end＼", "end＼＼", "m³/h", "a\\b")
    ]


def test_text_that_is_not_unicode_still_arrives(influx):
    write(influx, Batch(events=[event(subject="a\udcff", message="b\udcff")]))

    assert [(row["subject"], row["message"]) for row in influx.rows("events")] == [("a?", "b?")]
