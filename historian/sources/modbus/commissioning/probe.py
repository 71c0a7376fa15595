"""What the registers of an unknown device may mean."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, get_args

from historian.modbus import pdu
from historian.modbus.codec import NumberType, Order, Register, TableName
from historian.modbus.errors import ModbusError, NoAnswer, Refusal, WrongLength
from historian.model.errors import UsageError
from historian.sources.modbus.commissioning.lists.addresses import split_reference
from historian.sources.modbus.commissioning.recognise import UnknownDevice, adapters, identify

Place = tuple[TableName, int]

_TABLES: tuple[TableName, ...] = ("holding", "input")
_WORD_COUNTS = (4, 3, 2, 1)
_POWERS = range(-6, 7)
_MOST_SILENCES = 4
_ILLEGAL_FUNCTION = 1


class Words(NamedTuple):
    """As much as one read from `address` gives, up to the largest type."""

    table: TableName
    address: int
    data: bytes
    register_bits: int = 16


class Meaning(NamedTuple):
    register: Register
    data: bytes
    raw: float
    power: int = 0

    @property
    def scale(self) -> float:
        return float(f"1e{self.power}")

    @property
    def value(self) -> float:
        """An integer stays one where it can, since a float lacks the last digits of 64 bits."""
        factor: int = 10 ** abs(self.power)
        return self.raw / factor if self.power < 0 else self.raw * factor

    def row(self) -> tuple[int, str, str, str, str, float, float]:
        at, words = self.register, self.data.hex(" ", 2).upper()
        return at.address, at.table, words, at.type, at.order, self.scale, self.value


class Expected(NamedTuple):
    value: float
    last_digit: float
    """What one step of the display is worth."""


def parse_expected(text: str) -> Expected:
    found = re.fullmatch(r"[-+]?[0-9]{0,18}(?:[.,]([0-9]{1,12}))?", text.strip())
    if not found or not re.search("[0-9]", text) or re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", text):
        raise UsageError("--expect takes the number alone, with no unit or thousands mark: 1234.5")
    if not (value := float(found[0].replace(",", "."))):
        raise UsageError("--expect 0 fits every empty register. Choose a value that is not zero.")
    return Expected(value, 10.0 ** -len(found[1] or ""))


def _as_modicon(typed: str) -> Place | None:
    place = split_reference(int(typed)) if typed.isdecimal() else None
    return place if place and place[0] in _TABLES and place[1] <= 0xFFFF else None


def centres(typed: str, table: TableName | None, *, searching: bool) -> list[Place]:
    """Where `--register` points. A search also looks where a manual's 40001 would."""
    typed = typed.strip()
    if not re.fullmatch(r"[0-9]{1,6}|0[xX][0-9A-Fa-f]{1,4}", typed):
        raise UsageError("--register takes a number from 0 to 65535, or one such as 0x1A.")
    number, modicon = int(typed, 10 if typed.isdecimal() else 16), _as_modicon(typed)
    places = [(each, number) for each in _TABLES if number <= 0xFFFF]
    places += [modicon] if modicon and (searching or not places) else []
    if not (places := [place for place in places if table in (None, place[0])]):
        raise UsageError(f"There is no {table or 'such'} register {typed}; they end at 65535.")
    return places


def around(places: Sequence[Place], span: int) -> list[Place]:
    """Nearest first."""
    steps = sorted(range(-span, span + 1), key=abs)
    return [
        (table, at + step) for step in steps for table, at in places if 0 <= at + step <= 0xFFFF
    ]


class Prober:
    """Each address is read by itself: in some devices a block is not the sum of its registers."""

    def __init__(self, device: UnknownDevice) -> None:
        self._device = device
        self._silences: dict[TableName, int] = {}
        self._errors: dict[TableName, ModbusError] = {}

    def read(self, places: Iterable[Place], advance: Callable[[float], None]) -> Iterator[Words]:
        for table, address in places:
            if words := self._read(table, address):
                yield words
            advance(1)

    def _read(self, table: TableName, address: int) -> Words | None:
        for count in _WORD_COUNTS:
            if address + count > 0x10000 or self._silences.get(table, 0) >= _MOST_SILENCES:
                continue
            request = pdu.read(pdu.READ_FUNCTIONS[table], address, count, 2 * count)
            try:
                return Words(table, address, self._device.transact(request)[2:])
            except ModbusError as error:
                if isinstance(error, WrongLength) and len(error.seen) == 2 + 4 * count:
                    return Words(table, address, error.seen[2:10], register_bits=32)
                self._note(table, error)
        return None

    def _note(self, table: TableName, error: ModbusError) -> None:
        self._errors.setdefault(table, error)
        if isinstance(error, Refusal) and error.code == _ILLEGAL_FUNCTION:
            self._silences[table] = _MOST_SILENCES
        elif isinstance(error, NoAnswer):
            # Some devices ignore a read that they cannot serve; one never heard is not there.
            heard = self._device.slowest_reply_seconds > 0
            self._silences[table] = self._silences.get(table, 0) + (1 if heard else _MOST_SILENCES)

    def explain(self, typed: str) -> str:
        """Why nothing could be read at the register that the user `typed`, and what to try."""
        if all(isinstance(error, NoAnswer) for error in self._errors.values()):
            cause = next(iter(self._errors.values()))
            return f"{cause}. `historian scan` finds the address and the line setting."
        causes = "; ".join(f"{table}: {error}" for table, error in self._errors.items())
        remedy = "Manuals often count from 1: try one less, or search with --expect."
        if modicon := _as_modicon(typed):
            remedy = f"A manual's {typed} is usually --table {modicon[0]} --register {modicon[1]}."
        return f"{causes}. {remedy}"

    def fit_to_show(self, found: list[Meaning], asked: Sequence[Place]) -> list[Meaning]:
        """Without what may hold a register that the device's adapter locks, as it does a password.

        Such a register is shown only to somebody who asks for that very one.
        """
        for adapter in adapters().values():
            locked = [
                each for each in adapter.never_write if (each.table, each.address) not in asked
            ]
            hidden = [each for each in found if any(_may_hold(each, one) for one in locked)]
            if hidden and identify(adapter, self._device) is not None:
                found = [each for each in found if each not in hidden]
        return found


