"""Makes a self-signed certificate for a server."""

import ipaddress
import socket
from collections.abc import Iterable
from datetime import UTC, datetime

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

# The dates are fixed, because a computer without a clock battery can start with the year 1970.
_VALID = datetime(2020, 1, 1, tzinfo=UTC), datetime(2049, 12, 31, tzinfo=UTC)


def self_signed(hosts: Iterable[str], opcua_uri: str = "") -> tuple[bytes, bytes]:
    """Return a certificate (DER) for this machine and `hosts`, and its private key (PEM).

    OPC UA demands more uses of the key than strict TLS clients accept.
    """
    key = rsa.generate_private_key(65537, 2048)
    public = key.public_key()
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "Field Historian")])
    hosts = dict.fromkeys([socket.gethostname(), *hosts, "localhost", "127.0.0.1"])
    names = [_general_name(each) for each in hosts if each not in ("", "0.0.0.0", "::")]
    if opcua_uri:
        names.insert(0, x509.UniformResourceIdentifier(opcua_uri))
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=bool(opcua_uri),
        key_encipherment=True,
        data_encipherment=bool(opcua_uri),
        key_agreement=False,
        key_cert_sign=bool(opcua_uri),
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    builder = x509.CertificateBuilder(
        subject, subject, public, x509.random_serial_number(), *_VALID
    )
    for extension in (
        x509.SubjectAlternativeName(names),
        x509.BasicConstraints(ca=False, path_length=None),
        usage,
        x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]),
        x509.SubjectKeyIdentifier.from_public_key(public),
        x509.AuthorityKeyIdentifier.from_issuer_public_key(public),
    ):
        builder = builder.add_extension(extension, critical=False)
    pem = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return builder.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.DER), pem


def _general_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())
