"""Publishes a JSON message for each device once a second, as a plain script with paho does.

It polls nothing, stores nothing and keeps no latest value.
"""

import json
import random
import sys
import time
from datetime import UTC, datetime

from paho.mqtt.client import CallbackAPIVersion, Client


def main(port, devices, points):
    client = Client(CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", port)
    client.loop_start()
    while True:
        for device in range(devices):
            values = {f"p{number}": round(random.uniform(0, 1000), 4) for number in range(points)}
            body = json.dumps({"time": datetime.now(UTC).isoformat(), "values": values})
            client.publish(f"script/{device}/samples", body, qos=1)
        time.sleep(1 - time.time() % 1)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