def _may_hold(meaning: Meaning, register: Register) -> bool:
    """Whether the device's addresses count words or, as some do, bytes."""
    start, end = meaning.register.address, register.address + register.bits // 8
    return start < end and register.address < start + len(meaning.data)


def all_meanings(found: Sequence[Words]) -> list[Meaning]:
    """Many devices serve the same words in both tables; those are listed once."""
    first = {words.data: words for words in reversed(found)}
    return [each for words in found if first[words.data] is words for each in meanings(words)]


def meanings(words: Words) -> Iterator[Meaning]:
    """Under every type and order that the words suffice for."""
    for kind in get_args(NumberType):
        size = int(kind[-2:]) // 8
        if size > len(words.data) or 8 * size % words.register_bits:
            continue
        for order in get_args(Order) if size > 2 else ("ABCD", "BADC"):
            register = Register(
                words.address,
                kind,
                table=words.table,
                order=order,
                register_bits=32 if words.register_bits == 32 else 16,
            )
            raw = register.decode(words.data[:size])
            assert isinstance(raw, int | float)
            yield Meaning(register, words.data[:size], raw)


def matches(found: Iterable[Words], expected: Expected, centres: Sequence[int]) -> list[Meaning]:
    """The meanings that give the expected value at some power of ten, likeliest first."""
    fitting = []
    for meaning in (each for words in found for each in meanings(words)):
        ratio = meaning.raw / expected.value
        if not (math.isfinite(ratio) and ratio > 0):
            continue
        scaled = meaning._replace(power=-round(math.log10(ratio)))
        signed_in_vain = meaning.register.type.startswith("int") and meaning.raw > 0
        if scaled.power in _POWERS and not signed_in_vain and _miss(scaled, expected) <= 1:
            fitting.append(scaled)
    return sorted(fitting, key=lambda each: _unlikeliness(each, expected, centres))


def rival(best: Meaning, others: Iterable[Meaning]) -> Meaning | None:
    """A match that shares words with the best, and so follows the display too: a float's high
    word is nearly all of its value, and a small total's high word is zero. It is in the other
    word order, or has the high word that a best of 16 bits would lose.
    """
    at = best.register
    for other in others:
        its = other.register
        reordered = its.type == at.type and its.order != at.order
        widened = its.type == at.type.replace("16", "32") != at.type
        if other.power == best.power and (reordered or widened) and its.overlaps(at):
            return other
    return None


def _miss(meaning: Meaning, expected: Expected) -> float:
    """In the display's last digits: it rounds or cuts, and the value may have moved a little."""
    return round(abs(meaning.value - expected.value) / expected.last_digit, 3)


def _unlikeliness(meaning: Meaning, expected: Expected, centres: Sequence[int]) -> float:
    """A rough score. Each oddity costs about as much as being some registers further away."""
    register = meaning.register
    # One below is as likely as the register typed, since manuals often count from 1.
    distance = min(abs(register.address - centre + 0.45) for centre in centres)
    if register.is_integer:
        odd_scale = 0.5 * abs(math.log10(meaning.scale / expected.last_digit))
    else:
        odd_scale = 0.0 if not meaning.power else 2.0 if meaning.power % 3 == 0 else 4.0
    miss = _miss(meaning, expected)
    ordered = meaning.data if register.order in ("ABCD", "BADC") else meaning.data[::-1]
    # A total's empty high word is worth having; more of them are the neighbours' zeros.
    padded = register.is_integer and register.bits > 32 and not any(ordered[:2])
    return (
        min(distance, 2 + distance / 10)
        + odd_scale
        + (miss > 0) / 2
        + 2 * miss**2
        + 3 * (register.order in ("BADC", "DCBA"))
        + 0.1 * (register.order == "CDAB")
        + 2 * padded
        + {16: 0, 32: 0.2, 48: 1, 64: 0.6}[register.bits]
    )
