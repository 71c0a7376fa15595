"""The units of a calculated point's inputs, as they are when it is calculated."""

import pytest

from historian.model.calculations import Calculation, Input, Result
from historian.model.samples import Mark

DECLARED = (("m.fixed", "m³/h"),)


def finder(**units):
    return lambda point: Input(2.0, units[point[1]])


def changed(name):
    return Mark("bad", f"unit_changed:m.{name}")


@pytest.mark.parametrize(
    ("text", "when", "units", "result"),
    [
        ("m.a + m.b", "", {"a": "L/s", "b": "l/s"}, Result(4)),
        ("m.a * m.b", "", {"a": "L/s", "b": "bar"}, Result(4)),
        ("m.a + m.b", "", {"a": "L/s", "b": "m³/h"}, Result(None, changed("b"))),
        ("m.a - m.fixed", "", {"a": "L/s", "fixed": "m³/h"}, Result(None, changed("a"))),
        ("2 * m.fixed", "", {"fixed": "L/s"}, Result(None, changed("fixed"))),
        ("1", "m.a > m.fixed", {"a": "L/s", "fixed": "m³/h"}, Result(None, changed("a"))),
    ],
)
def test_different_units_are_never_added_or_compared(text, when, units, result):
    calculation = Calculation("c", "x", "formula", text, when, input_units=DECLARED)
    assert calculation.evaluate(finder(**units)) == result


def test_a_total_of_members_in_different_units_is_bad():
    total = Calculation("c", "x", "total", "m.a + m.b", members=("m.a", "m.b"))
    assert total.counter_mark(finder(a="m³", b="m³"), ()) is None
    assert total.counter_mark(finder(a="m³", b="L"), ()) == changed("b")
