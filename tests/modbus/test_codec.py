import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.client.mixin import ModbusClientMixin as Peer

from historian.modbus.codec import Register
from historian.modbus.planner import Block

hexa = bytes.fromhex
ORDERS = ["ABCD", "CDAB", "BADC", "DCBA"]
PEER_TYPES = ["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("kind", PEER_TYPES)
def test_every_type_and_order_agrees_with_pymodbus(kind, order):
    register = Register(0, kind, order=order)
    for pattern in ("0123456789ABCDEF", "FEDCBA9876543210", "8000000000000080", "00" * 8):
        data = hexa(pattern)[: register.bits // 8]
        # pymodbus knows only the order of words; the order within each is applied here.
        within = "little" if order in ("BADC", "DCBA") else "big"
        words = [int.from_bytes(data[at : at + 2], within) for at in range(0, len(data), 2)]
        word_order = "little" if order in ("CDAB", "DCBA") else "big"
        expected = Peer.convert_from_registers(words, Peer.DATATYPE[kind.upper()], word_order)

        assert register.decode(data) == expected
        assert list(Block([(0, register)]).decode(bytes([3, len(data)]) + data)) == [expected]
        assert register.encode(expected) == data


@pytest.mark.parametrize(
    ("register", "data", "value"),
    [
        (Register(0, "float32"), "44 9A 51 EC", pytest.approx(1234.56)),
        (Register(0, "float32", order="DCBA"), "EC 51 9A 44", pytest.approx(1234.56)),
        (Register(0, "float32", order="CDAB"), "07 7A 42 9B", pytest.approx(77.5146)),
        (Register(7001, "float32", register_bits=32), "42 F6 00 00", 123.0),
        (Register(0, "text", length=4), "46 49 53 43 48 45 52 00", "FISCHER"),
        (Register(0, "text", length=2, order="BADC"), "42 41 20 43", "ABC"),
        (Register(0, "bytes", length=2), "00 01 00 00", b"\0\1\0\0"),
        (Register(0, "uint48"), "01 02 03 04 05 06", 0x010203040506),
        (Register(0, "uint48", order="CDAB"), "05 06 03 04 01 02", 0x010203040506),
        (Register(0, "uint48", order="BADC"), "02 01 04 03 06 05", 0x010203040506),
        (Register(0, "uint48", order="DCBA"), "06 05 04 03 02 01", 0x010203040506),
        (Register(0, "int48"), "FF FF FF FF FF FE", -2),
        (Register(0, bit=3), "00 08", 1),
        (Register(0, bit=3), "FF F7", 0),
        (Register(0, "int16", bit=15), "80 00", 1),
        (Register(0, "uint32", order="CDAB", bit=16), "00 00 00 01", 1),
    ],
)
def test_known_values(register, data, value):
    assert register.decode(hexa(data)) == value


def test_nan_and_infinity_come_through_for_the_poller_to_mark():
    assert math.isnan(Register(0, "float32").decode(hexa("7F C0 00 00")))
    assert Register(0, "float32").decode(hexa("7F 80 00 00")) == math.inf


@given(st.sampled_from(["int48", "uint48", "int64", "uint64"]), st.sampled_from(ORDERS), st.data())
def test_wide_integers_survive_a_round_trip_exactly(kind, order, draw):
    register = Register(0, kind, order=order)
    data = draw.draw(st.binary(min_size=register.bits // 8, max_size=register.bits // 8))
    assert register.encode(register.decode(data)) == data


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        ("uint16", 65536), ("uint16", -1), ("int16", 32768), ("uint32", 1.5),
        ("uint32", math.nan), ("int32", math.inf), ("float32", 1e39), ("float64", 10**400),
        ("text", "abc"), ("text", "€"), ("uint16", "7"), ("float32", "1.5"), ("text", 7),
        ("bytes", 7),
    ],
    ids=lambda each: str(each)[:10],
)  # fmt: skip
def test_value_that_does_not_fit_is_never_written_as_another(kind, value):
    with pytest.raises(ValueError, match="does not fit"):
        Register(0, kind).encode(value)


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        ({"type": "float"}, "not one of"),
        ({"order": "ACBD"}, "not one of"),
        ({"table": "coils"}, "not one of"),
        ({"address": -1}, "outside"),
        ({"address": 65535, "type": "uint32"}, "outside"),
        ({"type": "text", "length": 126}, "1 to 250 bytes"),
        ({"type": "uint48", "register_bits": 32}, "does not fill"),
        ({"bit": 16}, "no bit 16"),
        ({"type": "float32", "bit": 0}, "no bit 0"),
    ],
)
def test_impossible_register_is_refused(arguments, says):
    with pytest.raises(ValueError, match=says):
        Register(**{"address": 0} | arguments)


def test_overlap_follows_the_width_of_an_address():
    assert Register(0, "uint32").overlaps(Register(1))
    assert not Register(0, "uint32").overlaps(Register(1, table="input"))
    assert not Register(0, "uint32", register_bits=32).overlaps(Register(1))
