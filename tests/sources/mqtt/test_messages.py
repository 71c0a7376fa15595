"""What the adapter `mqtt` makes of a message. The payloads have the shapes of real gateways."""

from math import isfinite

import pytest
from hypothesis import given
from hypothesis import strategies as st

from historian.mqtt.connection import Message
from historian.sources.mqtt import subscription
from historian.sources.mqtt.messages import MessageReader
from historian.sources.mqtt.options import SensorOptions
from historian.testing import check_adapter
from tests.support.configs import refusal
from tests.support.fuzzing import damaged, mixed

NOW_MS = 1_792_888_200_000  # 2026-10-25 00:30 UTC, which is 02:30 in Berlin for the first time.
URL = "mqtt://127.0.0.1:1"
THINGS_STACK = """{"end_device_ids": {"device_id": "tank"},
"received_at": "2026-10-25T00:29:59.500123456Z", "uplink_message": {"f_port": 2,
"decoded_payload": {"level": 1.25}, "rx_metadata": [{"rssi": -97}, {"rssi": -112}]}}"""
CHIRPSTACK = '{"time": "2026-10-25T00:29:58.000+00:00", "object": {"analogInput": {"3": 4.2}}}'
TASMOTA = '{"Time": "2026-10-25T02:29:50", "ENERGY": {"Total": 18.204, "Power": [12, 340]}}'
SHELLY = '{"src": "shelly", "params": {"ts": 1792888199.37, "em1:0": {"act_power": -18.5}}}'
RTL_433 = '{"time": "2026-10-25 00:29:57", "model": "Nexus-TH", "id": 71, "temperature_C": 8.4}'
WMBUS = '{"id": "00123456", "total_m3": 2.367, "timestamp": "2026-10-25T00:29:00Z"}'
ZIGBEE = '{"state": "ON", "contact": false, "battery": null, "last_seen": 1792888199000}'


class Calls(list):
    def record(self, raws, time_ms=None):
        self.append(raws["p"] if time_ms is None else (raws["p"], time_ms - NOW_MS))

    def reject(self, point, cause):
        self.append(f"bad: {cause}")

    def skip(self, point, cause):
        self.append(f"skipped: {cause}")


def options(key=None, **keys):
    point = {"topic": "t"} | ({"key": key} if key else {})
    return SensorOptions.model_validate({"url": URL, "points": {"p": point}, **keys})


def read(*payloads, is_retained=False, **keys):
    reader = MessageReader(options(**keys), calls := Calls())
    for each in payloads:
        reader.read("t", each if isinstance(each, bytes) else each.encode(), is_retained, NOW_MS)
    return calls


@pytest.mark.parametrize(
    ("payload", "key", "keys", "result"),
    [
        ("12.5", None, {}, 12.5),
        (b'\xef\xbb\xbf"-1.5e2"\r\n\0', None, {}, -150),
        ("off", None, {}, 0),
        (THINGS_STACK, "uplink_message.decoded_payload.level",
         {"time_key": "received_at"}, (1.25, -500)),
        (THINGS_STACK, "uplink_message.rx_metadata[1].rssi", {}, -112),
        (CHIRPSTACK, "object.analogInput.3", {"time_key": "time"}, (4.2, -2000)),
        (TASMOTA, "ENERGY.Power.1",
         {"time_key": "Time", "timezone": "Europe/Berlin"}, (340, -10000)),
        (SHELLY, "params.em1:0.act_power", {"time_key": "params.ts"}, (-18.5, -630)),
        (RTL_433, "temperature_C", {"match": {"model": "Nexus-TH", "id": 71}}, 8.4),
        (WMBUS, "total_m3",
         {"match": {"id": "00123456"}, "time_key": "timestamp"}, (2.367, -60000)),
        (ZIGBEE, "state", {"time_key": "last_seen"}, (1, -1000)),
        (ZIGBEE, "contact", {}, 0),
        (ZIGBEE, "battery", {}, None),
        ('{"obis": {"1.8.0": " 7.5"}, "x": 1%s}' % ("0" * 5000), "obis.1.8.0", {}, 7.5),
        ('[{"v": 3}]', "[0].v", {}, 3),
    ],
    ids=lambda each: str(each)[:20],
)  # fmt: skip
def test_numbers_and_times_are_read(payload, key, keys, result):
    assert read(payload, key=key, **keys) == [result]


@pytest.mark.parametrize(
    "text",
    ["NaN", "Infinity", "1e999", '"12,5"', '"1_0"', '"0x10"', '"١٢"', '"12 m"', '""', "[1]",
     '{"a": 1}', "9007199254740993", "9" * 5000, "[" * 30_000, '1, "v": 2', "1" + " " * 64_000],
    ids=lambda each: each[:20],
)  # fmt: skip
def test_what_is_not_certainly_one_number_is_bad(text):
    (plain,), (keyed,) = read(text), read(f'{{"v": {text}}}', key="v")
    assert (plain[:4], keyed[:4]) == ("bad:", "bad:")
    assert max(len(plain), len(keyed)) < 200


