"""Declares the points and alarms of every Fluidwell product (manual, 6.1) and of the totalizers."""

from historian.sdk import Alarm, Order, Point

from .variables import variable

TOTALS = ("total", "accumulated_total", "mass_total", "accumulated_mass_total")
FLOWS = ("flow", "mass_flow")


def totalizer_points(order: Order) -> tuple[Point, ...]:
    """Return each value both as a volume and as a mass. The configured unit selects one."""
    flow = variable(572, 4, order)
    total, accumulated = variable(566, 6, order), variable(560, 6, order)
    since_cleared, lifelong = "Total since it was last cleared", "Total that cannot be cleared"
    return (
        Point("flow", flow, unit="m³/h", description="Flow"),
        Point("mass_flow", flow, unit="kg/h", description="Mass flow"),
        Point("total", total, unit="m³", description=since_cleared, counter=True),
        Point("mass_total", total, unit="kg", description=since_cleared, counter=True),
        Point("accumulated_total", accumulated, unit="m³", description=lifelong, counter=True),
        Point("accumulated_mass_total", accumulated, unit="kg", description=lifelong, counter=True),
    )


STATUS = Point(
    "general_status",
    variable(15),
    description="Status flags",
    flags={0: "pcf_error", 1: "memory_error", 2: "corrupt_data", 3: "buffer_full"},
)
CLOCK_OFFSET = Point("clock_offset", unit="s", description="How far its clock is ahead")
WRONG_TIME_UNIT = Alarm(
    "wrong_time_unit",
    "The instrument's flow has a different time unit from flow_unit. "
    "Set flow_unit to the unit on the display.",
    spoils=FLOWS,
    quality="uncertain",
    about=FLOWS,
)
ALARMS = (
    WRONG_TIME_UNIT,
    Alarm("pcf_error", "The instrument reports a PCF error.", point=STATUS.name, mask=0x01),
    Alarm(
        "memory_error",
        "The memory (EEPROM) that keeps the settings and totals has failed.",
        severity="critical",
        point=STATUS.name,
        mask=0x02,
        spoils=(*FLOWS, *TOTALS),
        quality="uncertain",
    ),
    Alarm(
        "corrupt_data",
        "The instrument received a damaged message.",
        severity="info",
        point=STATUS.name,
        mask=0x04,
    ),
    Alarm(
        "buffer_full",
        "The instrument's receive buffer is full.",
        severity="info",
        point=STATUS.name,
        mask=0x08,
    ),
    Alarm(
        "unknown_status",
        "The instrument reports a status that its protocol manual does not list.",
        point=STATUS.name,
        mask=0xFFF0,
    ),
)
