"""Polls with pymodbus, and writes with the `Point` of influxdb-client.

It writes once for each round of polls, and keeps nothing on disk.

Arguments: PORT UNITS FLOATS INTERVAL_SECONDS URL.
"""

import sys
import time

from influxdb_client import InfluxDBClient, Point
from pymodbus.client import ModbusTcpClient


def main(port, units, floats, interval_seconds, url):
    modbus = ModbusTcpClient("127.0.0.1", port=port)
    modbus.connect()
    influx = InfluxDBClient(url)
    names = [f"p{number}" for number in range(floats)]
    while True:
        due_at, points = time.monotonic() + interval_seconds, []
        for unit in range(1, units + 1):
            reply = modbus.read_holding_registers(0, count=2 * floats, device_id=unit)
            values = modbus.convert_from_registers(reply.registers, modbus.DATATYPE.FLOAT32)
            point = Point("modbus").tag("device", f"d{unit}").time(time.time_ns())
            for name, value in zip(names, values, strict=True):
                point.field(name, value)
            points.append(point)
        # Write like the client's own synchronous write, but to the path that InfluxDB 1.6 uses.
        body = "\n".join(point.to_line_protocol() for point in points).encode()
        headers = {"Content-Type": "text/plain"}
        influx.api_client.call_api("/write?db=peer", "POST", header_params=headers, body=body)
        time.sleep(max(due_at - time.monotonic(), 0))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:5]), sys.argv[5])
