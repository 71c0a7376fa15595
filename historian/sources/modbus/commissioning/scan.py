"""Finds the addresses that answer at one line setting.

No address is waited for: a slow device's reply names its sender, so it is noticed while later
addresses are asked, and then confirmed with a request of its own. What costs time is the silence
that some instruments need before a request. All 247 addresses cannot have it within half a minute,
so when time runs out the least likely go without, and `hurried` says which.
"""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from historian.modbus import pdu
from historian.modbus.errors import (
    EXCEPTION_REASONS,
    Garbled,
    GatewayError,
    ModbusError,
    NoAnswer,
    Refusal,
)
from historian.sources.modbus.commissioning.link import LineSetting, Link
from historian.sources.modbus.commissioning.recognise import Timeouts, UnknownDevice, recognise

_SCAN_SECONDS = 26.5
"""Leaves some of half a minute for starting, and for recognising a device that is found late."""
_LEAST_WAIT_SECONDS = 0.04
_NEVER_HURRIED = 32
_MOST_UNITS_ON_A_LINE = 32
_LIKELIEST = (*range(1, 11), 247, 255, 100)
_QUESTION = pdu.read(pdu.READ_FUNCTIONS["holding"], 0, 1, 2)
_QUESTION_CHARACTERS = {"rtu": 8, "ascii": 17, "tcp": 0}


class Found(NamedTuple):
    address: int
    setting: LineSetting
    reply_seconds: float
    adapter: str | None
    options: Mapping[str, Any]


def likeliest_first(addresses: Sequence[int]) -> list[int]:
    return sorted(set(addresses), key=lambda address: (address not in _LIKELIEST, address))


class Scan:
    def __init__(self, link: Link, patience: Timeouts, *, may_hurry: bool) -> None:
        self._link, self._patience, self._may_hurry = link, patience, may_hurry
        self._asked_at: dict[int, float] = {}
        self._judged: set[int] = set()
        self._quiet = False
        """Whether the next request needs no silence before it."""
        self.hurried: list[int] = []
        self.garbled = False
        """Whether bytes came that were no frame."""
        self.answers_any = False
        """Whether one device answers at whatever address, as many Modbus TCP servers do."""

    def glance(self, addresses: Sequence[int]) -> bool:
        """Whether one of them answers promptly."""
        for address in addresses:
            self._try(address, hurry=False)
        return any(map(self._is_heard, addresses))

    def run(self, addresses: Sequence[int], advance: Callable[[float], None]) -> Iterator[Found]:
        link, timeout_seconds = self._link, self._patience.timeout_seconds
        ends_at = link.now() + _SCAN_SECONDS - timeout_seconds
        waiting = deque(addresses)
        doubted: set[int] = set()
        while waiting:
            address = waiting.popleft()
            first_time = address not in self._asked_at
            if first_time and self._is_late(ends_at, len(waiting)):
                self.hurried.append(address)
            hurry = first_time and self.hurried[-1:] == [address]
            if address not in self._judged and not self._try(address, hurry):
                # Perhaps a late reply met a request. Whoever may have sent it gets another turn.
                since = link.now() - timeout_seconds
                again = [at for at, when in self._asked_at.items() if when >= since]
                waiting += reversed([at for at in again if at not in doubted])
                doubted.update(again)
            advance(first_time)
            for found in self._judge():
                yield found
                if len(self._judged) == 1 and self._answers_at_the_end(addresses):
                    self.answers_any = True
                    return
        if self._asked_at.keys() - self._judged:
            last_at = max(at for unit, at in self._asked_at.items() if unit not in self._judged)
            link.listen(last_at + timeout_seconds - link.now())
        yield from self._judge()

    def _is_late(self, ends_at: float, others: int) -> bool:
        link = self._link
        sending = _QUESTION_CHARACTERS[link.setting.framing] * link.character_seconds
        needed = self._patience.gap_seconds + (others + 1) * (sending + _LEAST_WAIT_SECONDS)
        may = self._may_hurry and self._patience.gap_seconds > _LEAST_WAIT_SECONDS
        late = bool(self.hurried) or link.now() + needed > ends_at
        return may and late and len(self._asked_at) >= _NEVER_HURRIED

    def _try(self, address: int, hurry: bool) -> bool:
        """Ask, and listen through the silence that the next request needs. False after garbage."""
        link = self._link
        gap_seconds = 0.0 if hurry else self._patience.gap_seconds
        link.heard.pop(address, None)
        wait_seconds = max(gap_seconds, _LEAST_WAIT_SECONDS)
        quiet, self._quiet = self._quiet, False
        try:
            link.ask(address, _QUESTION, wait_seconds, 0.0 if quiet else gap_seconds)
        except GatewayError:
            self._quiet = True  # It has sent nothing on its line, or waited there in silence.
        except Garbled:
            self.garbled = True
            return False
        except ModbusError:
            pass  # An exception is an answer too, and like any other it is in `heard`.
        finally:
            self._asked_at[address] = link.now()
        return True

    def _is_heard(self, address: int) -> bool:
        reply = self._link.heard.get(address)
        if reply is None or reply == _QUESTION.pdu:
            return False
        refused = _QUESTION.refused_by(reply)
        return not (refused and EXCEPTION_REASONS.get(reply[1]) == GatewayError.reason)

    def _judge(self) -> Iterator[Found]:
        link = self._link
        while fresh := [
            at for at in link.heard.keys() & self._asked_at.keys() - self._judged
            if self._is_heard(at)
        ]:  # fmt: skip
            address = min(fresh)
            self._judged.add(address)
            self._quiet = False
            device = UnknownDevice(link, address, self._patience)
            if _answers(device) or _answers(device):
                name, options = recognise(device) or (None, {})
                yield Found(address, link.setting, device.slowest_reply_seconds, name, options)

    def _answers_at_the_end(self, addresses: Sequence[int]) -> bool:
        if len(addresses) <= _MOST_UNITS_ON_A_LINE:
            return False
        for address in (addresses[-1], addresses[-7], addresses[len(addresses) // 2]):
            self._try(address, hurry=False)
            del self._asked_at[address]  # It keeps its own turn.
            if not self._is_heard(address):
                return False
        return True


def _answers(device: UnknownDevice) -> bool:
    try:
        device.transact(_QUESTION)
    except Refusal:
        return True
    except ModbusError as error:
        return not isinstance(error, NoAnswer)
    return True
