"""Checks the rules that every adapter must follow, whether it is built in or a plugin."""

import contextlib
import inspect
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path

from historian.config import plugins
from historian.config.declarations import declaration_faults
from historian.config.load import parse_config
from historian.modbus.errors import ModbusError
from historian.model.errors import Failure
from historian.model.units import tidy_unit
from historian.sdk import Adapter, Point, Register, Setting
from historian.sdk.device_type import DeviceType, declared_codes_of
from historian.sdk.plugin import has_version_2
from historian.testing.bench import Bench
from historian.testing.example import Example
from historian.testing.simulator import Simulator

_SITE = 'site = "example"\n[buses.line1]\nport = "/dev/null"\n'
_RECOVERY_SECONDS = 60


def check_adapter(name: str) -> None:
    """Test the installed adapter `name` with its `example.toml` and its simulator.

    A `Source` is not run. Its declarations are checked with the example in its docstring.
    Raise AssertionError with a list of all faults that were found.
    """
    __tracebackhide__ = True  # pytest then shows the list instead of this source.
    try:
        kind = plugins.load_device_type(name)
        faults = _adapter_faults(name, kind) if issubclass(kind, Adapter) else _source_faults(name)
    except (Failure, ModbusError) as error:
        faults = [str(error)]
    if faults:
        raise AssertionError("\n- ".join([f"the adapter {name} does not conform:", *faults]))


def _adapter_faults(name: str, adapter: type[Adapter]) -> list[str]:
    example = Example.of(adapter)
    config = parse_config(_SITE + example.text, Path.cwd())
    faults = list(config.broken_devices.values())
    if example.table["adapter"] != name:
        faults.append(f'example.toml must say adapter = "{name}"')
    return faults or list(_faults(adapter, example))


def _source_faults(name: str) -> list[str]:
    docstring = inspect.cleandoc(plugins.load_device_type(name).__doc__ or "")
    example = docstring.partition("\nExample:\n")[2]
    config = parse_config(f'site = "example"\n{example}', Path.cwd()) if example else None
    if config and config.broken_devices:
        return list(config.broken_devices.values())
    own = [each for each in config.devices.values() if each.adapter_name == name] if config else []
    if not own:
        return [f'its docstring needs a title, a line "Example:" and a device that uses {name}']
    source = own[0].make_adapter()
    return list(_table_faults(source)) if source.points else ["it declares no point"]


def _faults(adapter: type[Adapter], example: Example) -> Iterator[str]:
    simulator = example.simulator()
    bench = Bench(adapter, simulator, example.table)
    if not (adapter.__doc__ or "").strip():
        yield "the class needs a docstring, whose first line is its title"
    yield from _polling_faults(bench)
    # The adapter chooses its points for the instrument during the first poll.
    yield from map(str, declaration_faults(bench.adapter))
    yield from _table_faults(bench.adapter)
    yield from _code_faults(bench.adapter)
    if not (bench.error or bench.adapter.listens):
        yield from _task_faults(bench)
    yield from _silence_faults(bench, simulator)
    # The options `tables` and `time_sync` permit writes. Any other write needs allow_writes.
    if bench.writes and example.table.keys().isdisjoint(("tables", "time_sync")):
        yield f"the example configuration writes to the instrument: {bench.writes[0].hex(' ')}"
    if bench.adapter.listens and bench.requests:
        yield "an adapter that listens must send nothing"


def _polling_faults(bench: Bench) -> Iterator[str]:
    samples = bench.poll()
    if bench.error or not samples:
        yield f"it cannot poll its simulator: {bench.error or 'no samples'}"
        return
    for sample in samples.values():
        if sample.quality == "bad":
            yield f"point {sample.point} is bad on the simulator ({sample.reason})"
    if not any(sample.quality == "good" for sample in samples.values()):
        yield "no point is good on the simulator"


def _table_faults(adapter: DeviceType) -> Iterator[str]:
    declared: list[Point | Setting] = [*adapter.points, *adapter.settings]
    for each in declared:
        if each.unit != tidy_unit(each.unit):
            yield f"{each.name}: write the unit as {tidy_unit(each.unit)}"
    for point in adapter.points:
        if point.counter and not point.unit:
            yield f"counter {point.name} needs a unit"
    located = [(point.name, each) for point in adapter.points for each in point.registers]
    located += [(setting.name, setting.register) for setting in adapter.settings]
    for (name, register), (other_name, other) in combinations(located, 2):
        if _overlap_in_part(register, other):
            both = f"the registers of {name}" if name == other_name else f"{name} and {other_name}"
            yield f"{both} overlap in part; check their addresses and types"


def _overlap_in_part(one: Register, other: Register) -> bool:
    """Return whether two registers overlap by mistake.

    It is valid to declare the same register twice, or to take bits from it twice. A variable that
    is read alone overlaps nothing.
    """
    same = (one.address, one.end) == (other.address, other.end)
    only_bits = one.bit is not None and other.bit is not None
    valid = same or only_bits or one.alone or other.alone or one.is_coil
    return one.overlaps(other) and not valid


def _code_faults(adapter: Adapter) -> Iterator[str]:
    """Find the states and flags that a point's register cannot hold."""
    for point, states, flags in declared_codes_of(adapter) if has_version_2(adapter) else ():
        if point.counter and (states or flags):
            yield f"counter {point.name} cannot have states or flags"
        register, changed = point.register, point.convert or point.exponent or point.offset
        if not (register and register.is_integer) or changed or point.scale != 1:
            continue
        for code in (code for code in states if code not in register.raws):
            yield f"{point.name} has a state for the code {code}, which its register cannot hold"
        for bit in flags.keys() - range((register.modulus - 1).bit_length()):
            yield f"{point.name} has no bit {bit}; the keys of flags are bit numbers, from 0"


def _task_faults(bench: Bench) -> Iterator[str]:
    values = bench.settings()
    if unread := [each.name for each in bench.adapter.settings if each.name not in values]:
        yield f"these settings cannot be read from the simulator: {', '.join(unread)}"
    for job in bench.adapter.jobs:
        bench.run_job(job.name)
    for table in bench.adapter.tables:
        if not bench.sweep(table.name):
            yield f"table {table.name} has no rows on the simulator"
    written = len(bench.writes)
    with contextlib.suppress(ModbusError):
        bench.identify()
    if len(bench.writes) > written:
        yield "identify must only read"


def _silence_faults(bench: Bench, simulator: Simulator) -> Iterator[str]:
    simulator.silent = True
    bench.advance(_RECOVERY_SECONDS)
    samples = bench.poll()
    if not samples or any(sample.quality != "bad" for sample in samples.values()):
        yield "a silent instrument must give bad samples, and no others"
    simulator.silent = False
    bench.advance(_RECOVERY_SECONDS)
    bench.poll()
    if bench.error:
        yield f"it does not recover after a silence: {bench.error}"
