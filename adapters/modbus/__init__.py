"""Reads any Modbus instrument whose register table is in the configuration or in a profile."""

from historian.sdk import Adapter, Point, ReadLimits, Setting, tidy_unit

from .options import ModbusOptions, PointOptions

_MAX_WRITE_BITS = 123 * 16
"""Function 16 can write 123 registers, two fewer than a read (Application Protocol V1.1b3, 6.12).
"""


class Modbus(Adapter):
    """Any Modbus instrument, described in the configuration or a profile"""

    sdk_version = 1
    options_model = ModbusOptions
    simulator = ".simulator:ModbusSimulator"

    def __init__(self, options: ModbusOptions) -> None:
        super().__init__(options)
        self.measurement = options.measurement
        self.read_limits = ReadLimits(options.max_registers, options.max_hole)
        declared = [_declare(name, point, options) for name, point in options.points.items()]
        self.points = tuple(each for each in declared if isinstance(each, Point))
        self.settings = tuple(each for each in declared if isinstance(each, Setting))


def _declare(name: str, point: PointOptions, device: ModbusOptions) -> Point | Setting:
    try:
        register = point.locate(device)
        invalid = point.invalid_raws(register)
    except ValueError as error:
        raise ValueError(f"points.{name}: {error}") from None
    if point.setting:
        return Setting(
            name,
            register,
            unit=tidy_unit(point.unit),
            description=point.description,
            scale=point.scale,
            offset=point.offset,
            identity=name == "serial_number",
            # Writing one bit of a register would overwrite the others.
            writable=point.table in ("holding", "coil")
            and point.bit is None
            and register.bits <= _MAX_WRITE_BITS,
        )
    return Point(
        name,
        register,
        unit=tidy_unit(point.unit),
        description=point.description,
        scale=point.scale,
        offset=point.offset,
        invalid=invalid,
        counter=point.counter,
        interval_seconds=point.interval,
    )
