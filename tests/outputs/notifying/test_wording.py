"""The words of messages, made from the events that the real pipeline records."""

import json
import re
import shlex
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from historian.model.batch import Changes
from historian.model.events import SEVERITIES, Event
from historian.model.messages import Condition
from historian.model.notices import News, Notice, Occurrence
from historian.model.offline import down_sentence
from historian.model.samples import Poll
from historian.outputs.notifying import wording
from historian.pipeline.alarms import Alarms
from historian.pipeline.pipeline import Pipeline
from tests.support.configs import parsed, plant, refusal
from tests.support.records import observed
from tests.support.store import HandClock, layout

PAGE = (Path(__file__).parents[3] / "docs/messages.md").read_text(encoding="utf-8")
EXAMPLE, EXAMPLE_MESSAGE = re.findall(r"(?s)```\w+\n(.*?)\n```", PAGE)
NIGHT, MINUTE = 1_772_331_120_000, 60_000  # 2026-03-01 03:12 CET
DEVICE = (
    '[devices.m{0}]\nadapter = "modbus"\nbus = "{1}"\naddress = {2}\npoints.flow.register = 0\n'
)
STATEMENT = """
[devices.pool.points.volume]
register = 1
counter = true
[statements.customer]
title = "Water for Example Works"
columns = ["pool.volume"]
"""
POOL = parsed(EXAMPLE + STATEMENT)


def line_of(count):
    devices = "".join(DEVICE.format(n, "far", n + 1) for n in range(count))
    return parsed(f'{EXAMPLE}\n[buses.far]\nport = "/dev/ttyUSB1"\n{devices}')


def raised(device="pool", name="ph_high", severity="warning", text="It is high.", at=NIGHT):
    return Occurrence(Event(at, device, "alarm", name, severity, text, "clear", "active", id=7))


def offline(device):
    text = f"The device is offline. Cause: no reply. {down_sentence(NIGHT, POOL.timezone)}"
    return raised(device, "offline", text=text, at=NIGHT + MINUTE)


def cleared(alarm, at=NIGHT + 12 * MINUTE):
    text = f"Cleared after 12m. It was: {alarm.raised.message}"
    event = replace(alarm.raised, time_ms=at, message=text, old="active", new="clear")
    return replace(alarm, cleared=event)


def acknowledged(alarm, note="On my way"):
    text = f"{alarm.raised.subject} was acknowledged by ada: {note}"
    changes = {"message": text, "old": "active", "new": "acknowledged", "actor": "ada"}
    return replace(alarm, acknowledged=replace(alarm.raised, time_ms=NIGHT + MINUTE, **changes))


def link(device, subject="down"):
    if subject == "up":
        return Event(NIGHT + MINUTE, device, "link", "up", "info", "The device answers again.")
    return Event(NIGHT, device, "link", "down", "warning", "The device cannot be read: no reply.")


def message(*items, config=POOL, also=(), now=NIGHT + MINUTE, waited=0):
    news = News(now - waited)
    for item in items:
        news.add(Notice(item, "raised") if isinstance(item, Occurrence) else item)
    return wording.news_message(config, news, also, now)


def high_ph(config):
    """Return the pipeline and the alarm after a poll of 8.1."""
    time, changes = HandClock(), Changes()
    pipeline = Pipeline(config, {}, time.clock)
    columns = (replace(layout().columns[0], name="ph", unit=""),)
    poll = Poll(replace(layout(), device="pool", columns=columns), NIGHT, [8.1], {})
    pipeline.process(observed(poll, time.clock.monotonic(), [8.1]), changes)
    return pipeline, Occurrence(changes.events[0])


def test_the_example_of_the_manual():
    _, alarm = high_ph(POOL)
    sent = message(alarm, now=NIGHT + 5000)
    assert (f"Subject: {sent.subject}\n\n{sent.body}", sent.event) == (
        EXAMPLE_MESSAGE,
        alarm.raised,
    )


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("ph went above its limit of 7.8, to 8.1.", ["Check the process"]),
        ("The probe has failed. Its values are uncertain.", ["Look at the device"]),
        ("The clock is wrong. Use `historian sync-clock`.", []),
    ],
)
def test_an_alarm_gets_general_advice_unless_it_gives_a_command(text, advice):
    body = message(raised(text=text)).body
    assert (f"\n{text}\n" in body, re.findall("What to try: ([^,]+)", body)) == (True, advice)


