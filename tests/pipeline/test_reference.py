"""Tests that docs/events.md lists every kind of event and every reason for a failed request."""

from pathlib import Path
from typing import get_args

from historian.modbus import errors
from historian.model.events import EventKind

MANUAL = (Path(__file__).parents[2] / "docs" / "events.md").read_text("utf-8")


def test_every_event_kind_is_listed():
    assert [kind for kind in get_args(EventKind) if f"| `{kind}` |" not in MANUAL] == []


def test_every_reason_for_a_failed_request_is_listed():
    reasons = {getattr(each, "reason", "error") for each in vars(errors).values()} - {"error"}
    reasons |= set(errors.EXCEPTION_REASONS.values())
    assert "timeout" in reasons
    assert [reason for reason in reasons if f"`{reason}`" not in MANUAL] == []
