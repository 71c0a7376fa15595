"""Tests timing and unusual requests on the simulated wire, with a simulated clock."""

import pytest

from historian.sdk import Register
from historian.testing import RegisterSimulator, Wave
from historian.testing.frames import Receiver, wrap
from historian.testing.wire import Wire

ASK = bytes.fromhex("01 03 00 00 00 01 84 0A")
REPLY = bytes.fromhex("01 03 02 00 2A 39 9B")


@pytest.fixture
def meter():
    simulator = RegisterSimulator()
    simulator.put(Register(0), 42)
    return simulator


def ask(wire, frame, now):
    for request in Receiver().feed(frame):
        wire.receive(request, now)
    return b"".join(data for data, _ in wire.due(now))


def test_a_paced_reply_ends_after_request_silence_and_reply(meter):
    wire = Wire([meter], byte_seconds=10 / 9600)
    received = ask(wire, ASK, 0)
    while received != REPLY:
        now = wire.next_due()
        received += b"".join(data for data, _ in wire.due(now))
    assert now == pytest.approx((8 + 3.5 + 7) * 10 / 9600)
    ask(wire, ASK, now + 0.004)
    assert wire.requests[-1].silence_seconds == pytest.approx(0.004)


def test_an_instrument_ignores_a_request_that_follows_a_frame_too_soon(meter):
    meter.deaf_seconds = 0.11
    wire = Wire([meter])
    assert [ask(wire, ASK, now) for now in (0, 0.1, 0.21)] == [REPLY, b"", REPLY]


def test_the_other_framing_is_not_understood(meter):
    assert ask(Wire([meter]), b":010300000001FB\r\n", 0) == b""


@pytest.mark.parametrize("framing", ["rtu", "ascii"])
@pytest.mark.parametrize("pdu", ["06 138A 00002580", "10 1389 0002 00002580", "11", "03 0000 0001"])
def test_unusual_requests_are_found_byte_by_byte(framing, pdu):
    receiver, pdu = Receiver(), bytes.fromhex(pdu)
    found = [request for byte in wrap(framing, 0, pdu) for request in receiver.feed(bytes([byte]))]
    assert [(request.unit, request.pdu) for request in found] == [(0, pdu)]


def test_a_damaged_request_does_not_affect_the_next():
    receiver = Receiver()
    assert receiver.feed(ASK[:-1] + b"\0") == []
    assert [request.pdu for request in receiver.feed(ASK)] == [ASK[1:-2]]


def test_a_32_bit_register_answers_a_quantity_of_one_with_four_bytes(meter):
    meter.put(Register(7001, "float32", register_bits=32), 123.0)
    assert meter.reply_to(bytes.fromhex("03 1B59 0001")) == bytes.fromhex("03 04 42F60000")


def test_coils_are_packed_lowest_bit_first(meter):
    for n, on in enumerate([1, 0, 1, 1, 0, 0, 1, 1, 1, 1, 0, 1]):
        meter.put(Register(3 + n, table="coil"), on)
    assert meter.reply_to(bytes.fromhex("01 0003 000C")) == bytes.fromhex("01 02 CD 0B")


def test_a_total_is_the_sum_of_its_rate():
    flow, start = Wave(40, 20), 1_800_000_000
    summed = sum(flow(start + second + 0.5) for second in range(5000)) / 3600
    assert flow.total(start + 5000) - flow.total(start) == pytest.approx(summed)
