"""Makes the server's certificate once and keeps it, because each client must trust it."""

from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import serialization

from historian.host import make_folders, replace_private
from historian.model.errors import Failure
from historian.servers.certificates import self_signed
from historian.servers.opcua.messages import Identity

CERTIFICATE, KEY = "certificate.der", "key.pem"


def certified(folder: Path, uri: str, host: str) -> Identity:
    """Load the certificate and the key from `folder`. If there is no certificate, make both."""
    try:
        if not (folder / CERTIFICATE).exists():
            _make(folder, uri, host)
        return _load(folder)
    except (OSError, ValueError, TypeError, x509.ExtensionNotFound) as error:
        cause = error if isinstance(error, OSError) else "they are damaged or do not match"
        raise Failure(
            f"[opcua] cannot use {CERTIFICATE} and {KEY} in {folder}: {cause}. "
            "Restore them, or delete the folder to have new ones made."
        ) from None


def _load(folder: Path) -> Identity:
    der, pem = (folder / CERTIFICATE).read_bytes(), (folder / KEY).read_bytes()
    certificate = x509.load_der_x509_certificate(der)
    key = serialization.load_pem_private_key(pem, None)
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    uris = names.get_values_for_type(x509.UniformResourceIdentifier)
    if not (uris and key.public_key() == certificate.public_key()):
        raise ValueError
    return Identity(uris[0], der, pem)


def _make(folder: Path, uri: str, host: str) -> None:
    der, pem = self_signed([host], uri)
    make_folders(folder)
    # The certificate is written last, so that both are made again after an interruption.
    replace_private(folder / KEY, pem, 0o600)
    replace_private(folder / CERTIFICATE, der)
