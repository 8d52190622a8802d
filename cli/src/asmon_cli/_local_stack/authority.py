"""The private certificate authority of a local stack."""

import ipaddress
import os
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import quote

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from asmon_kit.errors import bad_field
from asmon_kit.market.vocabulary import MAX_NAME_LENGTH, canonical_name

_AUTHORITY_LIFE = timedelta(days=3650)
_CERTIFICATE_LIFE = timedelta(days=365)
_LOOPBACK = [x509.DNSName("localhost"), x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]


def _write(path: Path, content: bytes) -> None:
    """Whole or not at all, and for its owner's eyes only."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.touch(0o600)
    draft.write_bytes(content)
    draft.replace(path)


def _key_pem(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def _builder(
    subject: x509.Name, issuer: x509.Name, key: ec.EllipticCurvePrivateKey, life: timedelta
) -> x509.CertificateBuilder:
    now = datetime.now(UTC)
    return x509.CertificateBuilder(
        issuer, subject, key.public_key(), x509.random_serial_number(), now - timedelta(hours=1), now + life
    )


class Authority:
    """Makes itself on first use."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        if not (folder / "ca.crt").exists():
            folder.mkdir(0o700, parents=True, exist_ok=True)
            key, name = (
                ec.generate_private_key(ec.SECP256R1()),
                x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "asmon local authority")]),
            )
            own = _builder(name, name, key, _AUTHORITY_LIFE).add_extension(
                x509.BasicConstraints(True, 0), critical=True
            )
            _write(folder / "ca.key", _key_pem(key))
            _write(folder / "ca.crt", own.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM))

    def folder_of(self, party: str) -> Path:
        return self._folder / quote(canonical_name(party), safe="").replace(".", "%2E")

    def issue(
        self, party: str, roles: Iterable[str], serves: bool = False, life: timedelta = _CERTIFICATE_LIFE
    ) -> Path:
        """Writes a new key and certificate, in place of any that the party has. Only a service's can serve."""
        if not 0 < len((party := canonical_name(party)).encode()) <= MAX_NAME_LENGTH:
            raise bad_field("party", f"must have 1 to {MAX_NAME_LENGTH} characters")
        authority = (self._folder / "ca.crt").read_bytes()
        signer = serialization.load_pem_private_key((self._folder / "ca.key").read_bytes(), None)
        assert isinstance(signer, ec.EllipticCurvePrivateKey)
        key = ec.generate_private_key(ec.SECP256R1())
        units = [x509.NameAttribute(NameOID.ORGANIZATIONAL_UNIT_NAME, role) for role in roles]
        subject = x509.Name([*units, x509.NameAttribute(NameOID.COMMON_NAME, party)])
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH, *[ExtendedKeyUsageOID.SERVER_AUTH] * serves]
        builder = _builder(subject, x509.load_pem_x509_certificate(authority).subject, key, life)
        builder = builder.add_extension(x509.ExtendedKeyUsage(uses), critical=False)
        if serves:
            builder = builder.add_extension(x509.SubjectAlternativeName(_LOOPBACK), critical=False)
        (folder := self.folder_of(party)).mkdir(0o700, exist_ok=True)
        _write(folder / "ca.crt", authority)
        _write(folder / "tls.key", _key_pem(key))
        _write(folder / "tls.crt", builder.sign(signer, hashes.SHA256()).public_bytes(serialization.Encoding.PEM))
        return folder
