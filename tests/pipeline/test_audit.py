import json

from historian.model.batch import Changes
from historian.model.messages import SettingsRead, SettingValue, Sweep
from historian.model.times import DAY_MS
from historian.pipeline.audit import Audit


def audited(*messages):
    """Return the changes from the last message. The audit is restarted before each message."""
    states = {}
    for message in messages:
        audit, changes = Audit(states), Changes()
        (audit.sweep if isinstance(message, Sweep) else audit.settings)(message, changes)
        states = json.loads(json.dumps(states | changes.states))
    return changes


def damping(seconds, time_ms=0):
    return SettingsRead("air", time_ms, {"damping": SettingValue(seconds, "s")})


def table(*rows):
    return Sweep("tank", "curve", 0, ("frequency", "factor"), rows)


def test_the_first_reading_of_a_setting_is_a_row_and_no_event():
    changes = audited(damping(1))
    assert [(row.tags["setting"], row.fields) for row in changes.rows] == [
        ("damping", {"value": "1"})
    ]
    assert not changes.events


def test_a_change_made_while_the_collector_was_down_is_an_event():
    (event,) = audited(damping(1), damping(5)).events
    assert (event.kind, event.old, event.new, event.actor) == ("setting", "1", "5", "instrument")


def test_an_unchanged_setting_is_listed_once_a_day():
    changes = audited(damping(1), damping(1, DAY_MS - 1))
    assert (changes.rows, changes.events) == ([], [])
    assert changes.states == {"audited/air": {"damping": [DAY_MS - 1, "s"]}}
    assert len(audited(damping(1), damping(1, DAY_MS)).rows) == 1


def test_a_sweep_gives_a_row_for_each_entry_and_an_event_for_each_changed_cell():
    changes = audited(table([1.0, 1.5], [2.0, 1.5]), table([1.0, 1.5], [2.0, 1.25], [3.0, 1.0]))
    for measurement in ("tables", "historian_tables"):
        rows = [row for row in changes.rows if row.measurement == measurement]
        assert [row.tags["index"] for row in rows] == ["0000", "0001", "0002"]
    assert [(each.old, each.new) for each in changes.events] == [
        ("1.5", "1.25"),
        ("", "3"),
        ("", "1"),
    ]
