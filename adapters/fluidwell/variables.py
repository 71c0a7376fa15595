"""The variables that every product has (manual, 6.1), and those of the totalizers.

A variable's number is its address on the wire, however many words it takes.
"""

from dataclasses import replace
from typing import Any, cast

from historian.sdk import Alarm, NumberType, Order, Point, Register, Setting

MAX_DECIMALS = 9
NEVER_WRITTEN = (9, 10, 11, 25, 144, 560, 566)
"""The line settings (144 is the newer products' baud rate), the reboot word, and the totals."""

TOTALS = ("total", "accumulated_total", "mass_total", "accumulated_mass_total")
FLOWS = ("flow", "mass_flow")
TIME_UNITS = dict(enumerate(("s", "min", "h", "d")))


def variable(number: int, size: int = 2, order: Order = "ABCD", signed: bool = False) -> Register:
    """A number of `size` bytes. An odd size comes with a zero byte in front (manual, 5.2)."""
    kind = f"{'int' if signed else 'uint'}{16 * ((size + 1) // 2)}"
    return Register(number, cast(NumberType, kind), order=order, alone=True)


def record(number: int, size: int, order: Order) -> Register:
    """A variable that holds several fields."""
    return Register(number, "bytes", length=(size + 1) // 2, order=order, alone=True)


def _word(number: int, name: str, description: str, **more: Any) -> Setting:
    return Setting(name, variable(number), description=description, **more)


def common_settings(serial: Register, index_options: int) -> tuple[Setting, ...]:
    """The index and the clock move by themselves, so they are not among them."""
    speeds = {0: "1200", 1: "2400", 3: "4800", 4: "9600"}
    return (
        _word(0, "product_kind", "Kind of product"),
        _word(1, "model_number", "Model number"),
        Setting("serial_number", serial, description="Serial number", identity=True),
        _word(3, "hardware_options", "Extra hardware"),
        _word(4, "software_options", "Extra software"),
        _word(5, "protocol_options", "Protocol extensions"),
        _word(6, "software_version", "Software version"),
        _word(7, "protocol_version", "Protocol version"),
        _word(8, "display_languages", "Code of the display's languages"),
        _word(9, "bus_address", "Modbus address"),
        _word(10, "baud_rate", "Line speed", choices=speeds),
        _word(11, "communication_mode", "Framing", choices={0: "ASCII", 1: "RTU", 2: "off"}),
        _word(index_options, "index_options", "1 steps the index up, 2 down, 4 on broadcasts too"),
        _word(14, "reply_delay", "Wait before a reply", unit="ms", writable=True, limits=(0, 9999)),
    )


def decimals_setting(name: str, number: int, scales: tuple[str, ...]) -> Setting:
    description = f"Digits after the decimal mark of {name}"
    limits = (0, MAX_DECIMALS)
    return _word(number, f"{name}_decimals", description, scales=scales, limits=limits)


TOTALIZER_SETTINGS = tuple(
    replace(setting, writable=True)
    for setting in (
        _word(32, "total_unit_code", "Unit of both totals", scales=TOTALS, limits=(0, 255)),
        decimals_setting("total", 33, TOTALS),
        _word(48, "flow_unit_code", "Unit of the flow", scales=FLOWS, limits=(0, 255)),
        _word(
            49,
            "flow_time_unit",
            "Time unit of the flow",
            scales=FLOWS,
            choices=TIME_UNITS,
        ),
        decimals_setting("flow", 50, FLOWS),
    )
)


def totalizer_points(order: Order) -> tuple[Point, ...]:
    """Each value as a volume and as a mass. The stated unit picks one."""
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


STATUS = Point("general_status", variable(15), description="Status flags")
CLOCK_OFFSET = Point("clock_offset", unit="s", description="How far its clock is ahead")
WRONG_TIME_UNIT = Alarm(
    "wrong_time_unit",
    "The instrument's flow has another time unit than flow_unit. Set that to what it displays.",
    spoils=FLOWS,
    quality="uncertain",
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
