"""Generated input of every kind is either accepted or refused with a message. It never crashes.

The framers and the configuration's own keys are fuzzed beside their other tests, and the control
socket in test_fuzz_control.py.
"""

import json
import math
from contextlib import closing, nullcontext, suppress
from datetime import time
from zoneinfo import ZoneInfo

import pytest
from historian_adapters.flowsic600 import burst
from hypothesis import given
from hypothesis import strategies as st

from historian.backfill.importing.table import SampleFile
from historian.cli.importing import open_table
from historian.config import plugins, schema
from historian.config.addresses import parse_port
from historian.config.snapshot import read_snapshot, write_snapshot
from historian.model.addresses import parse_listen
from historian.model.errors import UsageError
from historian.model.quantities import MAX_SECONDS, parse_duration, parse_size
from historian.model.times import format_time, parse_time
from historian.model.units import tidy_unit, to_base_unit
from historian.outputs.influx_options import InfluxOptions
from historian.outputs.influxdb import InfluxOutput
from historian.sdk import Rejected, Unavailable
from historian.sources.modbus.commissioning.lists.importer import import_list
from historian.sources.modbus.commissioning.lists.tabular import Choices
from historian.sources.modbus.device.display import format_setting, parse_setting
from tests.support.configs import parsed, plant
from tests.support.fuzzing import JSON, damaged, mixed
from tests.support.http_server import Reply, Server
from tests.support.records import NOW_MS, polls

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "file"


@given(mixed("10", "1.5", "ms", "s", "m", "h", "d", "w", "GB", "KiB"))
def test_durations_and_sizes(text):
    with suppress(ValueError):
        assert 0 <= parse_duration(text) <= MAX_SECONDS
    with suppress(ValueError):
        assert parse_size(text) >= 0


@given(mixed("2026", "-03", "-29", "T02:30", "T24:00", "+23:59", "Z", "now", "-2h", "9000", "W53"))
def test_times(text):
    zone = ZoneInfo("Europe/Berlin")
    try:
        time_ms = parse_time(text, zone, time(6), NOW_MS)
    except ValueError:
        return
    assert format_time(time_ms, zone)[:4].isdecimal()


@given(mixed("m3", "m^3", "ft3", "L", "kg", "US gal", "/h", "/sec", "mmH2O", "degC"))
def test_units(text):
    assert tidy_unit(tidy_unit(text)) == tidy_unit(text)
    with suppress(ValueError):
        base, factor = to_base_unit(text)
        assert factor > 0 and to_base_unit(base) == (base, 1)


@given(mixed("tcp://", "socket://", "rfc2217://", "host", "[::1]", ":502", "?x", "/dev/tty"))
def test_addresses(text):
    with suppress(ValueError):
        port = parse_port(text)
        assert port.isprintable()
    with suppress(ValueError):
        assert 0 <= (parse_listen(text)[1] or 0) <= 65535


BUILT_IN = {
    "de90": {},
    "dosing": {},
    "flow38": {"volume_resolution": "0.1 m3", "flow_resolution": "1 L/min"},
    "flowsic600": {"dialect": "sick"},
    "fluidwell": {"model": "totalizer", "total_unit": "m3", "flow_unit": "L/min"},
}
SETTINGS = {
    (each.register.type, each.limits, bool(each.choices), each.scale): each
    for name in BUILT_IN
    for each in plugins.load_adapter(name).settings
    if each.writable
}


@given(mixed("5", "0.25", "e39", "on", "Pa", "0x1F"))
def test_a_value_to_write_reads_back_as_it_is_shown(text):
    for setting in SETTINGS.values():
        try:
            raw = parse_setting(setting, text)
        except ValueError:
            continue
        assert parse_setting(setting, str(format_setting(setting, raw))) == raw


@pytest.mark.parametrize("adapter", BUILT_IN)
@given(data=st.data())
def test_an_adapters_options(adapter, data):
    keys = st.sampled_from(list(schema.keys_of(plugins.load_adapter(adapter).options_model)))
    values = mixed("0.1", "m3", "/h", "UTC", "1h", "../") | st.integers() | st.booleans()
    changes = data.draw(st.dictionaries(keys, values, max_size=2))
    options = BUILT_IN[adapter] | changes
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in options.items()]
    table = f'[devices.it]\nadapter = "{adapter}"\nbus = "line1"\naddress = 9\n'
    with suppress(UsageError) if changes else nullcontext():
        assert not parsed(plant() + "\n" + table + "\n".join(lines)).broken_devices


PROFILE = """[points.energy]
order = "CDAB"
register = 10
type = "uint32"
scale = 0.1
invalid = [0xFFFFFFFF]
counter = true
rollover = 8388608
"""


@given(damaged(PROFILE))
def test_profiles(file, data):
    file.write_text(PROFILE)
    assert not parsed(plant(device=f'profile = "{file}"')).broken_devices
    file.write_bytes(data)
    with suppress(UsageError):
        assert not parsed(plant(device=f'profile = "{file}"')).broken_devices


