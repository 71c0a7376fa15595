"""Puts news into words, for a person who has just woken up."""

from collections.abc import Sequence

from historian.config.model import Config
from historian.model.events import Event
from historian.model.notices import News, Occurrence
from historian.model.text import one_line
from historian.outputs.notifying.output import Message


def news_message(
    config: Config, news: News, also_active: Sequence[Occurrence], now_ms: int
) -> Message:
    """Return the message for `news`. `also_active` are the other alarms that its reader knows."""
    events = [*(notice.event for notice in news.notices.values()), *news.events]
    return _message(config, events[0], [event.message for event in events])


def statement_message(config: Config, event: Event) -> Message:
    """Return the message that carries the files of an event of the kind `statement`."""
    return _message(config, event, [event.message])


def daily_message(
    config: Config, active: Sequence[Occurrence], problems: Sequence[str], now_ms: int
) -> Message:
    """Return the daily message. It says that all is well only if nothing is wrong."""
    lines = [*(alarm.raised.message for alarm in active), *problems] or ["All is well."]
    return _message(config, Event(now_ms, "", "collector", "daily", "info", lines[0]), lines)


def test_message(config: Config, output_name: str, actor: str, now_ms: int) -> Message:
    """Return the message that `test-output` sends."""
    text = f"{actor} sent this test through the output {output_name}. It is not an alarm."
    event = Event(now_ms, "", "collector", "test", "info", text, actor=actor)
    return Message(one_line(f"TEST {config.site}: this is not an alarm"), one_line(text), event)


def _message(config: Config, event: Event, lines: Sequence[str]) -> Message:
    return Message(one_line(f"{config.site} {event.device}: {lines[0]}"), "\n".join(lines), event)
