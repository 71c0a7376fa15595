"""Implements `historian ack`, which acknowledges an alarm with the user's name and a note."""

from typing import Any

from historian.collector.recorder import Recorder
from historian.model.errors import UsageError

MAX_NOTE_CHARACTERS = 1000


def acknowledge(
    recorder: Recorder, actor: str, device: str, alarm: str, note: str
) -> dict[str, Any]:
    if len(note) > MAX_NOTE_CHARACTERS:
        raise UsageError(f"The note has more than {MAX_NOTE_CHARACTERS} characters. Shorten it.")
    note = note.strip().encode(errors="backslashreplace").decode()
    return recorder.pipeline.acknowledge(device, alarm, actor, note, recorder.changes)._asdict()
