"""Converts stored records to and from JSON. docs/store-format.md describes the forms.

Each key is named here, so that a change to a class changes no stored byte. Unknown keys are
ignored, and a key that format 1 lacks has a default.
"""

from typing import Any

from historian.model.calculations import Calculation
from historian.model.samples import Column, Counting
from historian.model.spans import Span

_RECENT_KEYS = (
    "unit", "kind", "start_ms", "end_ms", "quantity", "resolution", "term", "before_ms", "after_ms"
)  # fmt: skip
_CALCULATION_KEYS = (
    "device", "point", "kind", "text", "when", "average_seconds", "per_seconds", "unit",
    "description", "measurement", "interval_seconds",
)  # fmt: skip


def column_to_json(column: Column) -> dict[str, Any]:
    return {
        "name": column.name,
        "unit": column.unit,
        "description": column.description,
        "hold_seconds": column.hold_seconds,
        "counting": column.counting and _counting_to_json(column.counting),
        "origin": column.origin,
    }


def column_from_json(saved: Any) -> Column:
    counting = saved["counting"] and _counting_from_json(saved["counting"])
    texts = (saved["name"], saved["unit"], saved["description"])
    return Column(
        *texts,
        hold_seconds=saved["hold_seconds"],
        counting=counting,
        origin=saved.get("origin", ""),
    )


def _counting_to_json(counting: Counting) -> dict[str, Any]:
    return {
        "scale": counting.scale,
        "rollover": counting.rollover,
        "net": counting.net,
        "max_rate": counting.max_rate,
        "companion": counting.companion,
        "resets": counting.resets,
        "offset": counting.offset,
        "source": dict(counting.source),
        "calculated": counting.calculated,
        "derived": counting.derived,
    }


def _counting_from_json(saved: Any) -> Counting:
    return Counting(
        scale=saved["scale"],
        rollover=saved["rollover"],
        net=saved["net"],
        max_rate=saved["max_rate"],
        companion=saved["companion"],
        resets=saved.get("resets", False),
        offset=saved.get("offset", 0.0),
        source=tuple(saved.get("source", {}).items()),
        calculated=saved.get("calculated", False),
        derived=saved.get("derived", False),
    )


def span_to_json(span: Span) -> dict[str, Any]:
    """Convert the span that is still growing, which is always measured and never doubtful."""
    return {
        "unit": span.unit,
        "start_ms": span.start_ms,
        "end_ms": span.end_ms,
        "quantity": span.quantity,
        "opening": span.opening,
        "closing": span.closing,
        "resolution": span.resolution,
    }


def span_from_json(device: str, point: str, saved: Any) -> Span:
    return Span(
        device,
        point,
        saved["unit"],
        "measured",
        start_ms=saved["start_ms"],
        end_ms=saved["end_ms"],
        quantity=saved["quantity"],
        opening=saved["opening"],
        closing=saved["closing"],
        resolution=saved["resolution"],
    )


def recent_to_json(spans: list[Span]) -> list[dict[str, Any]]:
    """Convert the spans of a derived counter that are not in the table of spans yet."""
    return [{key: getattr(span, key) for key in _RECENT_KEYS} for span in spans]


def recent_from_json(device: str, point: str, saved: Any) -> list[Span]:
    return [Span(device, point, **{key: each[key] for key in _RECENT_KEYS}) for each in saved]


def calculation_to_json(calculation: Calculation) -> dict[str, Any]:
    return {key: getattr(calculation, key) for key in _CALCULATION_KEYS} | {
        "members": list(calculation.members),
        "input_units": dict(calculation.input_units),
        # The ends are text, because JSON has no infinite number.
        "valid": calculation.valid and [repr(end) for end in calculation.valid],
    }


def calculation_from_json(saved: Any) -> Calculation:
    valid = saved["valid"]
    return Calculation(
        **{key: saved[key] for key in _CALCULATION_KEYS},
        members=tuple(saved["members"]),
        input_units=tuple(saved["input_units"].items()),
        valid=valid and (float(valid[0]), float(valid[1])),
    )
