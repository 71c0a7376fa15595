"""Defines the configuration keys of a DE90."""

from typing import Literal

from pydantic import Field

from historian.sdk import Options


class De90Options(Options):
    byte_order: Literal["auto", "big", "little"] = "auto"
    """The byte order of floats, as in the instrument's menu. "auto" finds it from the settings."""
    function: Literal[3, 4] = 3
    """The Modbus function that reads the measured values."""
    values_in: Literal["display_unit", "base_unit"] = "display_unit"
    """Use "base_unit" if Modbus gives Pa and m³/h regardless of the unit on the display."""
    channels: tuple[Literal[1, 2, 3], ...] = Field(default=(1, 2, 3), min_length=1)
    """The channels to read. An inactive or absent channel is always left out."""
