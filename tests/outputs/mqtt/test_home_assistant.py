"""The discovery payloads, checked against the rules of Home Assistant 2026.12."""

import json
import re
import time

import pytest
from jinja2.sandbox import ImmutableSandboxedEnvironment

from historian.outputs.mqtt import home_assistant, payloads
from historian.outputs.mqtt.options import MqttOptions
from historian.outputs.mqtt.retained import Retained
from historian.sdk import Point, Sample
from historian.testing import FakePlant

TOTALS = "historian/north/meter/totals"

# From DEVICE_CLASS_UNITS and DEVICE_CLASS_STATE_CLASSES in its components/sensor/const.py.
ACCEPTED = {
    "apparent_power": ("measurement", "VA kVA mVA"),
    "conductivity": ("measurement", "S/cm mS/cm μS/cm"),
    "current": ("measurement", "A mA μA"),
    "distance": ("measurement total", "cm ft in km m mi mm nmi yd"),
    "duration": ("measurement total", "d h min ms s μs"),
    "energy": ("total", "GJ GWh Gcal J MJ MWh Mcal TWh Wh cal kJ kWh kcal mWh thm"),
    "frequency": ("measurement", "GHz Hz MHz kHz mHz"),
    "gas": ("total", "CCF L MCF ft³ m³"),
    "power": ("measurement", "GW MW TW W kW mW"),
    "pressure": ("measurement", "Pa atm bar cbar hPa inHg inH₂O kPa mPa mbar mmHg psi"),
    "reactive_energy": ("total", "kvarh varh"),
    "reactive_power": ("measurement", "kvar mvar var"),
    "speed": ("measurement", "ft/s in/d in/h in/s km/h kn m/min m/s mm/d mm/h mm/s mph"),
    "temperature": ("measurement", "K °C °F"),
    "voltage": ("measurement", "MV V kV mV μV"),
    "volume": ("total", "CCF L MCF ft³ gal mL m³"),
    "volume_flow_rate": (
        "measurement",
        "L/h L/min L/s ft³/min gal/d gal/h gal/min mL/s m³/h m³/min m³/s",
    ),
    "volume_storage": ("measurement", "CCF L MCF ft³ gal mL m³"),
    "water": ("total", "CCF L MCF ft³ gal m³"),
    "weight": ("measurement total", "g kg lb mg oz st μg"),
}


def sensors(*points, device="meter", site="north", topic="historian", label=""):
    options = MqttOptions(url="mqtt://broker", topic=topic, home_assistant=True)
    found = home_assistant.Discovery(site, options).sensors(device, label or device, points)
    return {topic: json.loads(payload) for topic, payload in found.items()}


def sensor(point, **names):
    return next(iter(sensors(point, **names).values()))


def test_every_class_that_is_announced_accepts_its_unit_and_state_class():
    tables = home_assistant._OF_COUNTERS, home_assistant._OF_MEASUREMENTS, home_assistant._OF_MEDIA
    units, seen = {u for table in tables for each in table.values() for u in each.split()}, set()
    for unit in units:
        for name, counter in ("a", False), ("a", True), ("gas", True), ("water", "net"):
            config = sensor(Point(name, unit=unit, counter=counter))
            if kind := config.get("device_class"):
                seen.add(kind)
                assert config["state_class"] in ACCEPTED[kind][0].split(), config
                assert config["unit_of_measurement"] in ACCEPTED[kind][1].split(), config
    assert seen == ACCEPTED.keys()


@pytest.mark.parametrize(
    ("device", "point", "wanted"),
    [
        ("gas-1", Point("a", unit="m³", counter=True), ("gas", "total", "m³")),
        ("gas-1", Point("a", unit="Nm³", counter=True), (None, "total", "Nm³")),
        ("gas-1", Point("a", unit="kWh", counter=True), ("energy", "total", "kWh")),
        ("gasoline", Point("a", unit="L", counter=True), ("volume", "total", "L")),
        ("a", Point("cold_water", unit="USgal", counter=True), ("water", "total", "gal")),
        ("water", Point("a", unit="gal", counter=True), (None, "total", "gal")),
        ("a", Point("a", unit="MPa"), (None, "measurement", "MPa")),
        ("a", Point("a", unit="kWh"), (None, "measurement", "kWh")),
        ("a", Point("a"), (None, "measurement", None)),
        ("a", Point("a", flags={0: "fault"}), (None, None, None)),
    ],
)
def test_the_classes_of_a_point(device, point, wanted):
    config = sensor(point, device=device)
    assert tuple(map(config.get, ("device_class", "state_class", "unit_of_measurement"))) == wanted
    assert config["state_topic"].endswith("/totals" if point.counter else "/latest")
    assert config["availability_topic"] == "historian/north/status"


