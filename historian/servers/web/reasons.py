"""Explains in words why a value is uncertain, bad or absent."""

from historian.model.samples import NOT_APPLICABLE, Mark, Sample
from historian.model.site import PointInfo

_OF_INPUTS = {
    "bad_input": "its input {} is bad",
    "uncertain_input": "its input {} is uncertain",
    "stale_input": "its input {} has no current value",
    "unit_changed": "its input {} has a unit that does not fit the formula",
}
_OF_MANUAL_POINTS = {
    "stale": "the last value is too old; enter a new one",
    "unit_changed": "the last value has another unit; enter a new one",
}


def why_not_good(point: PointInfo, sample: Sample) -> str:
    code, _, source = sample.reason.partition(":")
    if source and code == "uncertain_input" and point.counter:
        return f"its input {source} is uncertain or is read by eye"
    if source and code in _OF_INPUTS:
        return _OF_INPUTS[code].format(source)
    if point.is_manual and code in _OF_MANUAL_POINTS:
        return _OF_MANUAL_POINTS[code]
    return sample.reason.replace("_", " ")


def why_absent(point: PointInfo, mark: Mark | None) -> str:
    """Return why a point has no sample, if that is no fault. Otherwise, return ""."""
    if mark == NOT_APPLICABLE:
        return "no value while its condition is false"
    return "no value entered yet" if point.is_manual else ""
