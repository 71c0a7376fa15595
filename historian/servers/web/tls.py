"""Loads the certificate of the web server. If none is configured, it makes one and keeps it."""

import hashlib
import logging
import ssl
from collections.abc import Iterable
from pathlib import Path
from typing import NoReturn

from historian.host import make_folders, replace_private
from historian.model.errors import Failure

log = logging.getLogger(__name__)

CERTIFICATE, KEY = "certificate.pem", "key.pem"


class UnusableFile(Failure):
    """A certificate or its key cannot be used. `key` is its name in the configuration."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def context_of(cert_file: Path, key_file: Path) -> ssl.SSLContext:
    def refuse_passphrase() -> NoReturn:
        raise UnusableFile("key_file", f"{key_file} has a passphrase; save it without one")

    for key, path in (("cert_file", cert_file), ("key_file", key_file)):
        try:
            path.open("rb").close()
        except OSError as error:
            raise UnusableFile(key, f"cannot read {path}: {error.strerror}") from None
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cert_file)
    except ssl.SSLError:
        raise UnusableFile("cert_file", f"{cert_file} holds no certificate in PEM format") from None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.options |= ssl.OP_NO_RENEGOTIATION
    try:
        context.load_cert_chain(cert_file, key_file, refuse_passphrase)
    except ssl.SSLError as error:
        if str(error.reason).endswith(("TOO_SMALL", "TOO_WEAK")):
            raise UnusableFile("cert_file", f"{cert_file} is too weak; get a new one") from None
        message = f"{key_file} does not hold the private key of {cert_file.name}, in PEM format"
        raise UnusableFile("key_file", message) from None
    return context


def own_context(folder: Path, hosts: Iterable[str]) -> ssl.SSLContext:
    """Use the certificate in `folder`, and log its fingerprint. If there is none, make it."""
    certificate, key = folder / CERTIFICATE, folder / KEY
    try:
        if not certificate.exists():
            from historian.servers.certificates import self_signed

            der, pem = self_signed(hosts)
            make_folders(folder)
            # The certificate is written last, so that both are made again after an interruption.
            replace_private(key, pem, 0o600)
            replace_private(certificate, ssl.DER_cert_to_PEM_cert(der).encode())
        context = context_of(certificate, key)
        digest = hashlib.sha256(ssl.PEM_cert_to_DER_cert(certificate.read_text())).digest()
    except (OSError, ValueError, UnusableFile) as error:
        raise Failure(
            f"[web] cannot use its certificate: {error}. Restore {CERTIFICATE} and {KEY} in "
            f"{folder}, or delete both to have new ones made."
        ) from None
    log.info("[web] uses %s, with the SHA-256 fingerprint %s", certificate, digest.hex(":").upper())
    return context
