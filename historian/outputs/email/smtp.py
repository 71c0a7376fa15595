"""One SMTP transaction. Each failure is explained with its cause and its remedy, without secrets.

Beyond loopback, only the greeting is sent before the server's certificate is verified. Each answer
of the server is limited in time and in size.
"""

import base64
import io
import smtplib
import socket
import ssl
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from historian.config.email import EmailOptions
from historian.model.addresses import is_loopback
from historian.model.redact import redact
from historian.outputs.delivery import causes
from historian.outputs.notifying.output import Refused
from historian.sdk.output import Unavailable

TIMEOUT_SECONDS = 30.0
DATA_TIMEOUT_SECONDS = 120.0
"""A server may scan a message before it accepts it. To give up then would deliver it twice."""
_QUIT_TIMEOUT_SECONDS = 2.0
_MAX_ANSWER_BYTES = 16384
_MAX_SHOWN_CHARACTERS = 200
_LOGIN_REQUIRED, _TOO_LARGE = 530, 552


class TooLarge(Refused):
    """The server refuses the message for its size, and may accept a smaller one."""


def send(options: EmailOptions, to: Sequence[int], content: bytes) -> dict[int, Exception]:
    """Send `content` to these positions of `options.to`, and return those that failed."""
    transaction = _Transaction(options)
    try:
        transaction.run(to, content)
    except Unavailable as error:
        return dict.fromkeys(to, error) | transaction.failures
    return transaction.failures


