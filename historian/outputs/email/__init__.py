"""The `email` output. It sends each message to its recipients in one SMTP transaction."""

import logging
from collections.abc import Mapping, Sequence

from historian.config.email import EmailOptions
from historian.outputs.email.attachments import FileReader
from historian.outputs.notifying.output import Message, NotifyingOutput

log = logging.getLogger(__name__)


class EmailOutput(NotifyingOutput):
    """Alarms, events and statements, sent by e-mail"""

    sdk_version = 1
    options_model = EmailOptions
    options: EmailOptions

    def __init__(self, site: str, options: EmailOptions) -> None:
        super().__init__(site, options)
        self._reader = FileReader()

    @property
    def destinations(self) -> Sequence[str]:
        return [mailbox.address for mailbox in self.options.to]

    def notify(self, message: Message, to: Sequence[int]) -> Mapping[int, Exception]:
        from historian.outputs.email.smtp import TooLarge  # Late, because it imports ssl.

        files, left_out = self._reader.read(message.attachments)
        failures = self._send(message, to, files, left_out)
        if files and (again := [each for each in to if isinstance(failures.get(each), TooLarge)]):
            left_out |= dict.fromkeys(files, "the mail server refused the message with this file")
            failures = {each: failures[each] for each in failures if each not in again}
            failures |= self._send(message, again, {}, left_out)
        return failures

    def _send(
        self, message: Message, to: Sequence[int], files: dict[str, bytes], left_out: dict[str, str]
    ) -> dict[int, Exception]:
        from historian.outputs.email import mime, smtp

        notes = [
            f"The file {name} is not attached, because {why}." for name, why in left_out.items()
        ]
        advice = "Ask the operator of the site for a copy."
        body = "\n".join([*notes, advice, "", message.body]) if notes else message.body
        recipients = {position: self.options.to[position] for position in to}
        content = mime.compose(
            self.options.sender, recipients.values(), message.subject, body, files
        )
        failures = smtp.send(self.options, to, content)
        if notes and len(failures) < len(to):
            log.warning("A statement was sent without all of its files. %s", " ".join(notes))
        return failures