def test_the_message_for_a_state_stays_in_the_subject_when_the_alarm_repeats_often():
    text = "The dosing pump has tripped"
    keys = f'states.9 = "fault"\nalarm_on = ["fault"]\nmessage = "{text}"'
    config = parsed(EXAMPLE.partition("high = ")[0] + keys)
    alarms, changes = Alarms({}, {}), Changes()
    for is_active in (True, False) * 4:
        condition = Condition("pool", "ph_fault", is_active, text, "warning", 0, NIGHT, 0)
        alarms.update(condition, 0, changes)
    sent = message(Occurrence(changes.events[-1]), config=config)
    assert sent.subject == "ALARM north, Main pool (pool): The dosing pump has tripped"
    assert "\nThe dosing pump has tripped. This alarm repeats often." in sent.body


def test_the_names_of_site_and_device_are_never_shortened():
    site, device = "pumping-station-north-0012", "chlorine-dosing-pump-of-basin-07"
    pool = replace(POOL.devices["pool"], label="The pump beside the door " * 9)
    sent = message(raised(device), config=replace(POOL, site=site, devices={device: pool}))
    assert sent.subject == f"ALARM {site}, The pump beside the d... ({device}): It is high"
    assert f"\nSite: {site}\n" in sent.body


def test_the_note_of_a_real_acknowledgement_is_shown():
    (pipeline, alarm), changes = high_ph(POOL), Changes()
    pipeline.acknowledge("pool", "ph_high", "ada", "New drum: at 4", changes)
    sent = message(Notice(replace(alarm, acknowledged=changes.events[0]), "changed", 0))
    assert re.search(r"\nAcknowledged by ada at .*: New drum: at 4\nThe alarm is still", sent.body)
    assert (sent.event, "historian ack" in sent.body) == (changes.events[0], False)


@pytest.mark.parametrize("key", ['severity = "info"', "enabled = false"])
def test_an_alarm_that_the_configuration_ends_is_not_called_cleared(key):
    (pipeline, alarm), changes = high_ph(POOL), Changes()
    pipeline.configure(parsed(f"{EXAMPLE}\n[devices.pool.alarms.ph_high]\n{key}"), changes)
    sent = message(Notice(replace(alarm, cleared=changes.events[0]), "changed", 0))
    assert sent.subject.startswith("WITHDRAWN north, Main pool (pool): ")
    assert changes.events[0].message in sent.body


def test_an_acknowledgement_keeps_its_person_when_the_severity_is_lowered():
    (pipeline, alarm), changes = high_ph(POOL), Changes()
    pipeline.acknowledge("pool", "ph_high", "ada", "", changes)
    lowered = f'{EXAMPLE}\n[devices.pool.alarms.ph_high]\nseverity = "info"'
    pipeline.configure(parsed(lowered), changes)
    assert changes.events[-1].actor == "collector"
    sent = message(replace(alarm, acknowledged=changes.events[-1]))
    assert "\nAcknowledged by ada at " in sent.body


@pytest.mark.parametrize(
    ("change", "reason", "tag"),
    [
        (replace, "raised", "ALARM"),
        (replace, "reminder", "REMINDER"),
        (replace, "unacknowledged", "ESCALATION"),
        (replace, "hours", "STILL ACTIVE"),
        (acknowledged, "unshelved", "STILL ACTIVE"),
        (acknowledged, "changed", "ACKNOWLEDGED"),
        (acknowledged, "raised", "RAISED AND ACKNOWLEDGED"),
        (cleared, "changed", "CLEARED"),
        (cleared, "unacknowledged", "CLEARED"),
        (cleared, "raised", "RAISED AND CLEARED"),
    ],
)
def test_the_first_words_say_what_kind_of_message_it_is(change, reason, tag):
    notice = Notice(change(raised()), reason)
    sent, was = message(notice), "it was: " * (change is cleared)
    assert sent.subject == f"{tag} north, Main pool (pool): {was}It is high"
    assert (sent.event, f"`{tag}`" in PAGE) == (notice.event, True)
    assert ("historian shelve" in sent.body) == (change is not cleared)


