"""Reading settings, and keeping watch on those that give values their meaning."""

from collections.abc import Iterator, Mapping, Sequence
from math import inf
from typing import Any

from historian.modbus.errors import ModbusError
from historian.model.messages import SettingValue
from historian.sdk import Adapter, Setting
from historian.sources.modbus.device.device import ModbusDevice
from historian.sources.modbus.device.display import format_setting
from historian.sources.modbus.device.registers import MISSING_REASONS, Readout, RegisterReader
from historian.sources.modbus.line.worker import Steps
from historian.sources.reading import PollReading
from historian.sources.sink import DeviceSink

RESCALE_SECONDS = 9.5
"""Just under the default interval, so that at that pace every poll is checked."""
_JUMP = 0.2
"""Less than the ratio of any two units that an instrument can be switched between."""


class Settings:
    """Reads one device's settings, and keeps its adapter configured by those that scale."""

    def __init__(self, adapter: Adapter, device: ModbusDevice, sink: DeviceSink) -> None:
        self._adapter, self._device, self._sink = adapter, device, sink
        self._scaling: dict[str, Any] | None = None
        self._checked_at = -inf
        self._last: dict[str, tuple[float, float]] = {}
        self.identity = ""
        self._compile()

    def audit(self) -> Steps[dict[str, SettingValue]]:
        """Read all that the device has, a request a step, and hand over what could be read.

        Raises afterwards if that was not everything.
        """
        settings, reader = self._adapter.settings, self._all
        readout = reader.blank()
        yield from reader.steps(readout)
        raws, failed = _by_name(settings, readout)
        if not any(each.scales for each in failed):
            self._learn_from_audit(raws)
            if self._misread(settings):
                return (yield from self.audit())
            self._sink.settings(self.show(raws))
        _raise_any(failed)
        return self.show(raws)

    def read_one(self, name: str, actor: str = "instrument") -> SettingValue:
        """Read a setting, with those that scale it, and hand it over."""
        wanted = [each for each in self._adapter.settings if name in (each.name, *each.scales)]
        readout = self._device.reader([each.register for each in wanted]).read()
        _raise_any({wanted[at]: error for at, error in readout.errors.items()})
        raws, _ = _by_name(wanted, readout)
        self.learn(raws)
        if self._misread(wanted):
            return self.read_one(name, actor)
        value = self.show(raws)[name]
        self._sink.settings({name: value}, actor)
        return value

    def show(self, raws: Mapping[str, Any]) -> dict[str, SettingValue]:
        return {
            setting.name: SettingValue(format_setting(setting, raws[setting.name]), setting.unit)
            for setting in self._adapter.settings
            if setting.name in raws
        }

    def check_scaling(self) -> bool:
        """Read the settings that scale points. Returns whether any has changed."""
        watched = self._watched
        self._checked_at = -inf  # If this check fails, the next reading is still in doubt.
        raws, failed = _by_name(watched, self._watch.read())
        _raise_any(failed)
        changed = self.learn(raws)
        self._checked_at = self._sink.clock.monotonic()
        if changed and self._misread(watched):
            self.check_scaling()
        elif changed and raws:
            self._sink.settings(self.show(raws))
        return changed

    def in_doubt(self, reading: PollReading) -> bool:
        """Whether the scaling must be checked before `reading` can be believed."""
        if not self._watched:
            return False
        jumps = list(self._jumps(reading))
        return any(jumps) or self._sink.clock.monotonic() - self._checked_at >= RESCALE_SECONDS

    def learn(self, raws: Mapping[str, Any]) -> bool:
        """Take in fresh raw values. Returns whether the adapter had to be configured anew."""
        adapter = self._adapter
        deciding = {each.name for each in adapter.settings if each.scales or each.identity}
        known = (self._scaling or {}) | {name: raws[name] for name in deciding if name in raws}
        if repr(known) == repr(self._scaling):  # Unlike ==, this takes NaN for itself.
            return False
        alarms = adapter.alarms
        try:
            adapter.configure(self._device, known)
        except BaseException:
            self._checked_at = -inf
            raise
        self._scaling = known
        self._sink.clear_removed(alarms, adapter.alarms)
        serials = [str(known.get(each.name, "")) for each in adapter.settings if each.identity]
        self.identity = "/".join(serials) if any(serials) else ""
        self._device.forget_plans()
        self._compile()
        return True

    def _learn_from_audit(self, raws: dict[str, Any]) -> None:
        """Polls ran between the audit's steps, so what they learned may be the newer."""
        watched = raws.keys() & {setting.name for setting in self._watched}
        if any(repr(raws[name]) != repr((self._scaling or {}).get(name)) for name in watched):
            self.check_scaling()
            raws.update({n: raw for n, raw in (self._scaling or {}).items() if n in watched})
        self.learn(raws)

    def _misread(self, read: Sequence[Setting]) -> bool:
        """Whether the adapter has since declared any of them otherwise, as in a new byte order."""
        now = {each.name: each.register for each in self._adapter.settings}
        return any(now.get(each.name, each.register) != each.register for each in read)

    def _compile(self) -> None:
        settings = self._adapter.settings
        names = {setting.name for setting in settings}
        self._watched = [each for each in settings if each.identity or set(each.scales) - names]
        self._scaled = {name for each in self._watched for name in each.scales}
        if any(each.identity for each in settings):
            self._scaled |= {point.name for point in self._adapter.points if point.counter}
        self._watch: RegisterReader = self._device.reader([s.register for s in self._watched])
        self._all: RegisterReader = self._device.reader([s.register for s in settings])

    def _jumps(self, reading: PollReading) -> Iterator[bool]:
        """For each scaled point, whether it moved as if its scale or its meter had changed."""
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
                yield abs(step) > _JUMP * max(abs(count), abs(last))


def _by_name(
    settings: Sequence[Setting], readout: Readout
) -> tuple[dict[str, Any], dict[Setting, ModbusError]]:
    """The raw values, and the failures. A setting that the device lacks is in neither."""
    errors = readout.errors
    raws = {each.name: readout.raws[at] for at, each in enumerate(settings) if at not in errors}
    failed = {settings[at]: e for at, e in errors.items() if e.reason not in MISSING_REASONS}
    return raws, failed


def _raise_any(failed: Mapping[Setting, ModbusError]) -> None:
    for error in failed.values():
        raise error.with_traceback(None)
