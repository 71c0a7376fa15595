"""The DE90's own keys."""

from typing import Literal

from pydantic import Field

from historian.sdk import Options


class De90Options(Options):
    byte_order: Literal["auto", "big", "little"] = "auto"
    """Of floats, as in the instrument's menu. "auto" judges it from the range settings."""
    function: Literal[3, 4] = 3
    """The function that reads the measured values."""
    values_in: Literal["display_unit", "base_unit"] = "display_unit"
    """"base_unit" if Modbus gives Pa and m³/h whatever the display shows."""
    channels: tuple[Literal[1, 2, 3], ...] = Field(default=(1, 2, 3), min_length=1)
    """The channels to read. One that is inactive or plainly absent is left out anyway."""
