"""Recognises units in the files of other tools, and converts values to the unit of a point."""

import re
from fractions import Fraction
from functools import lru_cache

from historian.model.spans import decimal
from historian.model.units import tidy_unit, to_base_unit

_PREFIXED = re.compile(r"(?!m(?:wh?|j)$)([mkKMGT]?)((?i:wh?|varh?|vah?|j|v|a|hz))")
"""A name in lower case does not show whether `mwh` is mWh or MWh."""
_POWERS = {"m": -3, "": 0, "k": 3, "K": 3, "M": 6, "G": 9, "T": 12}
_LITRES = re.compile(r"lit(re|er|ro)s?|litri|ltr", re.IGNORECASE)
_UNCONVERTED = re.compile(
    r"°[cf]|%|[ns]m³(/h)?|therms?|[cm]cf|gal(lons)?|eur|usd|mwh?|mj", re.IGNORECASE
)
_MULTIPLES = ("k", "K", "M", "Mil", "Bil", "Tri")
"""Grafana shortens large numbers with these."""
_IN_BRACKETS = re.compile(r"[(\[]\s*(?:(?:in|en|em|i) )?([^()\[\]]+?)\s*[)\]]")
_LAST_WORD = re.compile(r"(?:^|[\s_]|\w{4}/)([^\s_()\[\]/]{2,}(?:/(?:[hsd]|min|m[3³]))?)$")
_ANY_WORD = re.compile(r"(?:^|[\s_(\[])([kmg]?wh|[km]w|m[3³])(?=[\s_.,:)\]])", re.IGNORECASE)
UNIT_HEADING = re.compile(
    r"unit[sàeé]?|unit.of.measure\w*|uom|unidade?|(maß)?einheit|eenheid|enhe[dt]|yksikkö\w*",
    re.IGNORECASE,
)


def is_unit(text: str) -> bool:
    return bool(_in_base(text) or _UNCONVERTED.fullmatch(tidy_unit(text)))


def unit_in_name(name: str) -> str:
    """Return the unit in a name such as `Use (kWh)` or `use_kWh`, or "" if there is none."""
    found = (each for form in (_IN_BRACKETS, _LAST_WORD, _ANY_WORD) for each in form.findall(name))
    # Except for litres and watts, a single letter usually names a phase or a tariff: `Meter (A)`.
    units = (each for each in found if is_unit(each) and not re.fullmatch(r"[^\WLlW]", each))
    return next(units, "")


class Conversion:
    """Converts the values of one point. A point without a unit takes values of any one unit."""

    def __init__(self, name: str, unit: str) -> None:
        self.name, self._unit, self._is_fixed = name, unit, bool(unit)
        self._factors: dict[str, Fraction] = {}

    def convert(self, value: float, unit: str) -> float:
        """Return a value in the point's unit, or raise a ValueError that says what to do."""
        if unit not in self._factors:
            self._factors[unit] = self._factor(tidy_unit(unit))
        factor = self._factors[unit]
        return value if factor == 1 else float(Fraction(decimal(value)) * factor)

    def per_hour(self, unit: str) -> str:
        """If `unit` is a rate of the point's unit, as kW is of kWh, return its amount per hour."""
        hourly = unit.removesuffix("/h") if unit.endswith("/h") else f"{unit}h"
        given, wanted = _in_base(hourly), _in_base(self._unit)
        return hourly if self._is_fixed and given and wanted and given[0] == wanted[0] else ""

    def notes(self) -> list[str]:
        units = " and ".join(unit for unit, factor in self._factors.items() if factor != 1)
        return [f"Converted the values of {self.name} from {units} to {self._unit}."] * bool(units)

    def _factor(self, unit: str) -> Fraction:
        if unit in _MULTIPLES and unit != self._unit:
            raise ValueError(
                f'"{unit}" may be a unit or a multiple. Export the values without formatting'
            )
        self._unit = self._unit or unit
        given, wanted = _in_base(unit), _in_base(self._unit)
        if self._is_fixed and given and wanted and given[0] == wanted[0]:
            return given[1] / wanted[1]
        if not unit or given == wanted is not None:
            return Fraction(1)
        if not (given and wanted) and unit.lower() == self._unit.lower():
            return Fraction(1)
        if self._is_fixed:
            raise ValueError(
                f"{self.name} is stored in {self._unit}, and {unit} cannot be converted to that. "
                "Check --map, or convert the values"
            )
        raise ValueError(
            f"the values for {self.name} are in both {self._unit} and {unit}. Give the point its "
            "`unit` in the configuration, so that they can be converted"
        )


@lru_cache(maxsize=256)
def _in_base(unit: str) -> tuple[str, Fraction] | None:
    if found := _PREFIXED.fullmatch(unit):
        base, factor = found[2].lower(), Fraction(10) ** _POWERS[found[1]]
        return ("j", factor * 3600) if base == "wh" else (base, factor)
    try:
        return to_base_unit("L" if _LITRES.fullmatch(unit) else unit)
    except ValueError:
        return None
