"""The base class of the outputs that notify people, and the message that they deliver."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from historian.config.notifying import NotifyingOptions
from historian.model.events import Event, Severity
from historian.sdk.output import Output, Unavailable


class Message(NamedTuple):
    subject: str
    """One line of printable text."""
    body: str
    """Plain text."""
    event: Event
    """The most urgent event that the message reports.

    A daily message and a test have an event that is not stored, with the id 0.
    """
    attachments: tuple[Path, ...] = ()

    @property
    def severity(self) -> Severity:
        return self.event.severity


class Refused(Unavailable):
    """The destination refuses messages until a person corrects something, such as a password.

    The output's alarm is raised immediately. The message waits, and is sent again later.
    """


class NotifyingOutput(Output):
    """An output that only delivers messages. `Notifier` decides what it sends, and when."""

    options: NotifyingOptions
    sends_text = True
    """False if only a message's `event` is used. Listing many other alarms would waste time."""

    @property
    def destinations(self) -> Sequence[str]:
        """A name for each recipient that can fail while the others work. It holds no secret."""
        return ("the receiver",)

    def notify(self, message: Message, to: Sequence[int]) -> Mapping[int, Exception]:
        """Deliver a message to the destinations at these positions, and return those that failed.

        A failure is `Refused` or `Unavailable`. Raising it means that all destinations failed.
        `Rejected` means that this one message can never be delivered.
        """
        raise NotImplementedError
