"""Measures the data of the chart through HTTP, and the delay of the polls meanwhile.

A collector polls 100 devices every second. One of them has a year of 30 values at 1 Hz, with a
spike of one second and a restart each week. The peer is `historian query --every`, which calculates
the same steps.
"""

import http.client
import json
import multiprocessing
import sqlite3
import time
from contextlib import ExitStack, closing
from datetime import UTC
from statistics import median

from benchmarks import stores
from benchmarks.api import Zeros
from benchmarks.figures import Figure
from benchmarks.rig import collector, command_seconds, lateness_p99_ms, skipped_polls, write_config
from historian.model.batch import Changes
from historian.model.clock import SYSTEM_CLOCK
from historian.model.events import Event
from historian.model.times import DAY_MS, HOUR_MS, format_time
from historian.store import Store
from historian.store.blocks import Heads, write_block
from historian.store.database import FILE_NAME
from historian.testing import SimulatedLine
from tests.support.waiting import free_port

STEPS = 1200
SPIKE = 5000.0
_TARGETS = [("a day", 1, 0.5), ("a year", 365, 1)]
"""The name and the days of a window, and the most seconds that it may take."""
_OTHERS = [("a week", 7, None), ("30 days", 30, None)]
_SAMPLED_DAYS = 31


def fill_year(folder, day_ms=DAY_MS, days=365):
    """Store a history of `b0_1` that ends before this hour. Return its end and the spike's time.

    The last two days go through the real writer, and the others are copies of the first of them.
    To save 2 GB, the copies have their samples only on the first day and in the last month. A trend
    of a year reads samples only at its ends and at its extremes.
    """
    end_ms = SYSTEM_CLOCK.now_ms() // HOUR_MS * HOUR_MS
    start_ms, spike_ms = end_ms - 2 * day_ms, end_ms - day_ms // 2 + 526_000

    def polls():
        for poll in stores.polls(1, 1, 2 * day_ms // 1000, start_ms=start_ms):
            if poll.time_ms // 1000 == spike_ms // 1000:
                poll.time_ms, poll.values[0] = spike_ms, SPIKE
            yield poll

    stores.fill(folder, polls(), upkeep=True)
    stores.compact(folder)
    with Store(folder, outputs=["central"]) as store:
        restarts_ms = range(end_ms - days * day_ms + 1500, end_ms, 7 * day_ms)
        events = [
            Event(at + after_ms, "", "collector", subject, "info", "")
            for at in restarts_ms
            for subject, after_ms in (("stop", 0), ("start", 300))
        ]
        store.commit(Changes(events=events))
    with closing(sqlite3.connect(folder / FILE_NAME)) as db, db:
        first_day = start_ms + day_ms
        sql = "SELECT layout, steady_ms, heads, data FROM blocks WHERE first_ms < ?"
        blocks = db.execute(sql, (first_day,)).fetchall()
        sql = "SELECT layout, hour, last_ms, data FROM hours WHERE last_ms < ?"
        hours = db.execute(sql, (first_day,)).fetchall()
        for day in range(days - 2, 0, -1):
            back_ms = day * day_ms
            db.executemany(
                "INSERT INTO hours VALUES (NULL, ?, ?, ?, ?)",
                [(a, hour - back_ms // HOUR_MS, at - back_ms, b) for a, hour, at, b in hours],
            )
            if day < _SAMPLED_DAYS or day == days - 2:
                for layout, steady_ms, packed, data in blocks:
                    heads = Heads.unpack(packed)
                    heads = heads._replace(times_ms=[at - back_ms for at in heads.times_ms])
                    write_block(db, layout, steady_ms, heads, data)
    return end_ms, spike_ms


def run(folder, brief):
    day_ms, buses, units, seconds = (HOUR_MS, 1, 2, 1) if brief else (DAY_MS, 10, 10, 15)
    (end_ms, spike_ms), port = fill_year(folder / "data", day_ms), free_port()
    others = stores.polls(1, 100, 1 if brief else 200, "other")
    stores.fill(folder / "data", others, upkeep=False)
    with ExitStack() as stack:
        lines = [SimulatedLine(map(Zeros, range(1, units + 1)), "tcp") for _ in range(buses)]
        config = write_config(folder, [stack.enter_context(n).port for n in lines], units, "1s")
        config.write_text(f"{config.read_text()}\n[web]\nlisten = {port}")
        # The client has its own process, so that it does not delay the simulated devices.
        pool = stack.enter_context(multiprocessing.get_context("spawn").Pool(1))
        process = stack.enter_context(collector(config))
        process.wait_until(lambda: len(lines[-1].requests) > 2 * units)
        quiet_ms = SYSTEM_CLOCK.now_ms()
        time.sleep(seconds)
        quiet = f"without a viewer: {lateness_p99_ms(config, quiet_ms)} ms"

        def ask(days, points=1):
            return port, points, end_ms - days * day_ms, end_ms, spike_ms

        for name, days, most in _TARGETS:
            taken = pool.apply(_read, ask(days))[0]
            yield Figure(f"Trend: {name}, the first request", taken, "{:.2f} s", most=most)
            time.sleep(0 if brief else 4)
        for name, days, most in _TARGETS[:1] if brief else _TARGETS + _OTHERS:
            reads = [pool.apply(_read, ask(days)) for _ in range(1 if brief else 5)]
            taken, (_, steps, step_ms) = median(each[0] for each in reads), reads[0]
            four = pool.apply(_read, ask(days, 4))[0]
            start, end = (format_time(at, UTC) for at in ask(days)[2:4])
            query = f"query b0_1 p0 --from {start} --to {end} --every {step_ms}ms --format csv"
            peer = command_seconds(*query.split(), "--agg", "mean,min,max", "-c", config)
            case = f"Trend: {name}, in {steps:,} steps"
            yield Figure(case, taken, "{:.2f} s", f"`query --every`: {peer:.1f} s", most=most)
            yield Figure(f"Trend: {name} of four points", four, "{:.2f} s")
        taken = pool.apply(_read, ask(1 if brief else 25))[0]
        yield Figure("Trend: 25 days, the slowest window", taken, "{:.2f} s")
        yield Figure("Trend: memory of the reader", process.children_peak_megabytes(), "{:.0f} MB")

        busy_ms, skipped = SYSTEM_CLOCK.now_ms(), skipped_polls(config)
        while SYSTEM_CLOCK.now_ms() < busy_ms + 1000 * seconds:
            pool.starmap(_read, [ask(1), ask(7), ask(365)])
        case = "Trend: 100 devices, a viewer who zooms without a pause"
        yield Figure(f"{case}: p99 lateness", lateness_p99_ms(config, busy_ms), "{} ms", quiet)
        yield Figure(f"{case}: polls missed", skipped_polls(config) - skipped, "{}", most=0)


def _read(port, points, start_ms, end_ms, spike_ms):
    """Return the seconds until the last byte, and the number and the length of the steps."""
    names = "".join(f"point=b0_1.p{number}&" for number in range(points))
    begun_at = time.monotonic()
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request(
            "GET", f"/ui/trend-data?{names}from={start_ms}&to={end_ms}&steps={STEPS}"
        )
        body = connection.getresponse().read()
    seconds, answer = time.monotonic() - begun_at, json.loads(body)
    if "error" in answer:
        raise RuntimeError(answer["error"])
    point = answer["points"][0]
    is_one_step = point["steps"]["highest"].count(SPIKE) == 1
    if not is_one_step or point["highest"] != {"value": SPIKE, "time": spike_ms, "exact": True}:
        raise RuntimeError(f"The spike is not shown at its time: {point['highest']}")
    return seconds, len(point["steps"]["mean"]), point["step_ms"]