def test_offline_counts_from_the_time_at_which_the_device_went_down():
    sent = message(offline("pool"))
    assert sent.subject == "ALARM north, Main pool (pool): the device is offline"
    assert (
        "Cause: no reply.\nSince: 2026-03-01 03:12 CET (60s ago)\nWhat to try: Check" in sent.body
    )
    end = cleared(offline("pool")).cleared
    sent = message(Notice(Occurrence(end, cleared=end), "changed", 0))
    assert "Began: 2026-03-01 03:12 CET\nCleared: 2026-03-01 03:24 CET, after 12m" in sent.body


@pytest.mark.parametrize(
    ("change", "field"), [(cleared, "cleared"), (acknowledged, "acknowledged")]
)
def test_no_start_is_invented_for_an_alarm_whose_raising_was_not_seen(change, field):
    event = change(raised(device="removed")).newest
    sent = message(Notice(Occurrence(event, **{field: event}), "changed", 0))
    assert sent.subject.startswith(f"{field.upper()} north, removed: ")
    assert ("Since" in sent.body or "Began" in sent.body, sent.body.endswith("/ui/alarms")) == (
        False,
        True,
    )


def test_the_most_urgent_alarm_comes_first():
    worst = raised(name="worst", severity="critical", text="No. 3 pump has tripped.")
    past = Notice(cleared(raised(name="past", severity="critical")), "changed", 0)
    sent = message(link("pool"), past, raised(name="minor", severity="info"), raised(), worst)
    assert sent.subject.endswith("(pool): No. 3 pump has tripped [+2 active, +1 cleared]")
    assert re.findall(r"\(pool\), (\w+)", sent.body) == ["worst", "ph_high", "minor", "past"]
    assert sent.event is worst.raised
    damage = Event(NIGHT, "", "collector", "store", "critical", "The store was damaged.")
    assert message(past, damage).subject == (
        "EVENT (critical) north, collector: The store was damaged [+1 cleared]"
    )


def test_a_dead_line_is_said_once():
    config, alarms = line_of(3), [offline(f"m{n}") for n in range(3)]
    dead = "ALARM north, bus far: the line is dead, all 3 devices are offline"
    sent = message(*alarms, config=config)
    assert (sent.subject, sent.body.count("What to try")) == (dead, 1)
    assert "Devices: m0, m1, m2\n" in sent.body
    assert message(alarms[0], also=alarms[1:], config=config).subject == dead
    assert "dead" not in message(*alarms[1:], config=config).body
    ends = [Notice(cleared(each), "changed", 0) for each in alarms]
    assert (
        message(*ends, config=config).subject
        == "CLEARED north, bus far: all 3 devices were offline"
    )
    assert message(*alarms[:2], config=line_of(2)).subject.endswith("both devices are offline")
    some = message(*(offline(f"m{n}") for n in range(4)), config=line_of(5))
    assert some.subject == "ALARM north, bus far: 4 of 5 devices are offline"


def test_the_link_events_of_a_line_are_said_once_and_the_subject_has_the_newest():
    config, downs = line_of(3), [link(f"m{n}") for n in range(3)]
    assert message(*downs, config=config).subject == (
        "EVENT (warning) north, bus far: The line is dead, all 3 devices cannot be read"
    )
    sent = message(*downs, *(link(f"m{n}", "up") for n in range(3)), config=config)
    assert sent.subject == "EVENT north, bus far: All 3 devices answer again [+1 event]"
    assert sent.body.count("\n- ") == 2


def test_a_backlog_says_what_has_ended_and_what_is_still_active():
    past, hours = Notice(cleared(raised()), "raised", 4), 180 * MINUTE
    other = acknowledged(raised("", "disk_low", text="The disk is nearly full."))
    sent = message(past, also=[other], now=NIGHT + hours, waited=hours)
    assert sent.subject.endswith("it was: It is high [delayed 3h, 1 still active]")
    assert sent.body.startswith(
        "This message was delayed. It covers the time since 2026-03-01 03:12 CET (3h ago).\n"
        "Cleared in the meantime: 1 alarm\nStill active: 1 alarm\n"
    )
    assert "It was raised 4 times." in sent.body
    assert (
        "- collector, disk_low: The disk is nearly full (warning, since 2026-03-01 03:12 CET, "
        "acknowledged by ada)"
    ) in sent.body
    assert "Still active: none" in message(past, waited=hours).body


def test_a_message_about_a_thousand_devices_is_short_and_counts_the_rest():
    alarms = [raised(f"d{n}") for n in range(1000)]
    sent = message(*alarms, *(link(f"d{n}") for n in range(1000)), also=[raised()] * 100)
    assert sent.subject.endswith("[+999 active]")
    assert re.findall(r"and ([\d,]+) more", sent.body) == ["980", "985", "85"]
    assert len(sent.body) < 6000


