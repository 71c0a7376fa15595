"""A small site with three months of daily readings, for the tests of closed months."""

import re
from collections import Counter

from historian.model.spans import decimal
from historian.model.times import to_datetime
from tests.support.counters import consumption, site
from tests.support.importing import HEADER, load, run

BERLIN = 'timezone = "Europe/Berlin"\nday_starts = "06:00"'
DIGEST = re.compile("[0-9a-f]{64}")


def three_months(folder):
    """Import the first quarter of 2024, with a reading every five days and 10 m³ for each day."""
    config = site(folder, BERLIN)
    days = [(month, day) for month in (1, 2, 3) for day in range(1, 27, 5)] + [(4, 1)]
    before = {1: 0, 2: 31, 3: 60, 4: 91}
    rows = (f"2024-{m:02}-{d:02}T06:00,meter,volume,{(before[m] + d) * 10}\n" for m, d in days)
    assert load(config, HEADER + "".join(rows)).code == 0
    return config


def succeed(config, *arguments):
    result = run(config, *arguments)
    assert result.code == 0, result.out + result.err
    return result


def close(config, month):
    return DIGEST.search(succeed(config, "close", month).out)[0]


def adjust(config, time, quantity):
    booking = "--at", time, "--quantity", quantity, "--note", "Bypass"
    return succeed(config, "adjust", "meter", "volume", *booking)


def months(config, counter="meter.volume"):
    """Return each month's quantity. All months after 2024 are added up under `open`."""
    rows = succeed(config, "report", *counter.split("."), "--by", "month", "--format", "jsonl")
    return _by_month((row["start"][:7], row["quantity"]) for row in rows.jsonl())


def sent_months(config):
    """Return the same from the daily rows that the outputs get."""
    return _by_month(
        (f"{to_datetime(row.time_ns // 10**6, config.timezone):%Y-%m}", row.fields["quantity"])
        for row in consumption(config, "day", now="2200-01-01")
    )


def _by_month(quantities):
    sums = Counter()
    for month, quantity in quantities:
        sums[month if month < "2025" else "open"] += decimal(quantity or 0)
    return {month: float(each) for month, each in sums.items() if each}
