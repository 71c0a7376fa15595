from historian.model.batch import Batch, Changes
from historian.model.samples import ABSENT, Column, Layout, Mark, Poll, Sample

LAYOUT = Layout("water", "meter", tuple(Column(name, "m³") for name in "abcd"))
MARKS = {1: Mark("uncertain", "empty_pipe"), 2: Mark("bad", "timeout")}
POLL = Poll(LAYOUT, 5, [0.0, 2.5, ABSENT, ABSENT], MARKS)


def test_poll_tells_good_uncertain_bad_and_no_sample_apart():
    assert list(Batch(polls=[POLL]).samples()) == [
        Sample(5, "water", "a", 0.0, "m³", "good", ""),
        Sample(5, "water", "b", 2.5, "m³", "uncertain", "empty_pipe"),
        Sample(5, "water", "c", None, "m³", "bad", "timeout"),
    ]


def test_changed_unit_is_a_new_layout():
    def layout(unit):
        return Layout("water", "meter", (Column("flow", unit),))

    assert len({layout("m³/h"), layout("m³/h"), layout("L/s")}) == 2


def test_changes_that_hold_only_a_state_are_not_empty():
    assert Changes(states={"cursor/central": 1})
    assert not Changes()
