"""Recognises units in the files of other tools, and converts values to the unit of a point."""

import re
from fractions import Fraction
from functools import lru_cache

from historian.model.spans import decimal
from historian.model.units import tidy_unit, to_base_unit

_PREFIXED = re.compile(r"([mkKMGT]?)((?i:wh?|varh?|vah?|j|v|a|hz))")
_POWERS = {"m": -3, "": 0, "k": 3, "K": 3, "M": 6, "G": 9, "T": 12}
_UNCONVERTED = re.compile(r"°[cf]|%|[ns]m³(/h)?|therms?|[cm]cf|gal(lons)?|eur|usd", re.IGNORECASE)
_MULTIPLES = ("k", "K", "M", "Mil", "Bil", "Tri")
"""Grafana shortens large numbers with these."""
_IN_HEADING = re.compile(r"[(\[]\s*([^()\[\]]+?)\s*[)\]]|(?:^|[\s_])([^\s_()\[\]]{2,})$")


def is_unit(text: str) -> bool:
    return bool(_in_base(text) or _UNCONVERTED.fullmatch(tidy_unit(text)))


def unit_in_heading(heading: str) -> str:
    """Return the unit in a heading such as `Use (kWh)` or `use_kWh`, or "" if there is none."""
    found = (each[1] or each[2] for each in _IN_HEADING.finditer(heading))
    # Except for litres, a single letter usually names a phase or a tariff, as in `Meter (A)`.
    return next(
        (each for each in found if is_unit(each) and not re.fullmatch(r"[^\WLl]", each)), ""
    )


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
        return to_base_unit(unit)
    except ValueError:
        return None
