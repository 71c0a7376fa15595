"""Writes a message in 7-bit MIME. A reader sees each text as given, and none becomes a header."""

from collections.abc import Iterable, Mapping
from email.header import Header
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formataddr, formatdate, make_msgid

from historian.config.email import Mailbox
from historian.model.text import one_line, printable

# When the library parses or folds a header, it decodes text such as "=?utf-8?q?=0A?=". Therefore
# headers with foreign text are encoded here, and the library must leave them as they are.
_POLICY = SMTP.clone(cte_type="7bit", refold_source="none")
_MAX_PLAIN_CHARACTERS = 900
"""A line of a message has at most 998 characters (RFC 5322, 2.1.1)."""
_TYPES = {
    "pdf": "application/pdf",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "csv": "text/csv",
}


def compose(
    sender: Mailbox, to: Iterable[Mailbox], subject: str, body: str, files: Mapping[str, bytes]
) -> bytes:
    mail, subject = EmailMessage(_POLICY), one_line(subject)
    mail.set_raw("From", _mailbox(sender))
    mail.set_raw("To", ",\n ".join(map(_mailbox, to)))
    mail.set_raw("Subject", subject if _is_plain(subject) else _encoded(subject))
    mail.set_raw("Date", formatdate(localtime=True))
    mail.set_raw("Message-ID", make_msgid(domain=sender.address.rpartition("@")[2]))
    mail.set_raw("Auto-Submitted", "auto-generated")  # It prevents automatic replies (RFC 3834).
    mail.set_content(printable(body, keep="\n\t"))
    for name, content in files.items():
        kind = _TYPES.get(name.rpartition(".")[2], "application/octet-stream")
        mail.add_attachment(content, *kind.split("/"), filename=name)
    return mail.as_bytes()


def _mailbox(mailbox: Mailbox) -> str:
    name, address = mailbox
    return formataddr(mailbox) if _is_plain(name) else f"{_encoded(name)} <{address}>"


def _is_plain(text: str) -> bool:
    return text.isascii() and "=?" not in text and len(text) <= _MAX_PLAIN_CHARACTERS


def _encoded(text: str) -> str:
    return Header(text, "utf-8", header_name="Subject").encode()
