"""Defines the FLOW 38's configuration keys: the resolutions, which the meter does not report."""

import re
from fractions import Fraction

from pydantic import ValidationInfo, field_validator

from historian.sdk import Options, to_base_unit


def count_value(resolution: str, base_unit: str) -> Fraction:
    """Return the value of one count in `base_unit`, from a resolution such as `0.01 L`."""
    found = re.fullmatch(r"\s*(10{0,3}|0[.,]0{0,5}1)\s*([^\d\s.,].*)", resolution)
    unit, factor = to_base_unit(found[2]) if found else ("", Fraction(0))
    if not found or unit != base_unit:
        shown = base_unit.replace("³", "3")
        raise ValueError(
            f"write the step of the display's last digit with its unit: "
            f'"0.1 {shown}" if it shows 53.4 {shown}'
        )
    return Fraction(found[1].replace(",", ".")) * factor


class Flow38Options(Options):
    volume_resolution: str
    """The last digit of the volume on the display: "0.1 m3" for 53.4 m3, "0.01 L" for 689.89 L."""
    flow_resolution: str
    """The last digit of the flow on the display: "0.1 m3/h" for 5.6 m3/h."""

    @field_validator("volume_resolution", "flow_resolution")
    @classmethod
    def _check_resolution(cls, resolution: str, info: ValidationInfo) -> str:
        count_value(resolution, "m³" if info.field_name == "volume_resolution" else "m³/h")
        return resolution