class _Transaction:
    def __init__(self, options: EmailOptions) -> None:
        self._options, self._server = options, options.server
        username, password = options.username, options.password.get_secret_value()
        self._logins = {
            "PLAIN": [_base64(f"\0{username}\0{password}")],
            "LOGIN": [_base64(username), _base64(password)],
        }
        """The lines to send for each method. smtplib's own login takes only ASCII."""
        self._secrets = [password, *(lines[-1] for lines in self._logins.values())]
        self._needs_tls = bool(options.ca_file) or not is_loopback(self._server.host)
        self.failures: dict[int, Exception] = {}
        """The recipients that the server did not accept."""

    def run(self, to: Sequence[int], content: bytes) -> None:
        try:
            client = self._connect()
            try:
                self._greet(client)
                if self._options.username:
                    self._log_in(client)
                self._transfer(client, to, content)
                client.timeout = _QUIT_TIMEOUT_SECONDS
                with suppress(OSError):  # The server has the message, whatever happens now.
                    client.quit()
            finally:
                client.close()
        except smtplib.SMTPResponseException as error:
            answer = error.smtp_code, error.smtp_error
            raise self._refusal(answer, "the connection", "check server") from None
        except (OSError, UnicodeError) as error:
            raise self._outage(error) from None

    def _connect(self) -> smtplib.SMTP:
        scheme, host, port = self._server
        # Without a name for this machine, smtplib would look one up in the DNS.
        if scheme == "smtps":
            return _TlsClient(host, port, "-", timeout=TIMEOUT_SECONDS, context=self._context())
        return _Client(host, port, "-", timeout=TIMEOUT_SECONDS)

    def _context(self) -> ssl.SSLContext:
        ca_file = self._options.ca_file
        if not (self._needs_tls or self._options.username or self._server.scheme == "smtps"):
            # A relay on this machine usually has a certificate that it has signed itself.
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
            return context
        try:
            return ssl.create_default_context(cafile=ca_file)
        except OSError:
            cause = f"ca_file {ca_file} cannot be read, or holds no certificate in PEM form"
            raise Refused(f"{cause}; correct the file or the key") from None

    def _greet(self, client: smtplib.SMTP) -> None:
        assert client.sock
        address = client.sock.getsockname()[0].partition("%")[0]
        client.local_hostname = f"[IPv6:{address}]" if ":" in address else f"[{address}]"
        client.ehlo_or_helo_if_needed()
        if self._server.scheme == "smtps":
            return
        if client.has_extn("starttls"):
            client.starttls(context=self._context())
            client.ehlo_or_helo_if_needed()
        elif self._needs_tls:
            raise Refused(
                f"{self._server} does not offer STARTTLS, so nothing was sent; use a port with "
                "encryption, usually smtp://HOST:587 or smtps://HOST:465"
            )

    def _log_in(self, client: smtplib.SMTP) -> None:
        offered = client.esmtp_features.get("auth", "").upper().split()
        method = next((each for each in self._logins if each in offered), None)
        if method is None:
            raise Refused(
                f"{self._server} offers no login with a password (PLAIN or LOGIN); check the port "
                "in server, or remove username and password"
            )
        answer = client.docmd("AUTH", method)
        for line in self._logins[method]:
            if answer[0] == 334:
                answer = client.docmd(line)
        remedy = "check username and password; some providers require an app password"
        self._check(answer, "the login", remedy)

    def _transfer(self, client: smtplib.SMTP, to: Sequence[int], content: bytes) -> None:
        sender = self._options.sender.address
        size = f" SIZE={len(content)}" if client.has_extn("size") else ""
        answer = client.docmd("MAIL", f"FROM:<{sender}>{size}")
        self._check(answer, f"the sender {sender}", "set from to an address that you may use there")
        for position in to:
            address = self._options.to[position].address
            answer = client.docmd("RCPT", f"TO:<{address}>")
            if answer[0] // 100 != 2:
                remedy = "check the address in to, and whether the server requires a login for it"
                self.failures[position] = self._refusal(answer, f"the recipient {address}", remedy)
        if len(self.failures) < len(to):
            client.timeout = DATA_TIMEOUT_SECONDS
            try:
                answer = client.data(content)
            except smtplib.SMTPDataError as error:
                answer = error.smtp_code, error.smtp_error  # type: ignore[assignment]
            self._check(answer, "the message", "check from, or ask the server's administrator")

    def _check(self, answer: tuple[int, bytes], what: str, remedy: str) -> None:
        if answer[0] // 100 != 2:
            raise self._refusal(answer, what, remedy)

    def _refusal(self, answer: tuple[int, bytes | str], what: str, remedy: str) -> Unavailable:
        code, text = answer
        if not 400 <= code < 600:
            return Unavailable(f"{self._server} does not answer in SMTP; check the port in server")
        text = text.decode(errors="replace") if isinstance(text, bytes) else text
        said = redact(f"{code} {text}", self._secrets)[:_MAX_SHOWN_CHARACTERS]
        if code < 500:
            remedy = "if this lasts, ask the server's administrator"
            return Unavailable(f"{self._server} cannot accept {what} now ({said}); {remedy}")
        if code == _LOGIN_REQUIRED and not self._options.username:
            remedy = "add username and password"
        kind = TooLarge if code == _TOO_LARGE else Refused
        return kind(f"{self._server} refused {what} ({said}); {remedy}")

    def _outage(self, error: Exception) -> Unavailable:
        # smtplib's own errors are also of the class OSError, and hide the first cause.
        found = (each for each in causes(error) if not isinstance(each, smtplib.SMTPException))
        root, kind = next(found, None), Unavailable
        if isinstance(root, ssl.SSLCertVerificationError):
            kind = Refused
            why = (
                f"its certificate is not trusted ({root.verify_message}); check the host name and "
                "this machine's clock, or set ca_file to the certificate of the authority that "
                "signed it"
            )
        elif isinstance(root, ssl.SSLError) and not isinstance(root, ssl.SSLEOFError):
            why = f"TLS failed ({root.reason}); check whether this port needs smtp:// or smtps://"
        elif isinstance(root, socket.gaierror | UnicodeError):
            why = "the host name is unknown; check server, and this machine's DNS"
        elif isinstance(root, ConnectionRefusedError):
            why = "the connection was refused; start the mail server, or correct server"
        elif isinstance(root, TimeoutError):
            why = "it did not answer in time; check the network, and whether it needs smtps://"
        elif isinstance(root, ConnectionError | ssl.SSLEOFError | None):
            why = "it closed the connection; check the mail server and its log"
        else:
            why = f"{getattr(root, 'strerror', None) or root}; check server and the network"
        return kind(f"cannot send through {self._server}: {why}")


class _Client(smtplib.SMTP):
    """smtplib limits only the wait for each packet. This limits each whole answer."""

    def getreply(self) -> tuple[int, bytes]:
        assert self.sock
        self.file = _Answer(self.sock, self.timeout)
        return super().getreply()


class _TlsClient(_Client, smtplib.SMTP_SSL):
    pass


class _Answer(io.RawIOBase):
    def __init__(self, sock: socket.socket, seconds: float) -> None:
        self._sock, self._end = sock, time.monotonic() + seconds
        self._left_bytes = _MAX_ANSWER_BYTES
        sock.settimeout(seconds)

    def readinto(self, buffer: Any) -> int:
        if time.monotonic() > self._end:
            raise TimeoutError
        if self._left_bytes <= 0:
            raise OSError("its answer does not end")
        count = self._sock.recv_into(buffer)
        self._left_bytes -= count
        return count


def _base64(text: str) -> str:
    return base64.b64encode(text.encode(errors="surrogateescape")).decode()
