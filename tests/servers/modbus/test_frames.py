"""Finding requests in what a connection or a shared serial line carries, also in random bytes."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from historian.modbus.framing import Frame
from historian.servers.modbus.frames import MAX_RTU_BYTES, NotModbus, RtuRequests, TcpRequests
from tests.support.modbus_server import HandPlant, read_pdu, rtu_frame, tcp_frame

READ = rtu_frame(read_pdu())
OTHERS = rtu_frame(read_pdu(), 9) + rtu_frame(b"\3\2\0\5", 9)


def found(*bursts, line=None):
    """Return the PDUs for unit 1."""
    frames = map((line or RtuRequests()).take, bursts)
    return [frame.pdu for frame in frames if frame and frame.unit == 1]


def test_the_example_of_the_specification():
    """Modbus over Serial Line V1.02, section 6.2.2: the CRC of 02 07 is sent as 41 12."""
    assert RtuRequests().take(bytes.fromhex("02074112")) == Frame(2, b"\7")
    assert RtuRequests().reply(2, b"\7") == bytes.fromhex("02074112")


@pytest.mark.parametrize("pdu", [read_pdu(), b"\x10\0\0\0\x7b\xf6" + bytes(246), b"\x2b\x0e\1\0"])
def test_a_request_may_be_split_anywhere(pdu):
    frame = rtu_frame(pdu)
    assert found(OTHERS, *(frame[at : at + 1] for at in range(len(frame)))) == [pdu]


@pytest.mark.parametrize("before", [OTHERS, b"\0", READ[:5], b"\1\3\xfa", b"\xff" * 1000])
@pytest.mark.parametrize("after", [b"", b"\0", b"\xff"])
def test_nothing_hides_a_request(before, after):
    assert found(before + READ + after) == found(before, READ + after) == [read_pdu()]


def test_what_is_not_the_last_request_on_the_line_is_ignored():
    assert found(READ + OTHERS) == found(READ[:-1] + b"\0") == []
    assert found(rtu_frame(b"\3\x08" + READ, 9)) == []  # Another server's data.
    assert found(rtu_frame(b"\3\2\0\5"), rtu_frame(b"\x83\2")) == []


def test_an_echo_that_looks_like_a_request_is_ignored():
    floats = (b"\3\4\0\0\0" + bytes((last,)) for last in range(256))
    ends_with_zero = next(pdu for pdu in floats if rtu_frame(pdu)[-1] == 0)
    for pdu in ends_with_zero, b"\1\3\0\0\1":
        assert found(rtu_frame(pdu))
        for cut in range(9):
            line = RtuRequests()
            echo = line.reply(1, pdu)
            assert found(echo[:cut], echo[cut:], READ, line=line) == [read_pdu()]
        assert found(line.reply(1, pdu) + READ, line=line) == [read_pdu()]


PDUS = st.binary(min_size=1, max_size=253) | st.builds(
    read_pdu, st.integers(0, 3) | st.integers(0, 65535), st.integers(0, 130), st.integers(0, 7)
)
UNITS = st.sampled_from([0, 1, 1, 9])


@pytest.mark.slow
@given(st.lists(st.binary(max_size=300) | st.builds(rtu_frame, PDUS, UNITS), max_size=8))
def test_after_any_bytes_a_serial_request_is_found(bursts):
    line, plant = RtuRequests(), HandPlant()
    for request in filter(None, map(line.take, bursts)):
        assert rtu_frame(request.pdu, request.unit) in b"".join(bursts)
        assert len(line.reply(1, plant.responder.reply("plc", *request[:2]))) <= MAX_RTU_BYTES
    assert line.take(READ) == Frame(1, read_pdu())


@pytest.mark.slow
@given(st.lists(st.tuples(PDUS, UNITS), max_size=5), st.binary(max_size=30), st.integers(1, 300))
def test_each_tcp_request_gets_one_fitting_reply_however_it_is_split(sent, noise, size):
    requests, plant, replies = TcpRequests(), HandPlant(), []
    plant.poll(42)
    data = b"".join(tcp_frame(*each, number) for number, each in enumerate(sent)) + noise
    with suppress(NotModbus):
        for at in range(0, len(data), size):
            requests.buffer += data[at : at + size]
            while request := requests.take():
                replies.append(requests.reply(plant.responder.reply("plc", *request[:2])))
            assert len(requests.buffer) < 260
    assert len(replies) >= len(sent)
    for number, ((pdu, unit), reply) in enumerate(zip(sent, replies, strict=False)):
        is_served = unit == 1 and pdu in (read_pdu(), read_pdu(function=4))
        expected = pdu[:1] + b"\2\0\x2a" if is_served else bytes((pdu[0] | 0x80, reply[-1]))
        assert reply == tcp_frame(expected, unit, number)
