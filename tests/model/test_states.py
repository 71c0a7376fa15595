"""The stored keys of saved states."""

import re
from pathlib import Path

from historian.model import states
from historian.model.batch import Changes

FORMAT = Path(__file__).parents[2] / "docs" / "store-format.md"


def test_every_kind_has_the_key_that_the_store_format_documents():
    kinds = [each for each in vars(states).values() if isinstance(each, states.StateKind)]
    documented = re.findall(r"(?m)^\| `([a-z]+/[^`]+)` \|", FORMAT.read_text())
    assert sorted(kind.key(*"X" * kind.name_count) for kind in kinds) == sorted(
        re.sub(r"(?<=/)([A-Z]|<\w+>)", "X", key) for key in documented
    )


def test_entries_keep_kinds_apart_and_the_last_name_whole():
    changes = Changes()
    states.ADAPTER_MEMORY.save(changes, 7, "meter", "batch/last")
    states.ALARM.save(changes, {}, "", "disk_low")
    assert states.ADAPTER_MEMORY.entries(changes.states) == {("meter", "batch/last"): 7}
    assert states.ALARM.entries(changes.states) == {("", "disk_low"): {}}
