"""The interface for plugins. The names in `__all__` keep working in every later release."""

from historian.modbus.codec import NumberType, Order, Raw, Register, TableName
from historian.modbus.errors import ModbusError, NoAnswer, Refusal, WrongLength
from historian.modbus.planner import ReadLimits
from historian.model.batch import Batch
from historian.model.events import Event, Row
from historian.model.samples import Sample
from historian.model.units import tidy_unit, to_base_unit
from historian.sdk.adapter import Adapter, Unreadable
from historian.sdk.clocks import clock_offset
from historian.sdk.device import Device, Reading
from historian.sdk.device_type import Job, Table
from historian.sdk.options import Duration, Options, TimeZone
from historian.sdk.output import Output, Plant, Rejected, Unavailable
from historian.sdk.plugin import SDK_VERSION
from historian.sdk.points import Alarm, Point, Setting
from historian.sdk.source import Sink, Source

__all__ = [
    "SDK_VERSION",
    "Adapter",
    "Alarm",
    "Batch",
    "Device",
    "Duration",
    "Event",
    "Job",
    "ModbusError",
    "NoAnswer",
    "NumberType",
    "Options",
    "Order",
    "Output",
    "Plant",
    "Point",
    "Raw",
    "ReadLimits",
    "Reading",
    "Refusal",
    "Register",
    "Rejected",
    "Row",
    "Sample",
    "Setting",
    "Sink",
    "Source",
    "Table",
    "TableName",
    "TimeZone",
    "Unavailable",
    "Unreadable",
    "WrongLength",
    "clock_offset",
    "tidy_unit",
    "to_base_unit",
]
