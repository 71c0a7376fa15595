"""Frames that other people wrote down, as literal bytes."""

# ruff: noqa: E501

import pytest

from historian.modbus import pdu
from historian.modbus.describe import describe_reply, describe_request
from historian.modbus.errors import Garbled, GatewayError, Refusal, from_exception
from historian.modbus.framing import AsciiFramer, Frame, RtuFramer, TcpFramer, crc16

hexa = bytes.fromhex

# Modbus Application Protocol V1.1b3, section 6. Its register examples are also the DE90's.
SPECIFICATION = [
    (pdu.read(1, 19, 19, 3), "01 0013 0013", "01 03 CD 6B 05"),
    (pdu.read(2, 196, 22, 3), "02 00C4 0016", "02 03 AC DB 35"),
    (pdu.read(3, 107, 3, 6), "03 006B 0003", "03 06 022B 0000 0064"),
    (pdu.read(4, 8, 1, 2), "04 0008 0001", "04 02 000A"),
    (pdu.write_coil(172, True), "05 00AC FF00", "05 00AC FF00"),
    (pdu.write_register(1, hexa("0003")), "06 0001 0003", "06 0001 0003"),
    (pdu.custom(b"\x07", [2]), "07", "07 6D"),
    (pdu.write_registers(1, 2, hexa("000A 0102")), "10 0001 0002 04 000A 0102", "10 0001 0002"),
]

# Where a manual prints no checksum or reply, or a wrong one, it was worked out separately.
RTU = {
    "dosing coils": (17, pdu.read(1, 3, 12, 2), "11 01 0003 000C CE9F", "11 01 02 CD0B 6D68"),
    "dosing read": (25, pdu.read(3, 68, 3, 6), "19 03 0044 0003 4606", "19 03 06 022B00000064 AF7A"),
    "dosing coil": (47, pdu.write_coil(3, True), "2F 05 0003 FF00 7A74", "2F 05 0003 FF00 7A74"),
    "dosing coil, status reply": (47, pdu.custom(hexa("05 0003 FF00"), [2, 5]), "2F 05 0003 FF00 7A74", "2F 05 00 4359"),
    "dosing write": (35, pdu.write_register(25, hexa("03A0")), "23 06 0019 03A0 5E07", "23 06 0019 03A0 5E07"),
    "dosing status": (25, pdu.custom(b"\x07", [2]), "19 07 4BE2", "19 07 00 A237"),
    "de90 holding": (1, pdu.read(3, 107, 3, 6), "01 03 006B 0003 7417", "01 03 06 000A000B000C C8B3"),
    "de90 input": (1, pdu.read(4, 8, 1, 2), "01 04 0008 0001 B008", "01 04 02 000A 3937"),
    "de90 write": (1, pdu.write_register(1, hexa("0003")), "01 06 0001 0003 980B", "01 06 0001 0003 980B"),
    "de90 write two": (1, pdu.write_registers(1, 2, hexa("000A0102")), "01 10 0001 0002 04 000A0102 9230", "01 10 0001 0002 1008"),
    "de90 identity": (1, pdu.custom(b"\x11"), "01 11 C02C", "01 11 02 01FF FCEC"),
    "fluidwell mode": (1, pdu.write_registers(11, 1, hexa("0001")), "01 10 000B 0001 02 0001 66EB", "01 10 000B 0001 700B"),
    "fluidwell index": (1, pdu.write_registers(13, 1, hexa("0000")), "01 10 000D 0001 02 0000 A74D", "01 10 000D 0001 900A"),
    "fluidwell increment": (1, pdu.write_registers(12, 1, hexa("0001")), "01 10 000C 0001 02 0001 675C", "01 10 000C 0001 C1CA"),
}  # fmt: skip
ASCII = {
    "fluidwell mode": (1, pdu.write_registers(11, 1, hexa("0001")), b":0110000B0001020001E0\r\n", b":0110000B0001E3\r\n"),
    "fluidwell index": (1, pdu.write_registers(13, 1, hexa("0000")), b":0110000D0001020000DF\r\n", b":0110000D0001E1\r\n"),
    "fluidwell increment": (1, pdu.write_registers(12, 1, hexa("0001")), b":0110000C0001020001DF\r\n", b":0110000C0001E2\r\n"),
    "flowsic 16 bits": (17, pdu.read(3, 3001, 1, 2), b":11030BB9000127\r\n", b":1103021234A4\r\n"),
    "flowsic 32 bits": (17, pdu.read(3, 5006, 1, 4), b":1103138E00014A\r\n", b":11030412345678D4\r\n"),
    "flowsic write": (17, pdu.write_register(5002, hexa("00002580")), b":1106138A00002580A7\r\n", b":1106138A00002580A7\r\n"),
    "flowsic write two": (17, pdu.write_registers(5001, 2, hexa("00002580")), b":111013890002040000258098\r\n", b":11101389000241\r\n"),
    "flowsic write, no byte count": (17, pdu.custom(hexa("10 1389 0002 00002580"), [5]), b":111013890002000025809C\r\n", b":11101389000241\r\n"),
}  # fmt: skip


