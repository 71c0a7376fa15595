"""Reads each unit in turn, with a timeout of 1 s and one retry.

Arguments: LIBRARY PORT BAUD UNITS FLOATS.
"""

import logging
import sys
from contextlib import suppress
from itertools import cycle


def with_pymodbus(port, baud, units, floats):
    from pymodbus import ModbusException
    from pymodbus.client import ModbusSerialClient

    logging.disable()
    client = ModbusSerialClient(port, baudrate=baud, timeout=1, retries=1)
    client.connect()
    for unit in cycle(range(1, units + 1)):
        with suppress(ModbusException):
            client.read_holding_registers(0, count=2 * floats, device_id=unit)


def with_minimalmodbus(port, baud, units, floats):
    from minimalmodbus import Instrument, ModbusException

    instruments = [Instrument(port, unit) for unit in range(1, units + 1)]
    instruments[0].serial.baudrate, instruments[0].serial.timeout = baud, 1  # They share the port.
    for instrument in cycle(instruments):
        with suppress(ModbusException):
            instrument.read_registers(0, 2 * floats)


if __name__ == "__main__":
    loop = {"pymodbus": with_pymodbus, "minimalmodbus": with_minimalmodbus}[sys.argv[1]]
    loop(sys.argv[2], *map(int, sys.argv[3:]))
