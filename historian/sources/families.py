"""Lists the families of sources, and finds the one that performs a command.

A new kind of device without a bus is a `Source`. It does not need a new family.
"""

from historian.config.model import DeviceConfig
from historian.model.errors import UsageError
from historian.sources.calculated.runner import CalculatedRunner
from historian.sources.entered import EnteredRunner
from historian.sources.modbus.runner import ModbusRunner
from historian.sources.received.runner import ReceivedRunner
from historian.sources.runner import Runner

RUNNERS: tuple[type[Runner], ...] = (ModbusRunner, ReceivedRunner, EnteredRunner, CalculatedRunner)


def runner_for(operation: str, device: DeviceConfig | None) -> type[Runner]:
    """Return the runner that does `operation`, on `device` if one is given."""
    for runner in RUNNERS:
        if operation in runner.operations and (device is None or runner.serves(device)):
            return runner
    assert device is not None
    name = device.name
    cause, advice = f"is not read over Modbus (its adapter is {device.adapter_name})", ""
    if CalculatedRunner.serves(device):
        cause = "is calculated from other points"
        advice = " To change them, change its formulas in the configuration."
    elif EnteredRunner.serves(device):
        cause = "has only manual values"
        advice = f" To give a value, run `historian enter {name} POINT VALUE`."
    raise UsageError(
        f"{name} {cause}, so this command does not work on it. "
        f"`historian query {name}` shows its values.{advice}"
    )
