"""A made-up gas kiln, as someone else's plugin for SDK version 1. Never edit this package."""

from dataclasses import replace
from datetime import datetime
from fractions import Fraction
from functools import partial

from historian.sdk import (
    Adapter,
    Alarm,
    Duration,
    Job,
    Options,
    Order,
    Point,
    ReadLimits,
    Refusal,
    Register,
    Setting,
    Table,
    TimeZone,
    Unreadable,
    clock_offset,
    tidy_unit,
    to_base_unit,
)

TEMPERATURE, STATUS = Register(0, "int16"), Register(1)
GAS, GAS_IN_ERROR = Register(2, "uint32"), Register(4, "uint32")
FLAME = Register(0, table="discrete")
MODEL, SERIAL = Register(100, "text", length=2), Register(102, "text", length=3)
DECIMALS, SETPOINT, MODE = Register(110), Register(111), Register(112)
CLOCK = Register(120, "bytes", length=3, alone=True)
FIRING, FIRING_MINUTES = Register(200), Register(201)
STEP, STEP_VALUES = Register(300), Register(301, "bytes", length=2)
FACTORY_RESET = Register(999)


class Curve(Options):
    steps: int


class KilnOptions(Options):
    gas_unit: str
    """What the gas meter counts in."""
    order: Order = "ABCD"
    clock_zone: TimeZone | None = None
    firings_interval: Duration = 600.0
    tables: dict[str, Curve] | None = None


def record_firing(device):
    number = device.read(FIRING, retry=False)
    yield
    if number != device.recall("firing"):
        minutes = device.read(FIRING_MINUTES)
        device.record({"firing_minutes": minutes})
        device.alarm("short_firing", minutes < 30, f"It took {minutes} minutes.")
        device.remember("firing", number)


def read_curve(steps, device):
    for step in range(steps):
        device.write(STEP, step, function=6)
        reply = device.exchange(bytes.fromhex("03 012D 0002"), reply_lengths=(6,))
        yield int.from_bytes(reply[2:4]), int.from_bytes(reply[4:6])


class Kiln(Adapter):
    """KN-1 gas kiln."""

    sdk_version = 1
    options_model = KilnOptions
    simulator = "simulator:KilnSimulator"
    read_limits = ReadLimits(max_registers=16, max_hole=2, blocks=(range(100), range(100, 120)))
    timeout_seconds = 10
    gap_seconds = 0.005
    addresses = range(1, 248)
    exception_reasons = {0x20: "busy"}  # noqa: RUF012
    clock = (CLOCK,)
    never_write = (FACTORY_RESET,)

    points = (
        Point("temperature", TEMPERATURE, unit="°C", invalid=(0x7FFF,), description="In the kiln"),
        Point("status", STATUS, convert=lambda raw: raw & 0xFF),
        Point("gas", GAS, unit="m³", counter=True, rollover=10**9, companion="gas_in_error"),
        Point("gas_in_error", GAS_IN_ERROR, unit="m³", counter=True),
        Point("clock_offset", unit="s"),
        Point("firing_minutes", unit="min"),
    )
    settings = (
        Setting("serial_number", SERIAL, identity=True),
        Setting("decimals", DECIMALS, scales=("temperature",)),
        Setting("setpoint", SETPOINT, unit="°C", writable=True, limits=(20, 1300)),
        Setting("mode", MODE, choices={0: "manual", 1: "curve"}),
    )
    alarms = (
        Alarm(
            "door_open",
            "The door is open.",
            point="status",
            mask=1,
            spoils=("temperature",),
            quality="uncertain",
        ),
        Alarm("no_flame", "The burner is out.", severity="critical", delay_seconds=5),
        Alarm("short_firing", "A firing ended early.", severity="info"),
    )

    def __init__(self, options):
        super().__init__(options)
        unit, self._gas_scale = to_base_unit(tidy_unit(options.gas_unit))
        if unit != "m³":
            raise ValueError("gas_unit must be a volume")
        every_seconds = options.firings_interval
        self.jobs = (Job("firings", record_firing, every_seconds, points=("firing_minutes",)),)
        self.tables = [
            Table(name, ("minutes", "target"), partial(read_curve, each.steps), 7200, index=(STEP,))
            for name, each in (options.tables or {}).items()
        ]

    @classmethod
    def identify(cls, device):
        try:
            return {} if device.read(MODEL) == "KN-1" else None
        except Refusal as refusal:
            if refusal.code != 2:
                raise
            return None

    def connect(self, device):
        if device.read(MODEL) != "KN-1":
            raise Unreadable("wrong_model", f"{device.name} is no KN-1; check its address")

    def configure(self, device, raws):
        temperature, status, gas, in_error, *rest = Kiln.points
        meters = (
            replace(
                p, scale=self._gas_scale, register=replace(p.register, order=self.options.order)
            )
            for p in (gas, in_error)
        )
        scale = Fraction(1, 10 ** raws["decimals"])
        self.points = (replace(temperature, scale=scale), status, *meters, *rest)

    def poll(self, device):
        reading = device.read_points()
        reading.alarm("no_flame", not device.read(FLAME))
        year, *shown = device.read(CLOCK)
        zone = self.options.clock_zone or device.timezone
        offset = clock_offset((2000 + year, *shown), zone, device.now())
        reading.set("clock_offset", None if offset is None else round(offset))
        if (reading.get("temperature") or 0) > 1400 or reading.raw("status") == 0xFF:
            reading.mark(["temperature"], "bad", "out_of_range")
        return reading

    def write_setting(self, device, setting, raw):
        device.write(setting.register, raw, function=16)
        device.pause(0.1)

    def set_clock(self, device):
        if device.clock_is_synchronised() is False:
            device.event("clock", "host", "The host's clock is adrift.", severity="warning")
        before = device.read(CLOCK)
        now = datetime.fromtimestamp(device.now(), self.options.clock_zone or device.timezone)
        device.write(CLOCK, bytes((now.year - 2000, *now.timetuple()[1:6])))
        return before.hex(), device.read(CLOCK).hex()


class Scale(Adapter):
    """The kiln's weighing platform, which sends its load unasked."""

    sdk_version = 1
    listens = True
    points = (Point("load", unit="kg", scale=0.1),)

    def listen(self, device, frame):
        reading = device.blank_reading()
        reading.set("load", Register(0).decode(frame[2:4]))
        return reading
