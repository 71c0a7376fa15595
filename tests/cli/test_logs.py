import logging

import pytest

from historian.cli.logs import CountingHandler


class Log:
    def __init__(self, capsys):
        self.seconds = 0
        self.handler = CountingHandler(lambda: self.seconds)
        self.capsys = capsys

    def warn(self, message):
        self.handler.handle(logging.makeLogRecord({"levelname": "WARNING", "msg": message}))

    def lines(self):
        return [line.split(" WARNING ")[-1] for line in self.capsys.readouterr().err.splitlines()]


@pytest.fixture
def log(capsys):
    log = Log(capsys)
    yield log
    log.handler.close()


def test_repeats_are_counted_even_between_other_messages(log):
    for message in "ababa":
        log.warn(message)
    assert log.lines() == ["a", "b"]
    log.seconds = 61
    log.warn("c")
    assert log.lines() == ["a (2 more times)", "b (once more)", "c"]


def test_day_of_one_fault_takes_few_lines_and_loses_no_count(log):
    for log.seconds in range(0, 86400, 10):
        log.warn("a")
    log.handler.close()
    _, *counts = log.lines()
    assert len(counts) < 30
    assert 1 + sum(int(line.split("(")[1].split()[0]) for line in counts) == 8640


def test_message_after_a_quiet_time_is_written_again(log):
    log.warn("a")
    log.seconds = 61
    log.warn("a")
    assert log.lines() == ["a", "a"]


def test_text_cannot_forge_an_entry(log):
    log.warn("a\x1b[2J\n2026 INFO b")
    assert log.lines() == ["a\\x1b[2J", "  2026 INFO b"]
