from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from historian.config.model import OutputConfig
from historian.config.notifying import NotifyingOptions
from historian.model.batch import Changes, State
from historian.model.clock import Clock
from historian.model.events import Event
from historian.model.status import Status
from historian.outputs.notifying import wording
from historian.outputs.notifying.notifier import Live, Notifier
from historian.outputs.notifying.output import Message, NotifyingOutput
from historian.store import Store
from tests.support.configs import parsed
from tests.support.plant import device_table

BERLIN = ZoneInfo("Europe/Berlin")
PLANT = (
    'site = "north"\ntimezone = "Europe/Berlin"\n[buses.line1]\nport = "/dev/ttyS9"\n'
    + "".join(
        device_table(name, address) for address, name in enumerate(("pool", "tank", "well"), 1)
    )
)


class EachEvent(NotifyingOptions):
    gather: float = 0.0
    skip_shelved: bool = False
    sends_each_event = property(lambda self: True)


class Night:
    """A real store and a notifier without its thread. Time passes only when a test says so.

    `sent` has the messages of each destination, as (local time, what the message reports).
    """

    def __init__(self, config, store):
        self.config, self.store = config, store
        self.now = datetime(2026, 10, 20, 12, tzinfo=BERLIN).timestamp()
        self.step_seconds = 0.0
        self.unstored, self.saved = [], []
        self.clock = Clock(lambda: self.now + self.step_seconds, lambda: self.now)
        self.sent, self.faults, self.attempts, self.problems = [[], []], {}, 0, []

    def start(self, people=("anna",), each_event=False, **keys):
        night = self

        class Output(NotifyingOutput):
            destinations = people

            def notify(self, message, to):
                night.attempts += 1
                time = datetime.fromtimestamp(night.now, BERLIN).strftime("%H:%M")
                for position in set(to) - set(night.faults):
                    night.sent[position].append((time, message.subject))
                return {n: night.faults[n] for n in to if n in night.faults}

        options = (EachEvent if each_event else NotifyingOptions)(**keys)
        outputs = {name: OutputConfig(name, Output, options) for name in ("pager", "other")}
        self.config = replace(self.config, outputs=outputs)
        self.restart()

    def restart(self):
        """Replace the notifier without letting it finish, as a crash does."""
        status = Status(0, 0, "full" * bool(self.problems), [], [], [])
        live = Live(lambda: self.config, lambda: status, lambda: self.unstored)
        self.notifier = Notifier("pager", live, self._submit, self.clock)
        self.notifier.work()

    def wait(self, seconds, every=1):
        for _ in range(round(seconds / every)):
            self.now += every
            self.notifier.work()

    def until(self, time):
        """Go on to the next such local time, in steps of 30 s."""
        hour, minute = map(int, time.split(":"))
        now = datetime.fromtimestamp(self.now, BERLIN)
        then = now.replace(hour=hour, minute=minute, second=0)
        seconds = (then + timedelta(days=then <= now)).timestamp() - self.now
        self.now += seconds % 30
        self.wait(seconds - seconds % 30, every=30)

    def event(self, kind, device, subject, new="", severity="warning", message=""):
        event = Event(self.clock.now_ms(), device, kind, subject, severity, message, new=new)
        self.store.commit(Changes(events=[event]))
        if hasattr(self, "notifier"):
            self.notifier.work()

    def alarm(self, name, new="active", severity="warning"):
        device, subject = name.split(".")
        self.event("alarm", device, subject, new, severity)

    def take(self, position=0):
        taken, self.sent[position] = self.sent[position], []
        return taken

    def subjects(self, position=0):
        return [subject for _, subject in self.take(position)]

    def _submit(self, record):
        self.saved.append(record)
        is_state = isinstance(record, State)
        self.store.commit(
            Changes(states={record.key: record.value}) if is_state else Changes([], [record])
        )


def news_in_short(config, news, also_active, now_ms):
    parts = [
        f"{'.'.join(key)} {notice.alarm.newest.new}"
        + f" ({notice.reason})" * (notice.reason not in ("raised", "changed"))
        + f" x{notice.times_raised}" * (notice.times_raised > 1)
        for key, notice in news.notices.items()
    ]
    parts += [f"{event.kind} {event.device}".strip() for event in news.events]
    parts += [f"{news.unlisted} more"] * bool(news.unlisted)
    return Message(", ".join(parts), "", None)


def daily_in_short(config, active, problems, now_ms):
    return Message(f"daily {[*(alarm.key[1] for alarm in active), *problems]}", "", None)


@pytest.fixture
def night(tmp_path, monkeypatch):
    monkeypatch.setattr(wording, "news_message", news_in_short)
    monkeypatch.setattr(wording, "daily_message", daily_in_short)
    config = parsed(PLANT, tmp_path)
    with Store(config.storage.path, keep_seconds=None, max_bytes=None) as store:
        yield Night(config, store)
