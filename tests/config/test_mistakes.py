"""A mistake is refused with its place, its cause and its remedy, and never with a secret."""

import contextlib
import json
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from historian.config import plugins, schema
from historian.config.estimate import estimate_buses
from historian.files.textfile import decode_text
from historian.model.errors import UsageError
from historian.servers import options_model
from tests.support.configs import parsed, plant, refusal

SECRET = "7,5Hunter2"
FUZZ = settings(max_examples=300, derandomize=True, deadline=None, database=None)


@pytest.mark.parametrize(
    ("where", "typed", "expected"),
    [
        ("top", 'timezone = "berlin"', 'time zone; did you mean "Europe/Berlin"'),
        ("top", 'timezone = "../x"', "is not a time zone"),
        ("top", 'timezone = "GMT+1"', 'write it like "Europe/Berlin"'),
        ("top", 'timezone = "CEST"', 'write it like "Europe/Berlin"'),
        ("top", 'timezone = "rome"', 'did you mean "Europe/Rome"'),
        ("top", 'day_starts = "24:00"', 'like "06:00"'),
        ("top", "```toml", "backticks"),
        ("top", "[bus.x]", 'did you mean "buses"'),
        ("top", '[storage]\nkeep = "6m"', '"6d" is days, "6min" minutes'),
        ("top", '[storage]\nmax_size = "4,5GB"', "decimal point"),
        ("top", '[storage]\npath = "C:\\temp"', "single quotes"),
        ("top", '[storage]\npath = "C:\\data"', "single quotes"),
        ("top", '[web]\nlisten = "0.0.0.0:80"', "add username and password"),
        ("top", '[web]\nusername = "u"', "web.password: missing"),
        ("top", '[web]\n[opcua]\nlisten = 8470', "[web] has this port"),
        ("top", '[outputs.x]\ntype = "influx"', 'did you mean "influxdb"'),
        ("top", '[[outputs.x]]\ntype = "influxdb"', "single brackets"),
        ("top", '[buses."my bus"]\nport = "COM1"', 'buses."my bus": a name is a letter'),
        ("port", "10.0.0.5:502", "tcp://HOST:502"),
        ("port", "socket://host", "needs a port number"),
        ("bus", "Baud = 9600", ':5: buses.line1.Baud: unknown key; did you mean "baud"?'),
        ("bus", 'parity = "E"', 'did you mean "format"'),
        ("bus", 'format = "7E1"', "RTU needs 8 data bits"),
        ("bus", 'framing = "RTU"', 'did you mean "rtu"'),
        ("bus", 'interval = "1s"', "belongs under [devices.NAME]"),
        ("address", "0", "must be 1 to 255"),
        ("address", "256", "at most 255"),
        ("address", "true", "must be a number, not true or false"),
        ("address", "01", "leading zeros"),
        ("device", "interval = 10", 'write "10s"'),
        ("device", "interval = 10s", ":10: interval: not valid TOML; put text and durations"),
        ("device", "enabled = False", "write true or false"),
        ("device", "label = “Main”", "straight quotes"),
        ("device", "address = 2", "given twice"),
        ("device", 'timeout = "0s"', "must be above 0"),
        ("device", 'measurement = "events"', "meter.measurement: the name is reserved"),
        ("device", 'profile = "absent.toml"', "meter.profile: cannot read /plant/absent.toml"),
        ("device", 'allow_writes = ["clock"]', "'clock' is not a writable setting"),
        ("device", 'label = "${1}"', "write ${NAME}"),
        ("point", "scale = 0,1", "decimal point"),
        ("point", 'scale = "0,1"', "decimal point"),
        ("point", "scale = 1/10", "write the result"),
        ("point", "high = 0X1F", "small x"),
        ("point", "scale = nan", "finite"),
        ("point", "high = true", "must be a number"),
        ("point", 'high = "5 bar"', "without quotes or a unit"),
        ("point", "hihg = 5", 'did you mean "high"'),
        ("point", "high = 1\nlow = 1", "low must be below high"),
        ("point", "counter = true\ndeadband = 1", "remove deadband"),
        ("point", "rollover = 100", "only for counters"),
        ("point", "max_rate = 100", "only for counters"),
        ("point", "resets = true", "only for counters"),
        ("point", 'counter = "net"\nresets = true', "remove resets"),
        ("point", "valid = 5000", "[0, 5000]"),
        ("point", 'valid = ["0", "5"]', "as numbers"),
        ("point", "valid = [0, nan]", "as numbers"),
        ("point", "valid = [50, 0]", "lowest value first: [0, 50]"),
        ("point", "counter = true\nrollover = 65537", "at most 65536"),
        ("point", "setting = true\nhigh = 1", "a setting, not a point"),
        ("point", "[devices.meter.points.flwo]\nhigh = 1", 'no such point; did you mean "flow"'),
        ("point", "[devices.meter.points.flow_delta]\nhigh = 1", "_delta takes no options"),
        ("point", "[devices.meter.points.a_delta]\nregister = 1", "reserved"),
        ("point", "[devices.meter.points.time]\nregister = 1", "reserved"),
        ("point", "[devices.meter.points.Level]\nregister = 1", "small letter"),
        ("point", '"\\u001b[2J" = 1', '"\\x1b[2J": unknown key'),
    ],
)  # fmt: skip
def test_a_mistake_is_one_line_with_its_remedy(where, typed, expected):
    [line] = refusal(plant(**{where: typed})).splitlines()
    assert line.startswith("historian.toml:")
    assert expected in line


