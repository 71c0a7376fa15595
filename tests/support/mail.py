"""A mail server on loopback, from aiosmtpd. It keeps what it accepts, and refuses on request."""

import asyncio
import email
import email.policy
import logging
import socket
import ssl
import threading
from dataclasses import dataclass
from email.message import EmailMessage

from aiosmtpd.smtp import SMTP, AuthResult

from tests.support.http_server import make_certificate

USERNAME, PASSWORD = "north", "correct-horse-7"
SENDER = "north@example.com"

logging.getLogger("mail.log").disabled = True  # aiosmtpd logs each command, and each failure.


@dataclass
class Mail:
    sender: str
    recipients: list[str]
    raw: bytes
    is_encrypted: bool
    is_logged_in: bool

    @property
    def message(self) -> EmailMessage:
        return email.message_from_bytes(self.raw, policy=email.policy.default)

    @property
    def subject(self):
        return str(self.message["Subject"])

    @property
    def body(self):
        return self.message.get_body().get_content().replace("\r\n", "\n")

    @property
    def attachments(self):
        parts = self.message.iter_attachments()
        return {part.get_filename(): part.get_payload(decode=True) for part in parts}


class MailServer:
    """`with MailServer(tmp_path) as server:`. By default it requires STARTTLS and a password.

    `tls` is "starttls", "smtps" or None. With `password=None` it needs no login. `settings` go to
    aiosmtpd. `answers` replaces the answer to "MAIL", "DATA", "QUIT", "AUTH" or a recipient's
    address, as in `server.answers["anna@example.com"] = "550 No such user"`.
    """

    def __init__(self, folder, *, tls="starttls", password=PASSWORD, **settings):
        self.mails, self.answers, self.logins = [], {}, []
        self.password, self._tls = password, tls
        self.certificate, self._context = None, None
        if tls:
            self.certificate = make_certificate(folder / "mail.pem")
            self._context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            self._context.load_cert_chain(self.certificate, folder / "mail.key")
        self._settings = {
            "hostname": "mail.example.com",
            "tls_context": self._context if tls == "starttls" else None,
            "require_starttls": tls == "starttls" and password is not None,
            "auth_require_tls": tls == "starttls",
            "authenticator": self._log_in,
            **settings,
        }
        # This socket never listens. It keeps the port while the server is stopped.
        self._holder = socket.socket()
        self._holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        self._holder.bind(("127.0.0.1", 0))
        self.port = self._holder.getsockname()[1]
        self.url = f"{'smtps' if tls == 'smtps' else 'smtp'}://127.0.0.1:{self.port}"
        self._loop, self._listener = asyncio.new_event_loop(), None
        self._loop.set_exception_handler(lambda *_: None)
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self):
        self._thread.start()
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._run(_end_sessions())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        self._holder.close()

    def start(self):
        """Accept connections, on the same port as before."""
        context = self._context if self._tls == "smtps" else None
        starting = self._loop.create_server(
            lambda: SMTP(self, **self._settings),
            "127.0.0.1",
            self.port,
            ssl=context,
            reuse_port=True,
        )
        self._listener = self._run(starting)

    def stop(self):
        """Refuse new connections."""

        async def close():
            self._listener.close()

        self._run(close())

    def keys(self):
        """The keys of an `email` output for this server, without `type` and `to`."""
        keys = {"server": self.url, "from": SENDER}
        if self.password is not None:
            keys |= {"username": USERNAME, "password": self.password}
        return keys | ({"ca_file": str(self.certificate)} if self.certificate else {})

    def toml(self):
        """The lines of an `[outputs.NAME]` table for this server. Add `to`."""
        keys = {"type": "email", **self.keys()}
        return "".join(f"{key} = '{value}'\n" for key, value in keys.items())

    def received_by(self, address):
        return [mail for mail in self.mails if address in mail.recipients]

    def _run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(30)

    def _log_in(self, server, session, envelope, mechanism, login):
        self.logins.append(mechanism)
        if answer := self.answers.get("AUTH"):
            return AuthResult(success=False, handled=False, message=answer)
        is_right = (login.login.decode(), login.password.decode()) == (USERNAME, self.password)
        return AuthResult(success=is_right, handled=False)

    async def handle_MAIL(self, server, session, envelope, address, options):  # noqa: N802
        if self.password is not None and not session.authenticated:
            return "530 5.7.0 Authentication required"
        if "MAIL" not in self.answers:
            envelope.mail_from = address
        return self.answers.get("MAIL", "250 OK")

    async def handle_RCPT(self, server, session, envelope, address, options):  # noqa: N802
        if address not in self.answers:
            envelope.rcpt_tos.append(address)
        return self.answers.get(address, "250 OK")

    async def handle_DATA(self, server, session, envelope):  # noqa: N802
        if "DATA" not in self.answers:
            is_encrypted = server.transport.get_extra_info("ssl_object") is not None
            content = envelope.mail_from, list(envelope.rcpt_tos), envelope.content
            self.mails.append(Mail(*content, is_encrypted, bool(session.authenticated)))
        return self.answers.get("DATA", "250 OK")

    async def handle_QUIT(self, server, session, envelope):  # noqa: N802
        return self.answers.get("QUIT", "221 Bye")


async def _end_sessions():
    sessions = asyncio.all_tasks() - {asyncio.current_task()}
    for session in sessions:
        session.cancel()
    await asyncio.gather(*sessions, return_exceptions=True)
