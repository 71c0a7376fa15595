"""Makes the server's certificate once and keeps it, because each client must trust it."""

import ipaddress
import socket
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from historian.host import make_folders, replace_private
from historian.model.errors import Failure
from historian.servers.opcua.messages import Identity

CERTIFICATE, KEY = "certificate.der", "key.pem"
# The dates are fixed, because a computer without a clock battery can start with the year 1970.
_VALID = datetime(2020, 1, 1, tzinfo=UTC), datetime(2049, 12, 31, tzinfo=UTC)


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
    key = rsa.generate_private_key(65537, 2048)
    public = key.public_key()
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "Field Historian")])
    hosts = dict.fromkeys([socket.gethostname(), host, "localhost", "127.0.0.1"])
    names = [_general_name(each) for each in hosts if each not in ("0.0.0.0", "::")]
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    builder = x509.CertificateBuilder(
        subject, subject, public, x509.random_serial_number(), *_VALID
    )
    for extension in (
        x509.SubjectAlternativeName([x509.UniformResourceIdentifier(uri), *names]),
        x509.BasicConstraints(ca=False, path_length=None),
        usage,
        x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]),
        x509.SubjectKeyIdentifier.from_public_key(public),
        x509.AuthorityKeyIdentifier.from_issuer_public_key(public),
    ):
        builder = builder.add_extension(extension, critical=False)
    certificate = builder.sign(key, hashes.SHA256())
    make_folders(folder)
    pem = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    # The certificate is written last, so that both are made again after an interruption.
    replace_private(folder / KEY, pem, 0o600)
    replace_private(folder / CERTIFICATE, certificate.public_bytes(serialization.Encoding.DER))


def _general_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())