def assert_found_in_every_split(framer_type, unit, request, sent, reply, expected):
    splits = [[reply[:cut], reply[cut:]] for cut in range(1, len(reply))]
    for *first, last in [[reply], [bytes([byte]) for byte in reply], *splits]:
        framer = framer_type()
        assert framer.encode(unit, request) == sent
        for part in first:
            assert framer.feed(part) + framer.flush() == []
        assert framer.feed(last) == [Frame(unit, expected)]
        assert (framer.buffer, framer.noise_bytes) == (b"", 0)
    assert request.fits(expected)


@pytest.mark.parametrize(("ask", "sent", "reply"), SPECIFICATION)
def test_specification_examples_over_tcp(ask, sent, reply):
    def wrapped(text):
        return hexa("0001 0000 00") + bytes([len(hexa(text)) + 1, 255]) + hexa(text)

    assert_found_in_every_split(TcpFramer, 255, ask, wrapped(sent), wrapped(reply), hexa(reply))


@pytest.mark.parametrize(("unit", "ask", "sent", "reply"), RTU.values(), ids=RTU)
def test_manuals_rtu_frames(unit, ask, sent, reply):
    assert_found_in_every_split(RtuFramer, unit, ask, hexa(sent), hexa(reply), hexa(reply)[1:-2])


@pytest.mark.parametrize(("unit", "ask", "sent", "reply"), ASCII.values(), ids=ASCII)
def test_manuals_ascii_frames(unit, ask, sent, reply):
    assert_found_in_every_split(AsciiFramer, unit, ask, sent, reply, hexa(reply[3:-4].decode()))


def test_manuals_requests_that_are_printed_without_a_reply():
    assert RtuFramer().encode(1, pdu.read(3, 2, 8, 16)) == hexa("01 03 00 02 00 08 E5 CC")
    assert RtuFramer().encode(1, pdu.read(3, 0x400, 3, 6)) == hexa("01 03 04 00 00 03 04 FB")
    assert AsciiFramer().encode(1, pdu.read(3, 0x400, 3, 6)) == b":010304000003F5\r\n"


def test_manuals_refusals():
    rtu, coils = RtuFramer(), pdu.read(1, 0, 1, 1)
    rtu.encode(10, coils)
    assert rtu.feed(hexa("0A 81 02 B0 53")) == [Frame(10, hexa("81 02"))]
    assert coils.refused_by(hexa("81 02"))

    text = AsciiFramer()
    assert text.encode(17, pdu.read(3, 0x9999, 1, 2)) == b":110399990001B9\r\n"
    assert text.feed(b":1183026A\r\n") == [Frame(17, hexa("83 02"))]


@pytest.mark.parametrize(
    ("framer_type", "misprint"),
    [
        (RtuFramer, hexa("19 07 5E 07")),
        (RtuFramer, hexa("2F 05 00 7A 74")),
        (RtuFramer, hexa("0A 81 02 7A 74")),
        (AsciiFramer, b":11101389000200002580A7\r\n"),
    ],
)
def test_manuals_misprinted_checksums_make_no_frame(framer_type, misprint):
    framer = framer_type()
    framer.encode(47, pdu.custom(hexa("05 0003 FF00"), [2, 5]))
    assert framer.feed(misprint) + framer.flush() == []


def test_crc_has_the_catalogued_check_value():
    assert crc16(b"123456789") == 0x4B37


@pytest.mark.parametrize("reply", ["04 02 0001", "03 04 42F6 0000", "03 02 00", "83 02", ""])
def test_reply_of_another_function_or_length_does_not_fit(reply):
    assert not pdu.read(3, 7001, 1, 2).fits(hexa(reply))


def test_acknowledgement_of_another_write_does_not_fit():
    assert not pdu.write_register(1, hexa("0003")).fits(hexa("06 0001 0004"))
    assert not pdu.write_registers(1, 2, bytes(4)).fits(hexa("10 0002 0002"))
    assert not pdu.write_coil(1, False).fits(hexa("05 0001 FF00"))
    assert not pdu.read(3, 0, 1, 2).refused_by(hexa("84 02"))


@pytest.mark.parametrize(
    ("code", "kind", "reason"),
    [
        (0x02, Refusal, "illegal_address"),
        (0x0B, GatewayError, "gateway"),
        (0x08, Garbled, "checksum"),
        (0x63, Refusal, "exception"),
    ],
)
def test_exception_code_says_what_to_do_next(code, kind, reason):
    error = from_exception(code, {0x08: "checksum"})
    assert (type(error), error.reason) == (kind, reason)


def test_frames_in_words():
    assert describe_request(hexa("03 0002 0008")) == "read holding 2, quantity 8"
    assert describe_request(hexa("05 00AC FF00")) == "write coil 172 (function 5)"
    assert describe_reply(hexa("03 02 000A")) == "2 data bytes"
    assert describe_reply(hexa("83 02")) == "exception 02 (illegal address)"
