"""Records that `historian test-output` succeeded, so that a blocked output tries again."""

from historian.collector.recorder import Recorder
from historian.model.alarms import BLOCKED_PREFIX, ActiveAlarm
from historian.model.clock import SYSTEM_CLOCK
from historian.model.events import Event


def is_blocked(output: str, alarms: list[ActiveAlarm]) -> bool:
    return any((each.device, each.name) == ("", BLOCKED_PREFIX + output) for each in alarms)


def tested(recorder: Recorder, actor: str, output: str) -> None:
    if is_blocked(output, recorder.pipeline.active_alarms()):
        message = f"{actor} tested the output {output}, and it works."
        subject, now_ms = f"output/{output}", SYSTEM_CLOCK.now_ms()
        event = Event(now_ms, "", "collector", subject, "info", message, new="tested", actor=actor)
        recorder.changes.events.append(event)