@pytest.mark.parametrize(
    ("payload", "keys", "cause"),
    [
        (b"\xff", {}, "the payload is not text in UTF-8"),
        (b"", {}, "'' is not a number"),
        ("12.5", {"key": "v"}, "the payload '12.5' has no keys"),
        ('{"a.b": 1, "a": {"b": 2}}', {"key": "a.b"}, 'the JSON has "a.b" twice'),
        (TASMOTA, {"key": "ENERGY"}, "an object with the keys 'Total, Power' is not a number"),
        (TASMOTA, {"key": "ENERGY.Total", "time_key": "Time"}, "give the device a timezone"),
        (TASMOTA, {"key": "ENERGY.Total", "time_key": "time"}, 'has no time at "time"'),
        ('{"v": 1, "t": "2026-10-25"}', {"key": "v", "time_key": "t"}, "is not a time"),
    ],
)
def test_the_cause_is_named(payload, keys, cause):
    (call,) = read(payload, **keys)
    assert call.startswith("bad: ")
    assert call.endswith(cause)


def test_another_kind_of_message_changes_nothing_and_is_explained_until_one_fits():
    other, own, neighbour = '{"id": 7}', '{"id": 7, "v": 1}', '{"id": 8, "v": 2}'
    assert read(other, neighbour, own, other, neighbour, key="v", match={"id": 7}) == [
        f"skipped: a message has no key \"v\": '{other}'",
        f"skipped: a message has no id = 7: '{neighbour}'",
        1,
    ]


def test_a_retained_message_is_used_only_with_its_own_time():
    assert [each[:8] for each in read("1", "junk", is_retained=True)] == ["skipped:"] * 2
    assert read(WMBUS, is_retained=True, key="total_m3", time_key="timestamp") == [(2.367, -60000)]
    wrong = [f'{{"v": 1, "t": {NOW_MS + ms}}}' for ms in (61_000, -31 * 86_400_000)]
    calls = read(*wrong, is_retained=True, key="v", time_key="t")
    assert [each[:8] for each in calls] == ["skipped:"] * 2


def test_too_many_devices_are_refused_by_check():
    table = f'adapter = "mqtt"\nurl = "{URL}"\npoints.p.topic = "t"\n'
    text = 'site = "s"\n' + "".join(f"[devices.d{n}]\n{table}" for n in range(201))
    assert "devices.d200: over the limit of 200 mqtt devices" in refusal(text)


def test_nothing_is_read_in_a_flood_or_after_a_pause():
    now = [600.0]
    flooded, paused = (subscription.Subscription(options(), Calls(), lambda: now[0]) for _ in "ab")
    for _ in range(100):
        flooded.receive(Message("t", b"1" * 70_000))
    paused._watched_at, now[0] = 600.0, 621.0
    paused.receive(Message("t", b"1"))
    assert (len(flooded._sink), paused._sink) == (60, [])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('points.p.topic = "tanks/+"', "two sensors into one point"),
        ('points.p.topic = "$share/a/t"', "gets only some messages"),
        ('points.p = { topic = "t", key = "$.a.b" }', 'as in "a.b"'),
        ('points.p = { topic = "t", deadband = 1 }', "every value is stored"),
        ('points.p.topic = "t"\ninterval = "1m"', "write holds"),
        ('points.p.topic = "t"\ntime_key = "ts"', "points.p has no key"),
        ('points.p = { topic = "t", scale = 0 }', "scale must not be 0"),
    ],
)
def test_mistakes_in_the_configuration(keys, message):
    assert message in refusal(f'site = "s"\n[devices.d]\nadapter = "mqtt"\nurl = "{URL}"\n{keys}')


@pytest.mark.parametrize("name", ["mqtt", "manual"])
def test_the_built_in_sources_conform(name):
    check_adapter(name)


@pytest.mark.slow
@given(
    st.one_of(
        st.binary(),
        damaged('[{"a": [null, 1e3]}]'),
        damaged(TASMOTA),
        mixed("1", ".", "e", "-", "999", '"', "true"),
        st.builds(
            '{{"Time": "{}", "ENERGY": {{"Total": 1}}}}'.format, damaged("0001-01-01T00:00+01")
        ),
    ).map(lambda each: each if isinstance(each, bytes) else each.encode(errors="surrogatepass")),
    st.sampled_from(
        [
            {},
            {"key": "0.a[1]"},
            {"key": "ENERGY.Total", "time_key": "Time", "timezone": "Asia/Tokyo"},
        ]
    ),
)
def test_any_payload_gives_a_finite_number_or_a_cause(payload, keys):
    (call,) = read(payload, **keys)
    value = call[0] if isinstance(call, tuple) else call
    assert value is None or isinstance(value, str) or isfinite(value)
