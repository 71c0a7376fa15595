"""The mistakes in `[modbus_server]`, and what `check` prints for it."""

import subprocess
import sys

import pytest

from tests.support.cli import historian
from tests.support.configs import parsed, plant, refusal
from tests.support.modbus_server import FLOW

VOLUME = '[devices.meter.points.volume]\nregister = 1\ncounter = true\nunit = "m³"\n'


def site(keys):
    return plant(point=f"{VOLUME}[modbus_server]\n{keys}")


def value(key=0, point="meter.flow", type="int16", more=""):
    return f'registers.{key} = {{ point = "{point}", type = "{type}"{more} }}\n'


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "modbus_server: has nothing to serve"),
        (f'listen = "0.0.0.0"\n{FLOW}', "listen: others can reach this address; list the clients"),
        (f'allow = ["plc"]\n{FLOW}', "allow[0]: write an IP address"),
        (f'allow = ["10.0.0.5/24"]\n{FLOW}', '"10.0.0.5" for one client, or "10.0.0.0/24" for'),
        (f'port = "/dev/a"\nallow = "10.0.0.5"\n{FLOW}', "allow: has an effect only on TCP"),
        (f"port = 502\n{FLOW}", "port: write a serial port"),
        (f'port = "502"\n{FLOW}', "port: write a serial port"),
        (f'port = "tcp://plc:502"\n{FLOW}', "for TCP, use listen"),
        (f'port = "/dev/../dev/ttyS9"\n{FLOW}', "port: bus line1 has this port"),
        (f"baud = 19200\n{FLOW}", "baud: has an effect only on a serial port"),
        (f'port = "/dev/a"\nformat = "7E1"\n{FLOW}', "format: RTU needs 8 data bits"),
        (f'port = "/dev/a"\naddress = 0\n{FLOW}', "address: 0 is for broadcasts"),
        (f"listen = 8470\n{FLOW}\n[web]", "listen: [web] has this port"),
        (value(type="float32") + value(1), ":19: modbus_server.registers.1: overlaps"),
        (
            value(1) + value("01"),
            "registers.01: overlaps registers.1, whose int16 takes register 1",
        ),
        (value("flow"), "registers.flow: write the register's address"),
        (value(65535, type="int32"), "a int32 at 65535 is outside the addresses"),
        (value(400001), "registers.400001: is the number 400001 meant? Write its address, 0"),
        (value(point="meter.flwo"), 'point: meter has no point "flwo"; did you mean "flow"?'),
        (value(point="metre.flow"), 'there is no device "metre"'),
        (value(point="flow"), 'write "DEVICE.POINT"'),
        (value(point="meter.volume_delta"), "has no live value; use the counter meter.volume"),
        (value(type="text"), "registers.0.type: must be"),
        ('registers.0.point = "meter.flow"', "registers.0.type: missing"),
        ('registers.0 = "meter.flow"', 'registers.0: write { point = "DEVICE.POINT", type ='),
        (value(more=", scale = 0"), "scale: cannot be 0"),
        (value(more=", whenbad = 0"), 'did you mean "when_bad"?'),
        (value(more=", when_bad = true"), "when_bad: write a number"),
        (value(more=", when_bad = 0xFFFF"), "write a whole number from -32768 to 32767"),
        (value(more=", when_bad = nan"), "when_bad: nan does not fit the type int16"),
        (value(more=", when_bad = 0.5"), "0.5 does not fit"),
        (value(type="float32", more=", when_bad = 1e39"), "does not fit the type float32"),
    ],
)
def test_a_mistake_is_named(keys, message):
    assert message in refusal(site(keys))


def test_a_serial_port_alone_opens_no_socket_and_a_reload_sees_what_changed():
    def options(keys):
        text = site(f"{keys}\n{value(type='float32', more=', when_bad = nan')}")
        return parsed(text).servers["modbus_server"]

    serial, both = options('port = "tty"'), options('port = "tty"\nlisten = "127.0.0.1"')
    assert (str(serial.port), serial.has_tcp, both.has_tcp) == ("/plant/tty", False, True)
    assert serial != both
    assert options("") == options("listen = 5020")


def test_check_prints_the_map_and_warns(tmp_path):
    keys = [
        'listen = "0.0.0.0:502"\nallow = ["10.0.0.5", "10.0.1.0/24"]\naddress = 100\n',
        value(10, "meter.volume", "float32", ", when_bad = nan"),
        value(0, more=", scale = 0.00001, when_bad = -1"),
        value(1, "meter.volume", "int64", ', order = "CDAB"'),
    ]
    (path := tmp_path / "historian.toml").write_text(site("".join(keys)), "utf-8")
    result = historian("check", "-c", path)
    table = """
address  number  point         type     order  scale    unit  when bad
-------  ------  ------------  -------  -----  -------  ----  -----------
      0   40001  meter.flow    int16    ABCD   0.00001        -1
      1   40002  meter.volume  int64    CDAB   1        m³    exception 4
     10   40011  meter.volume  float32  ABCD   1        m³    nan
"""
    assert table in result.out
    text = " ".join((result.out + result.err).split())
    assert "answers at 0.0.0.0:502 to 10.0.0.5, 10.0.1.0/24. Unit 100 has" in text
    assert "within one block: 0 to 4, 10 to 11." in text
    assert "registers.10: a float32 keeps only about 7 digits, so the counter meter.volume" in text


def test_an_address_that_looks_like_a_number_gets_a_warning():
    [warning] = parsed(site(value(40001) + value(40002))).warnings
    assert "clients know it as 440002; for the number 40001, write registers.0" in warning


@pytest.mark.slow
def test_the_server_is_not_imported_unless_it_is_configured(tmp_path):
    (path := tmp_path / "historian.toml").write_text(plant(port="absent"))
    code = (
        "import sys; from historian.service import serving\n"
        "from historian.config.load import load_config\n"
        "with serving(load_config(sys.argv[1])): print(*sys.modules)"
    )
    names = subprocess.check_output([sys.executable, "-c", code, path], text=True).split()
    ours = [name for name in names if name.startswith("historian.servers.modbus.")]
    assert ours == ["historian.servers.modbus.options"]
    assert not [name for name in names if "mirror" in name]
