"""A small plant, and helpers that write its history into InfluxDB line by line."""

from datetime import datetime
from zoneinfo import ZoneInfo

from tests.support.cli import historian
from tests.support.configs import plant
from tests.support.grafana import View, boards_in, shown

SECOND, MINUTE, HOUR, DAY = 1000, 60_000, 3_600_000, 86_400_000
CONFIG = plant(
    top='timezone = "Europe/Berlin"\nday_starts = "06:00"',
    point="""unit = "m3/h"
high = 100
[devices.meter.points.volume]
register = 2
unit = "m3"
counter = true
[devices.pool]
adapter = "dosing"
bus = "line1"
address = 2
reading_unit = "pH"
[devices.gas]
adapter = "flowsic600"
bus = "line1"
address = 3
dialect = "sick"
""",
)


def berlin(text):
    return (
        int(datetime.fromisoformat(text).replace(tzinfo=ZoneInfo("Europe/Berlin")).timestamp())
        * 1000
    )


NOW = berlin("2025-02-10 12:00")


class History:
    """The plant's dashboards and its database.

    Each row is also written half a second later for the site "plant2". A query that does not keep
    to its own site therefore gives a wrong result.
    """

    def __init__(self, influx, folder):
        self.influx, self.folder = influx, folder
        influx.query('CREATE DATABASE "historian"')
        self.generate_dashboards(CONFIG)

    def generate_dashboards(self, config):
        file = self.folder / "historian.toml"
        file.write_text(config)
        assert historian("dashboards", self.folder, "-c", file).code == 0

    def add(self, *rows, nanoseconds=0):
        self.influx.write(
            "\n".join(
                f"{series},site={site} {fields} {(time_ms + late) * 10**6 + nanoseconds}"
                for time_ms, series, fields in rows
                for site, late in (("plant", 0), ("plant2", 500))
            )
        )

    def open(self, name, now_ms=NOW, **options):
        return View(self.influx, boards_in(self.folder)[name], now_ms, **options)


def alarm(time_ms, subject, new, severity="warning", device=",device=meter"):
    series = f"events{device},kind=alarm,subject={subject},severity={severity}"
    return time_ms, series, f'message="{subject} {new}",old="",new="{new}",actor="collector"'


def tiles(views, title):
    results = shown(*((view, view.panel(title)) for view in views))
    return [result["tiles"] for result in results]


def fields(view, title, position=0):
    return shown((view, view.panel(title, position)))[0]["fields"]
