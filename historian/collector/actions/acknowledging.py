"""Implements `historian ack`, which acknowledges an alarm with the user's name and a note."""

from typing import Any

from historian.collector.recorder import Recorder
from historian.model.errors import UsageError

MAX_NOTE_CHARACTERS = 1000


def acknowledge(
    recorder: Recorder, actor: str, device: str, alarm: str, note: str
) -> dict[str, Any]:
    note = clean_note(note)
    return recorder.pipeline.acknowledge(device, alarm, actor, note, recorder.changes)._asdict()


def clean_note(note: str) -> str:
    """Return an optional note as it is stored, or raise a UsageError if it is too long."""
    if len(note) > MAX_NOTE_CHARACTERS:
        raise UsageError(f"The note has more than {MAX_NOTE_CHARACTERS} characters. Shorten it.")
    return note.strip().encode(errors="backslashreplace").decode()
