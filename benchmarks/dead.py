"""Measures a bus on which two of eight units stop answering.

The figures are the poll rate of the other units, and the time to notice that a unit answers again.
"""

import time
from concurrent.futures import ThreadPoolExecutor

from benchmarks.devices import SerialLine, simulated
from benchmarks.figures import Figure
from benchmarks.rig import collector, peer, write_config

BAUD, UNITS, FLOATS, DEAD = 19200, 8, 5, (3, 6)


def run(folder, brief):
    def ours(port):
        bus = f'baud = {BAUD}\ntimeout = "{"100ms" if brief else "1s"}"'
        return collector(write_config(folder, [port], UNITS, "0s", floats=FLOATS, bus=bus))

    def theirs(port):
        return peer("serial_loop", "pymodbus", port, BAUD, UNITS, FLOATS)

    with ThreadPoolExecutor() as pool:  # Each master has its own line, and both mostly wait.
        (kept, back), (peer_kept, peer_back) = pool.map(_outage, (ours, theirs), (brief, brief))
    name = "2 of 8 units dead for 30 s"
    yield Figure(f"{name}: rate kept", kept, "{:.1f} %", f"pymodbus {peer_kept:.1f} %", least=90)
    yield Figure(f"{name}: seen again after", back, "{:.1f} s", f"{peer_back:.1f} s", most=60)


def _outage(make_master, brief):
    """Return the percentage of its rate that a working unit keeps, and the seconds to recover."""
    healthy_seconds, dead_seconds = (0.3, 0.3) if brief else (4, 30)
    with simulated(SerialLine, BAUD, UNITS) as line, make_master(line.ports()[0]) as master:
        master.wait_until(lambda: line.count() > 2 * UNITS)
        begun_at = time.monotonic()
        time.sleep(healthy_seconds)
        line.silence(DEAD)
        died_at = time.monotonic()
        time.sleep(dead_seconds)
        line.silence(())
        revived_at = time.monotonic()

        def asked_again(unit):
            return [r.time for r in line.requests() if r.unit == unit and r.time > revived_at]

        master.wait_until(lambda: all(map(asked_again, DEAD)), every_seconds=0.5)
        back_at = max(asked_again(unit)[0] for unit in DEAD)
        log = line.requests()
    before = sum(begun_at <= r.time < died_at for r in log) / UNITS / healthy_seconds
    living = sum(died_at <= r.time < revived_at and r.unit not in DEAD for r in log)
    return 100 * living / (UNITS - len(DEAD)) / dead_seconds / before, back_at - revived_at
