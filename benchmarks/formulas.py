"""Measures what 1,000 formulas each second add to the CPU time of a collector."""

import time

from benchmarks.devices import TcpGateways, simulated
from benchmarks.figures import Figure
from benchmarks.rig import collector, peer, watch, write_config
from benchmarks.signals import FLOATS
from historian.store import Reader

FORMULAS, UNITS, POINTS_PER_DEVICE = 1000, 70, 20
"""The units have enough points for every formula to have two inputs of its own."""


def run(folder, brief):
    seconds, count = (1, 40) if brief else (20, FORMULAS)
    inputs = [f"b0_{unit}.p{n}" for unit in range(1, UNITS + 1) for n in range(FLOATS)]
    pairs = [inputs[2 * n : 2 * n + 2] for n in range(count)]
    formulas = [f"100 * ({pay} - {check}) / {check}" for pay, check in pairs]
    plain = [f'formula = "{each}"' for each in formulas]
    averaged = [
        f'{keys}\nwhen = "{check} != 0"\naverage = "10s"\nhigh = 1e30'
        for keys, (_, check) in zip(plain, pairs, strict=True)
    ]
    without = _collector_percent(folder / "none", [], seconds)
    script = _script_percent(folder, formulas, seconds) - _script_percent(folder, [], seconds)
    name = f"{count:,} formulas each second"
    percent = max(_collector_percent(folder / "plain", plain, seconds) - without, 0)
    beside = f"eval {script:.1f} %" if script >= 0.1 else "eval: too little to measure"
    yield Figure(f"{name}: share of a core", percent, "{:.1f} %", beside, most=10)
    percent = max(_collector_percent(folder / "averaged", averaged, seconds) - without, 0)
    yield Figure(f"{name}: with `when`, `average` and a limit", percent, "{:.1f} %", most=10)


def _collector_percent(folder, points, seconds):
    """Return the share of a core of a collector that has a calculated point for each text."""
    with simulated(TcpGateways, 1) as gateway:
        config = write_config(folder, gateway.ports(), UNITS, "1s")
        tables = [config.read_text()]
        for number, keys in enumerate(points):
            device, point = divmod(number, POINTS_PER_DEVICE)
            if point == 0:
                tables.append(f'[devices.c{device}]\nadapter = "calculated"\ninterval = "1s"')
            tables.append(f"[devices.c{device}.points.f{point}]\n{keys}")
        config.write_text("\n".join(tables))
        with collector(config) as process:
            # An average has no sample until it has been restored from the store.
            process.wait_until(lambda: gateway.count() and _with_result(folder) == len(points), 0.5)
            percent = _percent(process, gateway, seconds)
    with Reader(folder / "data") as reader:
        results = [each for each in reader.samples(None, ()) if each.device.startswith("c")]
    if sum(each.quality == "good" for each in results) < len(points) * seconds:
        raise RuntimeError("The collector did not store a good result of each formula each second.")
    return percent


def _with_result(folder):
    """Return the number of calculated points that have a recent sample."""
    with Reader(folder / "data") as reader:
        samples = reader.samples(None, (), round(time.time() * 1000) - 1500)
        return len({each[1:3] for each in samples if each.device.startswith("c")})


def _script_percent(folder, formulas, seconds):
    path = folder / "formulas.txt"
    path.write_text("\n".join(formulas))
    with simulated(TcpGateways, 1) as gateway:
        port = gateway.ports()[0].rpartition(":")[2]
        with peer("formulas_script", port, UNITS, FLOATS, path) as script:
            return _percent(script, gateway, seconds)


def _percent(process, gateway, seconds):
    process.wait_until(lambda: gateway.count() >= 3 * UNITS)
    usage = watch(process, gateway)
    time.sleep(seconds)
    return usage().core_percent
