"""Defines the dosing controller's configuration keys.

They state what the controller does not report and what its manual does not specify.
"""

from typing import Literal

from pydantic import Field

from historian.sdk import Options, TimeZone


class DosingOptions(Options):
    reading_unit: str = Field(default="", max_length=40)
    """The unit of the reading on the display, such as "pH" or "mg/L"."""
    flow_scale: float = Field(default=1, gt=0)
    """The flow in m3/h for one count."""
    word_order: Literal["high_first", "low_first"] | None = None
    """The word order of the flow and the volume. Until it is set, both are uncertain."""
    coil_order: Literal["standard", "reversed"] = "standard"
    """Use "reversed" if the first of eight coils is sent in the highest bit."""
    addressing: Literal["either", "bytes"] = "either"
    """Use "bytes" if the controller's addresses count bytes. One request then reads many values."""
    flow_register: Literal[40036, 40034] = 40036
    """The first register of the flow. The first register of the volume is 4 higher."""
    relay1_mode_register: Literal[40090, 40092] = 40090
    """The register that holds the working mode of relay 1."""
    label_order: Literal["low_first", "high_first"] = "low_first"
    """Which byte of a word holds the label's earlier character."""
    clock_zone: TimeZone | None = None
    """The time zone that its clock shows, such as "Europe/Berlin", if not the site's."""
