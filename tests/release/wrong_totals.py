"""Run with the code of release 0.1.0: writes stores whose totals that release got wrong.

`python wrong_totals.py FOLDER` makes a site in FOLDER for each case.
"""

import sys
from datetime import UTC
from pathlib import Path

from historian.model.events import Event
from historian.model.times import format_time
from historian.store import Store
from tests.support.counters import Meter, consumption, site

COUNTING = {"scale": 0.1, "rollover": 1 << 32}
HOUR_MS = 3_600_000


def log(meter, kind, subject, *ends_ms):
    texts = [format_time(each, UTC) for each in ends_ms]
    event = Event(meter.time_ms + 500, "", kind, subject, "info", "", *texts)
    meter.changes.events.append(event)


def renewed_seldom(folder):
    """Renewed every 90 s and read every 60 s, at 90 % of max_rate: 900 m³ pass."""
    config = site(folder, point="max_rate = 4000")
    meter = Meter(config, "2026-03-01", 60, max_rate=4000, **COUNTING)
    return meter.read(*(10_000 + n * 60 // 90 * 900 for n in range(16)), *[19_000] * 12)


def uneven_polls(folder):
    meter = Meter(site(folder), "2026-03-01", 3600, **COUNTING)
    for number in range(5):
        meter.wait(0.007 * number)
        meter.read(40_000 + 927 * number)
    return meter


def new_serial_number(folder):
    meter = Meter(site(folder), "2026-03-01", 600, **COUNTING)
    meter.identity = "A"
    meter.read(100, 110, 120)
    meter.identity = "B"
    return meter.read(150, 160, 170)


def _wrong_clock(folder, boots_at_ms):
    """Off for 2 h on 10 March, in which 1,000 m³ pass. 30 m³ pass while it runs."""
    config = site(folder, point="max_rate = 1000")
    meter = Meter(config, "2026-03-10T09:00", 10, max_rate=1000, **COUNTING)
    log(meter, "collector", "start")
    meter.read(*range(50_000, 50_101, 10))
    log(meter, "collector", "stop")
    error_ms = boots_at_ms(meter.time_ms) - (meter.time_ms + 2 * HOUR_MS)
    meter.restart()
    meter.time_ms += 2 * HOUR_MS + error_ms
    log(meter, "collector", "start")
    meter.read(*range(60_100, 60_201, 10))
    meter.time_ms -= error_ms
    log(meter, "clock", "host_clock", meter.time_ms + error_ms + 500, meter.time_ms + 500)
    return meter.read(*range(60_210, 60_301, 10))


def clock_in_1970(folder):
    return _wrong_clock(folder, lambda down_ms: 0)


def clock_from_a_saved_time(folder):
    return _wrong_clock(folder, lambda down_ms: down_ms)


def clock_from_an_older_saved_time(folder):
    return _wrong_clock(folder, lambda down_ms: down_ms - 95_000)


def clock_ahead(folder):
    return _wrong_clock(folder, lambda down_ms: down_ms + 40 * 24 * HOUR_MS)


CLOCKS = (clock_in_1970, clock_from_a_saved_time, clock_from_an_older_saved_time, clock_ahead)

if __name__ == "__main__":
    for case in (renewed_seldom, uneven_polls, new_serial_number, *CLOCKS):
        (folder := Path(sys.argv[1]) / case.__name__).mkdir()
        made = case(folder)
        with Store(made.config.storage.path) as store:
            made.commit(store)
        consumption(made.config)
