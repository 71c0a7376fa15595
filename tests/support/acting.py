"""A plant with users and manual points, and a client that acts through the API."""

import base64
import http.client
import json
from contextlib import contextmanager
from urllib.parse import urlsplit

from historian.store import Reader
from tests.support.waiting import wait_until
from tests.support.web import Reply, running_plant

PASSWORD = "a long password"
USERS = f"""
users.anna = {{ password = "{PASSWORD}", may = ["ack", "shelve", "enter"] }}
users.ben = {{ password = "{PASSWORD}", may = ["ack"] }}
users.guest = {{ password = "{PASSWORD}" }}
"""
_LAB = """
[devices.lab]
adapter = "manual"
label = "Laboratory"
points.heat = { unit = "kWh/m3", valid = [8, 14] }
points.well = { unit = "m3", counter = true }
points.valve = { states = { 0 = "shut", 1 = "open" } }
points.ph = { high = 8, message = "Add acid." }
points.chlorine = { high = 2, severity = "critical" }
"""


def basic(user):
    return "Basic " + base64.b64encode(f"{user}:{PASSWORD}".encode()).decode()


@contextmanager
def plant_with_users(folder):
    with running_plant(folder, USERS, _LAB) as plant:
        yield plant


def send(plant, path, body, user="anna", method="POST", **headers):
    """Send `body` as JSON, or unchanged if it is bytes."""
    headers = {"Content-Type": "application/json", "Authorization": basic(user)} | headers
    connection = http.client.HTTPConnection(urlsplit(plant.url).netloc, timeout=60)
    try:
        connection.request(method, path, body if type(body) is bytes else json.dumps(body), headers)
        reply = connection.getresponse()
        return Reply(reply.status, reply.headers, reply.read().decode())
    finally:
        connection.close()


def act(plant, name, body, status=200, **options):
    """Return the message or the error of an action."""
    reply = send(plant, f"/api/v1/{name}", body, **options)
    assert (reply.status, reply.headers["Content-Type"]) == (status, "application/json"), reply.body
    return json.loads(reply.body)["message" if status == 200 else "error"]


def set_alarm(plant, point, is_active):
    """Raise or clear the high alarm of the laboratory's `ph` or `chlorine`."""
    act(plant, "enter", {"device": "lab", "point": point, "value": 9 if is_active else 1})
    wait_until(lambda: (f"{point}_high" in states(plant)) == is_active)


def states(plant):
    """Return the state of each active alarm, by its name."""
    rows = json.loads(plant.get("/api/v1/alarms", Authorization=basic("guest")).body)
    return {row["alarm"]: row["state"] for row in rows}


def stored_events(plant, kind):
    with Reader(plant.collector.config.storage.path) as reader:
        return [event for event in reader.events() if event.kind == kind]
