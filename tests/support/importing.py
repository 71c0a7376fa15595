"""Writes import files, imports them, and reads back what was stored."""

from historian.model.spans import decimal
from historian.model.times import format_time
from historian.store import Reader, Store
from tests.support.cli import historian
from tests.support.counters import Meter, at, consumption

HEADER = "time,device,point,value\n"


def run(config, *arguments):
    return historian(*arguments, "-c", config.path)


def write(config, content):
    path = config.path.with_name("history.csv")
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def load(config, content):
    return run(config, "import", write(config, content))


def hourly(config, start, values, point="volume"):
    times = (format_time(at(start) + n * 3_600_000, config.timezone) for n in range(len(values)))
    return [f"{time},meter,{point},{value}\n" for time, value in zip(times, values, strict=True)]


def load_hourly(config, start, values, point="volume"):
    result = load(config, HEADER + "".join(hourly(config, start, values, point)))
    assert result.code == 0, result.err
    return result


def collect(config, start, *counts):
    with Store(config.storage.path) as store:
        meter = Meter(config, start, 360, store.states(), scale=0.1, rollover=1 << 32)
        meter.read(*counts).commit(store)


def samples(config, point="volume"):
    with Reader(config.storage.path) as reader:
        return [(each.time_ms, each.value) for each in reader.samples("meter", [point])]


def hours(config):
    rows = run(config, "report", "meter", "volume", "--by", "hour", "--format", "jsonl").jsonl()
    return [(row["quantity"], row["estimated"]) for row in rows]


def assert_all_agree(config, truth):
    """Check that the deltas, the report and the rows for InfluxDB each add up to `truth`."""
    sent = [row.fields["quantity"] for row in consumption(config, "hour", now="2100-01-01")]
    deltas = [value for _, value in samples(config, "volume_delta")]
    for figures in (sent, deltas, [quantity or 0 for quantity, _ in hours(config)]):
        assert sum(map(decimal, figures)) == decimal(truth)
