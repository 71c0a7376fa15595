import pytest

from historian.model.downtime import CLOCK_STEP, CRASHED, DROPPED, PAUSED, Interruption
from historian.model.events import Event

START, END = "1970-01-01T00:00:01.500+00:00", "1970-01-01T00:00:09.000+00:00"


@pytest.mark.parametrize(
    ("reason", "kind", "subject", "new"),
    [
        (CRASHED, "collector", "start", ""),
        (PAUSED, "collector", "pause", END),
        (CLOCK_STEP, "clock", "host_clock", END),
        (DROPPED, "collector", "store", END),
    ],
)
def test_each_interruption_has_the_stored_form_of_the_first_release(reason, kind, subject, new):
    interruption = Interruption(1500, 9000, reason)
    stored = Event(9000, "", kind, subject, "warning", "Text", START, new)
    assert interruption.to_event("warning", "Text") == stored
    assert Interruption.from_event(stored) == interruption


@pytest.mark.parametrize(("subject", "old"), [("start", ""), ("store", ""), ("reload", "text")])
def test_other_events_record_no_interruption(subject, old):
    assert Interruption.from_event(Event(9000, "", "collector", subject, "info", "", old)) is None
