"""Implements `historian shelve` and `historian unshelve`.

A `device` of None means the whole site, and an `alarm` of None means all alarms of the device. Both
operations return the sentences that say what was done, and what else is shelved.
"""

from collections.abc import Iterable

from historian.collector.actions.acknowledging import clean_note
from historian.collector.recorder import Recorder
from historian.config.alarm_names import AlarmNames, collector_alarms
from historian.config.document import parse_toml
from historian.config.model import Config
from historian.config.problems import SourceText
from historian.model.alarms import COLLECTOR
from historian.model.errors import UsageError
from historian.model.messages import OFFLINE
from historian.model.names import suggest
from historian.model.quantities import parse_duration
from historian.model.shelves import ALL_ALARMS, MAX_DAYS, WHOLE_SITE, Scope, Shelf


def shelve(
    recorder: Recorder, actor: str, device: str | None, alarm: str | None, duration: str, note: str
) -> list[str]:
    scope, seconds, note = _scope(recorder, device, alarm), _seconds(duration), clean_note(note)
    if not note:
        raise UsageError("The note is empty. Say why the alarms are shelved.")
    shelves, config = recorder.pipeline.shelves, recorder.config
    shelf = shelves.shelve(scope, seconds, actor, note, recorder.changes)
    longer = [each for each in shelves.in_effect() if each.until_ms > shelf.until_ms]
    return [shelf.sentence(config.timezone), *_overlapping(scope, longer, config)]


def unshelve(
    recorder: Recorder, actor: str, device: str | None, alarm: str | None, note: str
) -> list[str]:
    """End the shelf of a scope, and every narrower shelf within it. A wider shelf continues."""
    shelves, config = recorder.pipeline.shelves, recorder.config
    scope, note = _scope(recorder, device, alarm), clean_note(note)
    ended = [each.scope for each in shelves.in_effect() if scope.contains(each.scope)]
    for each in ended:
        shelves.unshelve(each, actor, note, recorder.changes)
    done = [f"The shelf for {each.text} was ended." for each in ended]
    others = [_continues(each, config) for each in shelves.in_effect()]
    if not ended and any(each.scope.contains(scope) for each in shelves.in_effect()):
        wider = _overlapping(scope, shelves.in_effect(), config)
        raise UsageError(" ".join([f"There is no separate shelf for {scope.text}.", *wider]))
    return [*(done or [f"There is no shelf for {scope.text}."]), *others]


def _overlapping(scope: Scope, shelves: Iterable[Shelf], config: Config) -> list[str]:
    return [
        _continues(each, config)
        for each in shelves
        if each.scope.contains(scope) or scope.contains(each.scope)
    ]


def _continues(shelf: Shelf, config: Config) -> str:
    device, subject = shelf.scope
    arguments = f"{device or COLLECTOR} {subject}".removesuffix(f" {ALL_ALARMS}")
    return (
        f"The shelf for {shelf.scope.text} continues until {shelf.end_text(config.timezone)}; "
        f"`historian unshelve {'--all' if shelf.scope == WHOLE_SITE else arguments}` ends it."
    )


def _seconds(duration: str) -> float:
    try:
        seconds = parse_duration(duration)
    except ValueError as error:
        raise UsageError(f"--for: {error}.") from None
    if not 1 <= seconds <= MAX_DAYS * 86400:
        raise UsageError(f"--for: a shelf lasts from 1s to {MAX_DAYS}d, not {duration}.")
    return seconds


def _scope(recorder: Recorder, device: str | None, alarm: str | None) -> Scope:
    """Check the names. A device that is called `collector` comes before the collector itself."""
    if device is None:
        if alarm is not None:
            raise UsageError("An alarm needs the name of its device.")
        return WHOLE_SITE
    config = recorder.config
    devices = [*config.devices, *config.broken_devices, *sorted(config.disabled)]
    owners = [device] * (device in devices) + [""] * (device == COLLECTOR)
    if not owners:
        hint = suggest(device, [*devices, COLLECTOR])
        raise UsageError(f'There is no device "{device}"{_as_loaded(recorder)}; {hint}')
    if alarm is None:
        return Scope(owners[0], ALL_ALARMS)
    known = {name: owner for owner in reversed(owners) for name in _alarms_of(recorder, owner)}
    if alarm in known:
        return Scope(known[alarm], alarm)
    if owners[0] and device not in config.devices:
        cause = config.broken_devices.get(device, "it has enabled = false")
        raise UsageError(f"The alarms of {device} are not known, so name only the device: {cause}")
    hint = suggest(alarm, sorted(known))
    raise UsageError(f'{device} has no alarm "{alarm}"{_as_loaded(recorder)}; {hint}')


def _as_loaded(recorder: Recorder) -> str:
    return " in the running collector" if recorder.does_maintenance else ""


def _alarms_of(recorder: Recorder, device: str) -> set[str]:
    """Return the names of the alarms that are configured, active or shelved."""
    config, pipeline = recorder.config, recorder.pipeline
    names = {each.name for each in pipeline.active_alarms() if each.device == device}
    scopes = {each.scope for each in pipeline.shelves.in_effect()} - {WHOLE_SITE}
    names |= {each.subject for each in scopes if each.device == device} - {ALL_ALARMS}
    if device in config.devices:
        return names.union(AlarmNames.of(config.devices[device]).expected())
    if device:
        return names | {OFFLINE}
    # The outputs are read from the text, because a command's `config` lacks them.
    outputs = parse_toml(SourceText(str(config.path), config.text)).get("outputs") or ()
    scheduled = (name for name, each in config.statements.items() if each.every)
    return names.union(collector_alarms(outputs, scheduled))
