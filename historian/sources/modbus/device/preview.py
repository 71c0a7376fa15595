"""Gets the points that a device's jobs record, for the command `read`.

The jobs have no other effect: nothing is written to the device, stored or remembered.
"""

from collections.abc import Iterator
from contextlib import suppress

from historian.modbus.errors import ModbusError
from historian.modbus.pdu import Request
from historian.model.messages import Message, Observation
from historian.model.samples import Poll
from historian.sources.modbus.device.device import ModbusDevice
from historian.sources.modbus.device.session import Session
from historian.sources.modbus.line.guard import WriteGuard
from historian.sources.sink import DeviceSink


class _ReadOnly(ModbusDevice):
    """A device that refuses every write, even one that is allowed, such as setting the clock."""

    def transact(self, request: Request, retry: bool = True) -> bytes:
        WriteGuard().check(request.pdu)
        return super().transact(request, retry)


def preview_jobs(session: Session) -> list[Poll]:
    """Return the polls that the jobs would record if they ran now."""
    messages: list[Message] = []
    sink = DeviceSink(session.config, messages.append, session.sink.clock, {})
    device = _ReadOnly(
        session.adapter,
        session.line,
        session.station,
        sink,
        session.master.line.longest_frame_seconds,
    )
    for job in session.adapter.jobs:
        if job.points:
            with suppress(ModbusError):
                steps = job.run(device)
                for _ in steps if isinstance(steps, Iterator) else ():
                    pass
    return [message for message in messages if isinstance(message, Observation)]
