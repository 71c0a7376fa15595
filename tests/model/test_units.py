import pytest

from historian.model.units import tidy_unit, to_base_unit


@pytest.mark.parametrize(
    ("typed", "stored"),
    [("m3/h", "m³/h"), (" Nm^3 ", "Nm³"), ("ft3", "ft³"), ("degC", "°C"), ("m30", "m30"), ("", "")],
)
def test_one_spelling(typed, stored):
    assert tidy_unit(typed) == tidy_unit(stored) == stored


# The factors outside SI are from NIST Special Publication 811, appendix B.8.
@pytest.mark.parametrize(
    ("unit", "base", "factor"),
    [
        ("M3", "m³", 1),
        ("l/min", "m³/h", 0.06),
        ("ml", "m³", 1e-6),
        ("m3/day", "m³/h", 1 / 24),
        ("ft3", "m³", 2.831685e-2),
        ("US gal", "m³", 3.785412e-3),
        ("imp gal", "m³", 4.54609e-3),
        ("bbl", "m³", 1.589873e-1),
        ("cfm", "m³/h", 4.719474e-4 * 3600),
        ("lb/hr", "kg/h", 4.535924e-1),
        ("US ton", "kg", 9.071847e2),
        ("psi", "Pa", 6.894757e3),
        ("inH2O", "Pa", 2.490889e2),
        ("mmHg", "Pa", 1.333224e2),
        ("mbar", "Pa", 100),
        ("MPa", "Pa", 1e6),
        ("ft/s", "m/s", 0.3048),
    ],
)
def test_factors(unit, base, factor):
    assert to_base_unit(unit) == (base, pytest.approx(factor, rel=3e-7))


@pytest.mark.parametrize("unit", ["ML", "Ml/d", "mPa", "Mg", "gal", "ton/h", "Nm3", "furlong", ""])
def test_unclear_unit_is_refused_rather_than_guessed(unit):
    with pytest.raises(ValueError, match=r"ambiguous|not a known unit"):
        to_base_unit(unit)