SAVED = 'adapter = "de90"\n[settings]\nch1_damping = 7  # s\nch1_unit = "Pa"\nk = 0.5\n'


@given(damaged(SAVED))
def test_saved_settings(file, data):
    file.write_text(SAVED)
    assert read_snapshot(file, "de90") == {"ch1_damping": 7, "ch1_unit": "Pa", "k": 0.5}
    file.write_bytes(data)
    with suppress(UsageError):
        assert {type(value) for value in read_snapshot(file, "de90").values()} <= {int, float, str}


@given(st.text() | st.floats(allow_nan=False, allow_infinity=False), st.text(max_size=5))
def test_any_setting_survives_being_saved(file, value, unit):
    write_snapshot(file, "de90", "Heading", [("designation", value, unit)])
    assert read_snapshot(file, "de90") == {"designation": value}


SAMPLES = """time;device;point;value;quality
2025-03-01T14:30:00+01:00;meter;flow;1.234,5;good
13.03.2025 14:30;meter;flow;1,5E+03;uncertain
45730,5;meter;flow;;bad
"""


@given(damaged(SAMPLES))
def test_files_of_samples(file, data):
    file.write_text(SAMPLES)
    assert len(list(SampleFile(open_table(file), parsed(plant())).rows(lambda size: None))) == 3
    file.write_bytes(data)
    with suppress(UsageError):
        for row in SampleFile(open_table(file), parsed(plant())).rows(lambda size: None):
            assert row.value is None or math.isfinite(row.value)


REGISTER_LIST = """Address,Name,Type,Scale,Unit,Length
40001,Flow,float32,1,m3/h,2
40003-40004,Total,UINT32,x0.1,m3,2
40005.3,Alarm,bit,,,1
40006,W,s16,W_SF,W,1
40007,W_SF,sunssf,,,1
"""
TELEGRAF = """[[inputs.modbus]]
slave_id = 1
holding_registers = [
{name = "flow", byte_order = "ABCD", data_type = "FLOAT32-IEEE", scale = 1.0, address = [0, 1]}]
"""
TELEGRAF_REQUESTS = """[[inputs.modbus]]
configuration_type = "request"
[[inputs.modbus.request]]
slave_id = 1
register = "input"
fields = [{address = 4, name = "level", type = "INT16", scale = 0.1}]
"""
HOME_ASSISTANT = """modbus:
  - name: hub
    host: !secret host
    sensors:
      - &first {name: flow, address: 0x10, data_type: uint32, swap: word, nan_value: 0xFFFF}
      - {<<: *first, name: level, data_type: custom, structure: ">2xh", swap: byte, scale: 0.1}
"""


@pytest.mark.parametrize(
    "valid",
    [REGISTER_LIST, TELEGRAF, TELEGRAF_REQUESTS, HOME_ASSISTANT],
    ids=["csv", "telegraf", "requests", "home_assistant"],
)
@given(data=st.data())
def test_register_lists(file, valid, data):
    file.write_bytes(data.draw(damaged(valid)))
    choices = Choices("modicon", "multiplies") if valid is REGISTER_LIST else Choices()
    with suppress(UsageError):
        import_list(file, choices)
    file.write_text(valid)
    assert import_list(file, choices).entries


@given(st.sampled_from([26, 66, 68, 114]).flatmap(lambda n: st.binary(min_size=n, max_size=n)))
def test_bursts(block):
    assert len(burst.decode(bytes((3, len(block))) + block)) in (7, 19, 35)
    assert burst.decode(bytes((3, len(block))) + block[1:]) is None


@pytest.fixture(scope="module")
def server():
    with Server() as running:
        yield running


@given(
    st.sampled_from([200, 301, 400, 401, 403, 404, 413, 422, 429, 500, 503]),
    JSON.map(json.dumps)
    | mixed(
        "partial write: ", "dropped=", "field type conflict", "unable to parse '", "[" * 5000,
        'input field "volume" on measurement "meter"', "9" * 5000, "<html>", "secret-token",
    ),
    st.sampled_from(["", "1.6.7", "v2.7.1", "3.0.0"]),
    st.sampled_from(["", "5", "-1", "9" * 400, "Mon, 99 Jan 99999 00:00:00", "1 Jan 2030 0:00"]),
)  # fmt: skip
def test_no_answer_but_204_counts_as_stored(server, status, body, version, wait):
    server.fault = Reply(status, body, {"X-Influxdb-Version": version, "Retry-After": wait})
    options = InfluxOptions(url=server.url, token="secret-token")
    with (
        closing(InfluxOutput("north", options)) as output,
        pytest.raises((Unavailable, Rejected)) as caught,
    ):
        output.send(polls(1))
    assert "secret-token" not in str(caught.value)