@pytest.mark.parametrize(
    ("description", "name", "label", "wanted"),
    [
        ("", "volume", "Hauptzähler (Gas)", "gas"),
        ("", "volume", "Watermeter 2", "water"),
        ("", "gas_total", "Water", "gas"),
        ("Natural gas", "hot_water", "", "gas"),
        ("", "feed", "Gas boiler", "volume"),
        ("Gas oil", "water_heater", "Gasthaus Vegas", "volume"),
        ("", "volume", "Gas/water", "volume"),
    ],
)
def test_the_medium_is_named_by_the_text_nearest_to_the_point(description, name, label, wanted):
    point = Point(name, unit="m³", description=description, counter=True)
    assert sensor(point, label=label)["device_class"] == wanted


def test_a_total_begins_a_new_cycle_only_if_its_beginning_is_forgotten_or_wrong(monkeypatch):
    point, day = Point("used", counter=True), 86400
    template = ImmutableSandboxedEnvironment().from_string(
        sensor(point)["last_reset_value_template"]
    )

    def last_reset(plant, seconds):
        monkeypatch.setattr(time, "time_ns", lambda: seconds * 10**9)
        wanted = Retained("north", MqttOptions(url="mqtt://broker", home_assistant=True), plant)
        assert template.render(value_json=json.loads(wanted.messages()[TOTALS])) == ""
        wanted.read_totals()
        return template.render(value_json=json.loads(wanted.messages()[TOTALS]))

    plant = FakePlant({"meter": [point]})
    assert last_reset(plant, 9 * day) == "1970-01-10T00:00:00.000Z"
    assert last_reset(plant, 4 * day) == last_reset(plant, 5 * day) == "1970-01-05T00:00:00.000Z"
    plant.put_total("meter", "used", 3.0)  # A clock that is behind the ledger changes nothing.
    assert last_reset(plant, day) == "1970-01-05T00:00:00.000Z"
    assert last_reset(FakePlant({"meter": [point]}), 6 * day) == "1970-01-07T00:00:00.000Z"


def test_no_two_sensors_share_an_id_or_a_topic():
    points = Point("b_c"), Point("c"), Point("c", unit="m"), Point("c", unit="m", counter=True)
    found = [
        pair
        for topic, site in [("x", "y_z"), ("x_y", "z"), ("x/y", "z"), ("x", "y")]
        for device in ("a", "a_b", "a-b", "A")
        for pair in sensors(*points, device=device, site=site, topic=topic).items()
    ]
    assert len({topic for topic, _ in found}) == 64
    assert len({config["unique_id"] for _, config in found}) == 64
    assert all(re.fullmatch(r"homeassistant/sensor(/[\w-]+){2}/config", each) for each, _ in found)


@pytest.mark.parametrize(
    ("point", "value", "state"),
    [
        (Point("items"), 12.5, "12.5"),
        (Point("items"), None, "None"),
        (Point("absent"), 12.5, "None"),
        (Point("items", states={-1: '"é" }} {{ 7 * 7 }} \\'}), -1.0, '"é" }} {{ 7 * 7 }} \\'),
        (Point("items", states={0: "off"}), 3.0, "3.0"),
        (Point("items", states={0: "off"}), None, "None"),
    ],
)
def test_the_template_gives_the_value_or_the_text_for_unknown(point, value, state):
    body = payloads.of_samples([Sample(0, "meter", "items", value, "", "good", "")])
    template = ImmutableSandboxedEnvironment().from_string(sensor(point)["value_template"])
    assert template.render(value_json=json.loads(body)) == state