def test_all_problems_come_at_once_in_the_files_order():
    text = plant(top="zone = 1", bus="baud = 1", device="gap = 5", point="typ = 1")
    lines = refusal(text.replace('"modbus"', '"modbus" # generic')).splitlines()
    assert [line.split(":")[1] for line in lines] == ["2", "5", "10", "13"]


def test_hiding_a_variable_leaves_the_remedy_readable(monkeypatch):
    monkeypatch.setenv("UNIT", "1")
    assert "at least 1" in refusal(plant(address='"${UNIT}"', device="max_registers = 0"))


def test_unknown_names_point_to_the_nearest():
    assert 'did you mean "modbus"' in refusal(plant().replace('"modbus"', '"Modbus"'))
    assert 'did you mean "line1"' in refusal(plant().replace('= "line1"', '= "line"'))


def test_an_empty_file_says_what_is_required():
    missing = [line.split(": ")[1] for line in refusal("").splitlines()]
    assert missing == ["site", "devices"]


@pytest.mark.parametrize(
    "lines",
    [
        {"top": f'[web]\npassword = {SECRET}'},
        {"top": f'[web]\npassword = "{SECRET}'},
        {"top": f'[web]\n{SECRET}=='},
        {"top": f'[web]\npasword = "{SECRET}"'},
        {"top": f'[web]\npassword = ["{SECRET}"]'},
        {"top": f'[outputs.x]\ntype = "influxdb"\nurl = "htp://u:{SECRET}@h"'},
        {"top": f'[outputs.x]\ntype = "webhook"\nurl = "h/{SECRET}"'},
        {"top": 'timezone = "${SECRET}"'},
        {"top": '[outputs.x]\ntype = "${SECRET}"'},
        {"port": f"tcp://u:{SECRET}@h"},
        {"device": 'interval = "${SECRET}"'},
        {"device": 'profile = "${SECRET}"'},
        {"device": 'allow_writes = ["${SECRET}"]'},
    ],
)  # fmt: skip
def test_no_message_holds_a_secret(lines, monkeypatch):
    monkeypatch.setenv("SECRET", SECRET)
    assert "hunter2" not in refusal(plant(**lines)).lower()


