"""Sites with a statement, and a way to get its content."""

from historian.history.statements import typed_statement
from historian.store import Reader, Store
from tests.support.counters import Meter, at, site
from tests.support.seals import BERLIN


def statement_site(folder, columns=("meter.volume",), keys=""):
    return site(folder, f"{BERLIN}\n[statements.water]\ncolumns = {list(columns)}\n{keys}")


def swapped_meter(folder):
    """March 2024 with 2 m³/h, read every hour. It has an outage and a change of meter."""
    config = statement_site(folder, ["meter.volume", "max(meter.volume)"])
    meter, count = Meter(config, "2024-03-01T06:00+01:00", 3600, scale=0.1), 404_820
    for until, serial_number, answers in (
        ("2024-03-10T18:00+01:00", "A-1041", True),
        ("2024-03-11T11:00+01:00", "A-1041", False),
        ("2024-03-20T10:00+01:00", "A-1041", True),
        ("2024-03-20T11:00+01:00", "B-2207", False),
        ("2024-04-01T09:00+02:00", "B-2207", True),
    ):
        if meter.identity not in ("", serial_number):
            count = -20
        meter.identity = serial_number
        while meter.time_ms < at(until):
            meter.read(count if answers else None)
            count += 20
    with Store(config.storage.path) as store:
        meter.commit(store)
    return config


def content(config, start="2024-03", end="2024-04", now="2100-01-01"):
    with Reader(config.storage.path) as reader:
        return typed_statement(reader, config, "water", start, end, at(now))


def texts(statement):
    return [remark.text for remark in statement.remarks]