def test_the_commands_of_a_message_can_be_run_as_they_are():
    body = message(raised("", "disk_low")).body
    assert [shlex.split(each) for each in re.findall(r": historian (.*)", body)] == [
        ["ack", "collector", "disk_low"],
        ["shelve", "collector", "disk_low", "--for", "2h", "--note", "REASON"],
    ]


def test_a_subject_is_not_cut_inside_a_number():
    for length in range(90, 120):
        subject = message(raised(text=f"{'x' * length} 1234.5 m3")).subject
        assert re.findall(r"\d+(?:\.\d+)?", subject) in ([], ["1234.5"], ["1234.5", "3"])


@settings(max_examples=40)
@given(st.text() | st.just("a\r\nBcc: x\u2028y" * 200), st.sampled_from(SEVERITIES))
def test_any_text_stays_on_its_line(text, severity):
    label = replace(POOL.devices["pool"], label=text)
    config = replace(POOL, devices={"pool": label})
    alarm = acknowledged(raised(severity=severity, text=f"x{text}"), note=text)
    sent = message(alarm, replace(link("pool"), message=text), config=config)
    assert (sent.subject.isprintable(), len(sent.subject) <= 150) == (True, True)
    assert all(line.isprintable() for line in sent.body.split("\n"))
    assert len([each for each in sent.body.split("\n") if not each.startswith("What to")]) == 12


def test_a_statement_is_fit_for_a_customer():
    path = "/srv/plant. It is not complete./customer_2026-02.pdf"
    text = (
        f"The statement customer for 2026-02 was written to {Path(path).parent}: {Path(path).name}."
    )
    event = Event(NIGHT, "", "statement", "customer", "info", text, new=json.dumps([path]))
    sent = wording.statement_message(POOL, event)
    assert sent.subject == "STATEMENT north, 2026-02: Water for Example Works"
    assert (sent.attachments, "/" in sent.body, "complete" in sent.body) == ((Path(path),), 0, 0)
    text += " It is not complete. pool.volume has no readings for this period."
    sent = wording.statement_message(POOL, replace(event, severity="warning", message=text))
    assert sent.subject.endswith("Works [incomplete]")
    assert sent.body.endswith("is not complete. pool.volume has no readings for this period.")
    warning = replace(event, subject="old", message="Do not use them.", new="[]")
    sent = wording.statement_message(POOL, warning)
    assert (sent.subject, sent.attachments) == ("NOTICE north: about the statement old", ())


@pytest.mark.parametrize(
    ("active", "problems", "summary"),
    [
        ([], [], "all is well"),
        ([acknowledged(raised(severity="info"))], [], "1 active alarm"),
        ([], ["nothing can be stored", "bus far is hung"], "2 problems"),
    ],
)
def test_the_daily_message_says_that_all_is_well_only_if_it_is(active, problems, summary):
    sent = wording.daily_message(POOL, active, problems, NIGHT)
    assert sent.subject == f"DAILY REPORT north: {summary}"
    assert ("all is well" in sent.body.lower()) == (summary == "all is well")
    assert sent.body.count("\n- ") == len(active) + len(problems)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("", []),
        ('listen = "0.0.0.0"', []),
        ('listen = "[::]:80"', []),
        ('listen = "box.example:0"', []),
        ('listen = "box.example"', ["http://box.example:8470/"]),
        ('listen = "[2001:db8::1]:80"', ["http://[2001:db8::1]:80/"]),
        ('listen = "box.example"\nurl = " HTTPS://north.example/"', ["https://north.example/"]),
    ],
)
def test_the_link_is_given_only_if_its_address_is_known(keys, expected):
    config = parsed(plant(top=f'[web]\nusername = "a"\npassword = "b"\n{keys}'))
    assert (
        re.findall(r"http\S+", wording.test_message(config, "mail", "ada", NIGHT).body) == expected
    )


@pytest.mark.parametrize(
    "url",
    ["https://ada:secret@box", "secret", "ftp://secret", "http://box/secret", "http://a:70000"],
)
def test_a_wrong_url_is_refused_and_not_repeated(url):
    text = refusal(plant(top=f'[web]\nurl = "{url}"'))
    assert ("url" in text, "secret" in text) == (True, False)