@pytest.mark.parametrize(
    "text",
    [
        '"x" * 10_000_001',
        '"a = " + "[" * 1_000_000',
        '"a = " + "{a = " * 100 + "1" + "}" * 100',
        '"a." * 1_000_000 + "a = 1"',
        '"".join(f"[devices.d{n}]\\n" for n in range(10_001))',
        'PLANT + "".join(f"[devices.meter.points.p{n}]\\n" for n in range(10_000))',
    ],
)
@pytest.mark.slow
def test_limits_hold_under_a_memory_cap(text, tmp_path):
    script = (
        "import resource, pathlib; from historian.cli import main\n"
        f"PLANT = {plant()!r}; pathlib.Path('historian.toml').write_text({text})\n"
        "resource.setrlimit(resource.RLIMIT_AS, (400_000_000,) * 2); main(['check', '-c', "
        "'historian.toml'])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 2
    assert "the limit of" in done.stderr


def test_a_shared_profile_cannot_multiply_past_the_limit(tmp_path):
    (tmp_path / "p").write_text("".join(f"points.p{n}.register = {n}\n" for n in range(1000)))
    device = '[devices.d{}]\nadapter = "modbus"\nbus = "line1"\naddress = 1\nprofile = "p"\n'
    text = plant(port="tcp://h") + "".join(map(device.format, range(250)))
    assert "limit of 250,000 points" in refusal(text, tmp_path)


def test_a_long_list_of_problems_is_shortened():
    lines = refusal(plant(bus="".join(f"k{n} = 1\n" for n in range(500)))).splitlines()
    assert (len(lines), lines[-1]) == (51, "There are more; correct these first.")


def loads_or_is_refused(text):
    with contextlib.suppress(UsageError):
        config = parsed(text)
        assert not config.broken_devices and not config.broken_outputs
        assert estimate_buses(config)["line1"].load >= 0


MODBUS = plugins.load_adapter("modbus").options_model
INFLUXDB = plugins.load_output("influxdb").options_model
KEYS = [
    (where, f"{prefix}{key}")
    for where, prefix, model in [
        ("top", "", schema.FileTable),
        ("top", "storage.", schema.StorageTable),
        ("top", "web.", options_model("web")),
        ("top", 'outputs.x.type = "influxdb"\noutputs.x.', INFLUXDB),
        ("bus", "", schema.BusTable),
        ("device", "", schema.ModbusDeviceTable),
        ("device", "", MODBUS),
        ("point", "", schema.PointTable),
        ("point", "", schema.model_at(MODBUS, ("points", "flow"))),
    ]
    for key in schema.keys_of(model)
]  # fmt: skip
ODD_VALUES = [
    "true", "0", "-1", "1e308", "inf", "nan", "18446744073709551615", "0x" + "F" * 5000, '""',
    '"\\u0000"', '"0x"', '"²"', '"~\\u0000"', "[]", "[[]]", "[nan]", "[1e308]", '["["]',
    "{}", "{a = {}}", "06:00:00", "2026-01-01", f'"{"9" * 5000}"',
]  # fmt: skip


@pytest.mark.parametrize("value", ODD_VALUES, ids=lambda value: value[:20])
@pytest.mark.slow
def test_no_key_crashes_on_a_value_of_another_kind(value):
    for where, key in KEYS:
        kept = [
            line for line in plant(**{where: "@"}).split("\n") if not line.startswith(key + " ")
        ]
        loads_or_is_refused("\n".join(kept).replace("@", f"{key} = {value}"))


@FUZZ
@given(st.dictionaries(st.sampled_from(KEYS), st.text() | st.integers(), max_size=3))
def test_any_value_loads_or_is_refused(values):
    lines = dict.fromkeys(("top", "bus", "device", "point"), "")
    for (where, key), value in values.items():
        lines[where] += f"{key} = {json.dumps(value, ensure_ascii=False)}\n"
    loads_or_is_refused(plant(**lines))


@FUZZ
@given(st.integers(0, len(plant())), st.integers(0, 8), st.binary(max_size=8))
def test_a_damaged_file_loads_or_is_refused(at, cut, insert):
    data = plant().encode()
    with contextlib.suppress(UsageError):
        loads_or_is_refused(decode_text(data[:at] + insert + data[at + cut :], "f"))


@pytest.mark.parametrize(
    ("typed", "offered"), [("float", False), ("uint8", False), ("UINT16", True)]
)
def test_no_type_of_another_size_is_offered(typed, offered):
    assert ("did you mean" in refusal(plant(point=f'type = "{typed}"'))) == offered
