"""A whole night, with a real collector, a dosing controller's simulator and aiosmtpd.

The mail server requires STARTTLS and a password. Only the host's clock is moved forward.
"""

import time
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from zoneinfo import ZoneInfo

import pytest
from historian_adapters.dosing.simulator import DosingSimulator

from historian.collector import collector as collector_module
from historian.collector.collector import Collector
from historian.config.load import load_config
from historian.control.server import control_socket
from historian.model.clock import Clock
from historian.outputs import sender
from historian.outputs.notifying import queue
from historian.testing import SimulatedLine
from tests.support.cli import historian
from tests.support.mail import MailServer
from tests.support.plant import events
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow

BERLIN = ZoneInfo("Europe/Berlin")
LOW_LEVEL, NO_FLOW, PROBE_FAILURE = 0, 1, 5
CONFIG = """
site = "north"
timezone = "Europe/Berlin"

[buses.line1]
port = "{port}"
timeout = "5s"

[devices.pool]
adapter = "dosing"
label = "Main pool"
bus = "line1"
address = 6
interval = "300ms"
reading_unit = "pH"
word_order = "low_first"
alarms.low_level = {{ severity = "critical", delay = "0s" }}
alarms.no_flow = {{ severity = "critical", delay = "0s" }}
alarms.probe_failure = {{ severity = "warning", delay = "0s" }}

[outputs.oncall]
{server}to = "anna@example.com"
min_severity = "critical"
kinds = ["alarm"]
hours = "18:00-06:00"
repeat = "30m"
gather = "0s"

[outputs.manager]
{server}to = "ben@example.com"
min_severity = "critical"
kinds = ["alarm"]
after = "45m"
gather = "0s"

[outputs.day_shift]
{server}to = "carla@example.com"
kinds = ["alarm"]
devices = ["pool"]
hours = "06:00-18:00"
gather = "0s"
"""


class Night:
    def __init__(self, path, mail, simulator):
        self.path, self.mail, self.simulator = path, mail, simulator
        self._offset_seconds = datetime(2026, 10, 20, 22, tzinfo=BERLIN).timestamp() - time.time()
        self.clock = Clock(wall=lambda: time.time() + self._offset_seconds)
        self._read = 0

    @contextmanager
    def collecting(self):
        self.collector = Collector(load_config(self.path), self.clock)
        with self.collector, control_socket(self.collector):
            wait_until(lambda: self.collector.status().devices[0].state == "up")
            yield

    def pass_minutes(self, minutes):
        self._offset_seconds += minutes * 60

    def alarm(self, name, state, change):
        """Make a change, and wait until the alarm has this state in the store."""
        change()
        wait_until(lambda: self._state(name) == state, f"{name} to be {state}")

    def _state(self, name):
        own = [each for each in events(self.path.parent, "alarm") if each.subject == name]
        return max(own, key=lambda each: each.id).new if own else None

    def settle(self):
        """Wait until each output has done all that it can do at the present time."""
        for notifier in 2 * list(self.collector._senders.running.values()):
            wait_until(partial(_has_passed, notifier, self.clock.now_ms()))

    def new_mail(self):
        self.settle()
        mails, self._read = self.mail.mails[self._read :], len(self.mail.mails)
        return {mail.recipients[0].partition("@")[0]: mail for mail in mails}, len(mails)

    def expect(self, *people):
        mails, count = self.new_mail()
        assert (sorted(mails), count) == (list(people), len(people))
        return mails


def _has_passed(notifier, time_ms):
    notifier.wake(urgent=True)
    return notifier._reader and notifier._rules.now_ms > time_ms


@pytest.fixture
def night(tmp_path, monkeypatch):
    monkeypatch.setattr(sender, "MAX_BACKOFF_SECONDS", 0.05)
    monkeypatch.setattr(queue, "LASTING_SECONDS", 0.0)
    monkeypatch.setattr(collector_module, "_ALARM_SECONDS", 0)
    simulator = DosingSimulator()
    with SimulatedLine([simulator]) as line, MailServer(tmp_path) as mail:
        path = tmp_path / "historian.toml"
        path.write_text(CONFIG.format(port=line.port, server=mail.toml()), "utf-8")
        yield Night(path, mail, simulator)


def test_each_person_gets_exactly_their_messages(night):
    coils = night.simulator.coils
    with night.collecting():
        # 22:00. The chemical runs out. A warning is for the day shift only.
        night.alarm("low_level", "active", lambda: coils.add(LOW_LEVEL))
        night.alarm("probe_failure", "active", lambda: coils.add(PROBE_FAILURE))
        first = night.expect("anna")["anna"]
        assert "north" in first.subject and "Main pool" in first.subject
        assert "22:00" in first.body

        night.pass_minutes(27)
        night.expect()
        night.pass_minutes(4)
        assert "REMINDER" in night.expect("anna")["anna"].subject

    # The collector restarts at 22:40. The escalation still counts from 22:00.
    night.pass_minutes(9)
    with night.collecting():
        night.expect()
        night.pass_minutes(6)
        assert "ESCALATION" in night.expect("ben")["ben"].subject

        ack = "ack", "pool", "low_level", "--note", "New drum at seven", "-c", night.path
        night.alarm("low_level", "acknowledged", lambda: historian(*ack))
        assert all("New drum at seven" in m.body for m in night.expect("anna", "ben").values())
        night.pass_minutes(180)
        night.expect()

        # 01:46. While the mail server is down, the flow stops, and the collector restarts.
        night.mail.stop()
        night.alarm("blocked_oncall", "active", lambda: coils.add(NO_FLOW))
        assert historian("status", "-c", night.path).code == 1
        night.pass_minutes(10)
        night.alarm("low_level", "clear", lambda: coils.remove(LOW_LEVEL))
        night.settle()
    with night.collecting():
        night.pass_minutes(25)
        night.expect()
        assert "oncall cannot deliver its messages" in night.collector.status().problems
        night.alarm("blocked_oncall", "clear", night.mail.start)
        wait_until(lambda: not night.collector.status().problems)
        late = night.expect("anna", "ben")
        assert "01:46" in late["anna"].body and "no_flow" in late["anna"].body
        assert "low_level" in late["ben"].body and "no_flow" not in late["ben"].body

        night.alarm("no_flow", "clear", lambda: coils.remove(NO_FLOW))
        night.expect("anna")

        # 06:01. The day shift learns of the one alarm that is still active.
        night.pass_minutes(220)
        morning = night.expect("carla")["carla"]
        assert "probe_failure" in morning.body and "no_flow" not in morning.body
    assert len(night.mail.mails) == 9
    assert all(mail.is_encrypted and mail.is_logged_in for mail in night.mail.mails)
