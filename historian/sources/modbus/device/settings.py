"""Reads a device's settings, and monitors those that decide a point's scale or the meter's
identity.

When one of these changes, the adapter is configured again before the next reading is accepted.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from math import inf
from typing import TYPE_CHECKING, Any

from historian.modbus.errors import ModbusError
from historian.model.messages import SettingValue
from historian.sdk import Adapter, Setting
from historian.sources.modbus.device.device import ModbusDevice
from historian.sources.modbus.device.display import format_setting
from historian.sources.modbus.device.registers import MISSING_REASONS, Readout, RegisterReader
from historian.sources.modbus.line.worker import Steps
from historian.sources.reading import PollReading
from historian.sources.sink import DeviceSink

if TYPE_CHECKING:
    from historian.sources.modbus.device.mirror import Recording

RESCALE_SECONDS = 9.5
"""This is slightly less than the default interval, so that at that interval every poll is checked.
"""
_JUMP_RATIO = 0.2
"""A change between any two units of an instrument changes a value by more than this fraction."""


class SettingsReader:
    """Reads one device's settings, and configures its adapter from those that affect scaling."""

    def __init__(self, adapter: Adapter, device: ModbusDevice, sink: DeviceSink) -> None:
        self._adapter, self._device, self._sink = adapter, device, sink
        self._scaling: dict[str, Any] | None = None
        self._checked_at = -inf
        self._last: dict[str, tuple[float, float]] = {}
        self.identity = ""
        self._compile()

    def audit(self, own_interval: float | None = None) -> Steps[dict[str, SettingValue]]:
        """Read all settings, with one request in each step, and submit those that were read.

        With `own_interval`, read only the settings that have this interval. If a read failed, raise
        its error afterwards.
        """
        settings, reader = self._audits.get(own_interval) or ((), self._device.reader(()))
        readout = reader.blank()
        with self._recording(settings, own_interval) as recording:
            yield from reader.steps(readout, recording)
            raws, failed = _by_name(settings, readout)
            if is_scaled := not any(each.scales for each in failed):
                self._update_scaling_from_audit(raws)
        if is_scaled:
            if self._was_redeclared(settings):
                return (yield from self.audit(own_interval))
            self._sink.settings(self.format_values(raws))
        _raise_any(failed)
        return self.format_values(raws)

    def read_one(self, name: str, actor: str = "instrument") -> SettingValue:
        """Read one setting together with the settings that scale it, and submit its value."""
        wanted = [each for each in self._adapter.settings if name in (each.name, *each.scales)]
        with self._recording(wanted) as recording:
            readout = self._device.reader([each.register for each in wanted]).read(recording)
            _raise_any({wanted[at]: error for at, error in readout.errors.items()})
            raws, _ = _by_name(wanted, readout)
            self.update_scaling(raws)
        if self._was_redeclared(wanted):
            return self.read_one(name, actor)
        value = self.format_values(raws)[name]
        self._sink.settings({name: value}, actor)
        return value

    def format_values(self, raws: Mapping[str, Any]) -> dict[str, SettingValue]:
        return {
            setting.name: SettingValue(
                format_setting(setting, raws[setting.name]),
                setting.unit,
                setting.interval_seconds is not None,
            )
            for setting in self._adapter.settings
            if setting.name in raws
        }

    def check_scaling(self) -> bool:
        """Read the settings that scale points, and return whether any has changed."""
        watched = self._watched
        self._checked_at = -inf  # If this check fails, the next reading must repeat it.
        with self._recording(watched) as recording:
            raws, failed = _by_name(watched, self._watched_reader.read(recording))
            _raise_any(failed)
            changed = self.update_scaling(raws)
        self._checked_at = self._sink.clock.monotonic()
        if changed and self._was_redeclared(watched):
            self.check_scaling()
        elif changed and raws:
            self._sink.settings(self.format_values(raws))
        return changed

    def needs_scaling_check(self, reading: PollReading) -> bool:
        """Return whether the scaling must be checked before `reading` can be accepted."""
        if not self._watched:
            return False
        jumps = list(self._jumps(reading))
        return any(jumps) or self._sink.clock.monotonic() - self._checked_at >= RESCALE_SECONDS

    def update_scaling(self, raws: Mapping[str, Any]) -> bool:
        """Configure the adapter again if `raws` changes the scaling. Return whether it did."""
        adapter = self._adapter
        deciding = {each.name for each in adapter.settings if each.scales or each.identity}
        known = (self._scaling or {}) | {name: raws[name] for name in deciding if name in raws}
        if repr(known) == repr(self._scaling):  # Unlike ==, this treats two NaNs as equal.
            return False
        try:
            adapter.configure(self._device, known)
        except BaseException:
            self._checked_at = -inf
            raise
        if self._device.mirror and (before := self._scaling):
            changed = {name for name, raw in before.items() if repr(raw) != repr(known[name])}
            self._device.mirror.note_changed(changed)
        self._scaling = known
        self._sink.declare(adapter)
        serials = [str(known.get(each.name, "")) for each in adapter.settings if each.identity]
        self.identity = "/".join(serials) if any(serials) else ""
        self._device.forget_plans()
        self._compile()
        return True

    def _recording(
        self, settings: Sequence[Setting], own_interval: float | None = None
    ) -> "AbstractContextManager[Recording | None]":
        mirror = self._device.mirror
        return mirror.audit(settings, own_interval) if mirror else nullcontext()

    def _update_scaling_from_audit(self, raws: dict[str, Any]) -> None:
        """Update the scaling from an audit, and read it again if it differs from the known one.

        Polls ran between the steps of the audit, so the known scaling may be the newer one.
        """
        watched = raws.keys() & {setting.name for setting in self._watched}
        if any(repr(raws[name]) != repr((self._scaling or {}).get(name)) for name in watched):
            self.check_scaling()
            raws.update({n: raw for n, raw in (self._scaling or {}).items() if n in watched})
        self.update_scaling(raws)

    def _was_redeclared(self, read: Sequence[Setting]) -> bool:
        """Return whether the adapter has changed the register of a setting since it was read.

        This happens, for example, when the byte order changes.
        """
        now = {each.name: each.register for each in self._adapter.settings}
        return any(now.get(each.name, each.register) != each.register for each in read)

    def _compile(self) -> None:
        settings = self._adapter.settings
        names = {setting.name for setting in settings}
        self._watched = [each for each in settings if each.identity or set(each.scales) - names]
        self._scaled = {name for each in self._watched for name in each.scales}
        if any(each.identity for each in settings):
            self._scaled |= {point.name for point in self._adapter.points if point.counter}
        self._watched_reader: RegisterReader = self._device.reader(
            [s.register for s in self._watched]
        )
        self._audits: dict[float | None, tuple[list[Setting], RegisterReader]] = {}
        for seconds in {None, *(each.interval_seconds for each in settings)}:
            audited = [each for each in settings if seconds in (None, each.interval_seconds)]
            self._audits[seconds] = audited, self._device.reader([s.register for s in audited])

    def _jumps(self, reading: PollReading) -> Iterator[bool]:
        """Yield, for each scaled point, whether it changed as if its scale or meter had changed."""
        for name in self._scaled:
            count = reading.raw(name)
            if count is None:
                continue
            last, last_step = self._last.get(name, (count, 0))
            step = count - last
            self._last[name] = count, step
            if reading.group.points[reading.layout.index[name]].counter:
                yield step * last_step < 0 or abs(step) > 3 * abs(last_step) + 1
            else:
                yield abs(step) > _JUMP_RATIO * max(abs(count), abs(last))


def _by_name(
    settings: Sequence[Setting], readout: Readout
) -> tuple[dict[str, Any], dict[Setting, ModbusError]]:
    """Return the raw values and the errors. A setting that the device lacks is in neither."""
    errors = readout.errors
    raws = {each.name: readout.raws[at] for at, each in enumerate(settings) if at not in errors}
    failed = {settings[at]: e for at, e in errors.items() if e.reason not in MISSING_REASONS}
    return raws, failed


def _raise_any(failed: Mapping[Setting, ModbusError]) -> None:
    for error in failed.values():
        raise error.with_traceback(None)
