"""Lists the families of sources, and finds the one that performs a command.

A new kind of device without a bus is a `Source`. It does not need a new family.
"""

from historian.config.model import DeviceConfig
from historian.model.errors import UsageError
from historian.sources.calculated.runner import CalculatedRunner
from historian.sources.modbus.runner import ModbusRunner
from historian.sources.runner import Runner
from historian.sources.source_runner import SourceRunner

RUNNERS: tuple[type[Runner], ...] = (ModbusRunner, SourceRunner, CalculatedRunner)


def runner_for(operation: str, device: DeviceConfig | None) -> type[Runner]:
    """Return the runner that does `operation`, on `device` if one is given."""
    for runner in RUNNERS:
        if operation in runner.operations and (device is None or runner.serves(device)):
            return runner
    assert device is not None
    raise UsageError(
        f"{device.name} is not read over Modbus (its adapter is {device.adapter_name}), so this "
        f"command does not work on it. `historian query {device.name}` shows its values."
    )
