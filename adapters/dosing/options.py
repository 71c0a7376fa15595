"""The controller's own keys: what it does not report, and what its manual leaves open."""

from typing import Literal

from pydantic import Field

from historian.sdk import Options, TimeZone


class DosingOptions(Options):
    reading_unit: str = Field(default="", max_length=40)
    """The unit of the reading on the display, such as "pH" or "mg/L"."""
    flow_scale: float = Field(default=1, gt=0)
    """What one count of the flow is worth in m3/h."""
    word_order: Literal["high_first", "low_first"] | None = None
    """Of the flow and the volume. Until it is set, both are uncertain."""
    coil_order: Literal["standard", "reversed"] = "standard"
    """"reversed" if the first of eight coils comes in the highest bit."""
    addressing: Literal["either", "bytes"] = "either"
    """"bytes" reads many values in one request, from a controller whose addresses count bytes."""
    flow_register: Literal[40036, 40034] = 40036
    """Where the flow begins. The volume begins 4 further on."""
    relay1_mode_register: Literal[40090, 40092] = 40090
    """Where the working mode of relay 1 is."""
    label_order: Literal["low_first", "high_first"] = "low_first"
    """Which byte of a word holds the label's earlier character."""
    clock_zone: TimeZone | None = None
    """The time zone that its clock shows, such as "Europe/Berlin", if not the site's."""
