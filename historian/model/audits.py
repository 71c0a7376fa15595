"""What the store knows about an instrument's settings and tables, from their last reads."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class AuditedSetting(NamedTuple):
    name: str
    value: str
    unit: str
    description: str
    read_ms: int | None
    """None if the setting was last read by a release that did not save this time."""


class SweptTable(NamedTuple):
    name: str
    rows: Sequence[Mapping[str, float]]
    """The cells of each row, by their column. The first row has the index 0."""
    swept_ms: int | None


class Audited(NamedTuple):
    settings: Sequence[AuditedSetting]
    withheld: frozenset[str]
    """The names of the settings that are left out, because they are locked or are passwords."""
    tables: Sequence[SweptTable]
