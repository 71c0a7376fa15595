import pytest

from historian.sdk import Register, Setting
from historian.sources.modbus.device.display import format_setting, parse_setting

TENTHS = Setting("x", Register(0, "int16"), scale=0.1, limits=(-5, 30), unit="s")
FLOAT = Setting("x", Register(0, "float32"))
CHOICE = Setting("x", Register(0), choices={0: "Pa", 2: "MPa"})
TEXT = Setting("x", Register(0, "text", length=3), limits=(0, 5))
ODD_SCALE = Setting("x", Register(0, "int16"), scale=100 / 32767)
COIL = Setting("x", Register(0, table="coil"))


@pytest.mark.parametrize(
    ("setting", "text", "raw", "display"),
    [
        (TENTHS, "-0.3", -3, -0.3),
        (TENTHS, "30.0", 300, 30),
        (FLOAT, "0.1", 0.10000000149011612, 0.1),
        (CHOICE, "mpa", 2, "MPa"),
        (CHOICE, "2", 2, "MPa"),
        (Setting("x", Register(0), choices={6: "mmH₂O"}), "mmH2O", 6, "mmH₂O"),
        (Setting("x", Register(0), choices={0: "m³/h"}), "m3/h", 0, "m³/h"),
        (ODD_SCALE, "50.0015259254738", 16384, 50.0015259254738),
        (TEXT, "007", "007", "007"),
        (COIL, "on", 1, 1),
    ],
)
def test_what_is_typed_is_what_is_then_shown(setting, text, raw, display):
    assert parse_setting(setting, text) == raw
    assert format_setting(setting, raw) == display


@pytest.mark.parametrize(
    ("setting", "text", "words"),
    [
        (TENTHS, "30.1", "-5 to 30 s"),
        (TENTHS, "0.05", "steps of 0.1"),
        (TENTHS, "1,5", "decimal point"),
        (FLOAT, "nan", "a number"),
        (FLOAT, "1e39", "does not fit"),
        (Setting("x", Register(0)), "-1", "0 to 65535$"),
        (Setting("x", Register(0, "uint32")), "1e10", "0 to 4294967295$"),
        (Setting("x", Register(0, "int16"), scale=0.01, unit="pH"), "400", "-327.68 to 327.67 pH"),
        (ODD_SCALE, "50", "the nearest is 50.0015259254738"),
        (CHOICE, "1", r"Pa \(0\), MPa \(2\)"),
        (TEXT, "sixsix", "0 to 5 characters"),
        (TEXT, "€", "Latin-1"),
        (COIL, "2", "0 or 1"),
    ],
)
def test_an_invalid_value_is_refused_with_the_allowed_values(setting, text, words):
    with pytest.raises(ValueError, match=words):
        parse_setting(setting, text)


@pytest.mark.parametrize("raw", [-32768, -1, 7, 12345, 32767])
def test_whatever_is_shown_can_be_restored(raw):
    assert parse_setting(ODD_SCALE, str(format_setting(ODD_SCALE, raw))) == raw
