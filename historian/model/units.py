"""Gives each unit one spelling, and converts between units with exact factors."""

import re
from fractions import Fraction
from functools import lru_cache

_FOOT = Fraction("0.3048")
_US_GALLON = Fraction("0.003785411784")
_POUND = Fraction("0.45359237")
_GRAVITY = Fraction("9.80665")

_VOLUME = {
    "m³": 1, "L": Fraction(1, 1000), "mL": Fraction(1, 10**6), "hL": Fraction(1, 10),
    "ft³": _FOOT**3, "USgal": _US_GALLON, "impgal": Fraction("0.00454609"), "bbl": 42 * _US_GALLON,
}  # fmt: skip
_MASS = {
    "kg": 1, "g": Fraction(1, 1000), "mg": Fraction(1, 10**6), "t": 1000, "lb": _POUND,
    "USton": 2000 * _POUND,
}  # fmt: skip
_PRESSURE = {
    "Pa": 1, "hPa": 100, "kPa": 1000, "MPa": 10**6, "mbar": 100, "bar": 10**5,
    "mmHg": Fraction("133.322387415"), "mmH₂O": _GRAVITY, "inH₂O": _GRAVITY * Fraction("25.4"),
    "psi": _POUND * _GRAVITY / Fraction("0.0254") ** 2,
}  # fmt: skip
_PER_HOUR = {"s": 3600, "min": 60, "h": 1, "d": Fraction(1, 24)}

_IN_BASE: dict[str, tuple[str, Fraction]] = {
    unit: (base, Fraction(str(factor)))
    for base, factors in {"m³": _VOLUME, "kg": _MASS, "Pa": _PRESSURE}.items()
    for unit, factor in factors.items()
}
_IN_BASE |= {
    f"{unit}/{time}": (f"{base}/h", factor * Fraction(str(per_hour)))
    for unit, (base, factor) in _IN_BASE.items()
    for time, per_hour in _PER_HOUR.items()
    if base != "Pa"
}
_IN_BASE |= {"cfm": _IN_BASE["ft³/min"], "m/s": ("m/s", Fraction(1)), "ft/s": ("m/s", _FOOT)}
# Letter case is ignored, except in the prefixes M and m: ML is not mL, and mPa is not MPa.
_BY_FOLDED = {
    (unit[0] == "M", unit.lower()): unit for unit in _IN_BASE if re.match("[mM][LPg]", unit)
}
_BY_LOWER = {unit.lower(): unit for unit in _IN_BASE if unit not in _BY_FOLDED.values()}


@lru_cache(maxsize=256)
def tidy_unit(unit: str) -> str:
    """Return the stored spelling of a unit, such as `m³/h` for `m3/h`. Other text is unchanged."""
    unit = re.sub(r"(m|ft)\^?3(?![0-9])", r"\1³", unit.strip())
    return unit.replace("H2O", "H₂O").replace("degC", "°C").replace("degF", "°F")


def to_base_unit(unit: str) -> tuple[str, Fraction]:
    """Return the base unit (m³, m³/h, kg, kg/h, Pa or m/s) and the exact factor to convert to it.

    Raises ValueError for a unit that is unknown, or that is ambiguous like `gal` and `ton`.
    """
    typed = tidy_unit(unit.replace("M3", "m3")).replace(" ", "")
    lower = re.sub(r"/(s)ec$|/(h)(?:r|our)$|/(d)ay$", r"/\1\2\3", typed.lower())
    known = _BY_LOWER.get(lower) or _BY_FOLDED.get((typed[:1] == "M", lower))
    if known is not None:
        return _IN_BASE[known]
    if choice := {"gal": "US gal or imp gal", "ton": "t or US ton"}.get(lower.split("/")[0]):
        raise ValueError(f"{unit!r} is ambiguous: write {choice}")
    raise ValueError(
        f"{unit!r} is not a known unit. Known are {', '.join([*_VOLUME, *_MASS])}, each also per "
        f"{', '.join(_PER_HOUR)}; and {', '.join(_PRESSURE)}"
    )
