"""Polls units with pymodbus each second, and works out formulas with Python's own `eval`.

It has no qualities and no averages, and stores nothing. Arguments: PORT, UNITS, FLOATS, and a file
with one formula on each line.
"""

import sys
import time
from pathlib import Path
from types import SimpleNamespace

from pymodbus.client import ModbusTcpClient


def main(port, units, floats, path):
    formulas = [compile(line, path, "eval") for line in Path(path).read_text().splitlines()]
    client = ModbusTcpClient("127.0.0.1", port=port)
    client.connect()
    while True:
        devices = {}
        for unit in range(1, units + 1):
            words = client.read_holding_registers(0, count=2 * floats, device_id=unit).registers
            values = client.convert_from_registers(words, client.DATATYPE.FLOAT32)
            devices[f"b0_{unit}"] = SimpleNamespace(**{f"p{n}": v for n, v in enumerate(values)})
        for formula in formulas:
            eval(formula, devices)
        time.sleep(1 - time.monotonic() % 1)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:4]), sys.argv[4])
