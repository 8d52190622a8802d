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
_SIGNS_DOCUMENTS = x509.KeyUsage(
    digital_signature=True,
    content_commitment=True,
    key_encipherment=False,
    data_encipherment=False,
    key_agreement=False,
    key_cert_sign=False,
    crl_sign=False,
    encipher_only=False,
    decipher_only=False,
)


def _write(path: Path, content: bytes) -> None:
    """Write a file whole or not at all, and for its owner's eyes only."""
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
        self._folder, self.certificate_file = folder, folder / "ca.crt"
        self.signing_folder = folder / "signs.documents"
        """No party's folder has a dot in its name."""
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

    def folder_of(self, party: str, person: str = "") -> Path:
        names = (quote(canonical_name(name), safe="").replace(".", "%2E") for name in (party, person) if name)
        return self._folder / "@".join(names)

    def issue(
        self,
        party: str,
        roles: Iterable[str],
        serves: bool = False,
        life: timedelta = _CERTIFICATE_LIFE,
        person: str = "",
    ) -> Path:
        """Write a new key and certificate, in place of any that the party has. Only a service's can serve."""
        if not 0 < len((party := canonical_name(party)).encode()) <= MAX_NAME_LENGTH:
            raise bad_field("party", f"must have 1 to {MAX_NAME_LENGTH} characters")
        if len(person.encode()) > MAX_NAME_LENGTH or not person.isprintable():
            raise bad_field("--person", f"must have at most {MAX_NAME_LENGTH} printable characters")
        units = [x509.NameAttribute(NameOID.ORGANIZATIONAL_UNIT_NAME, role) for role in roles]
        people = [x509.NameAttribute(NameOID.USER_ID, person)] if person else []
        subject = x509.Name([*units, *people, x509.NameAttribute(NameOID.COMMON_NAME, party)])
        uses = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH, *[ExtendedKeyUsageOID.SERVER_AUTH] * serves])
        extensions = [uses, x509.SubjectAlternativeName(_LOOPBACK)] if serves else [uses]
        return self._certify(self.folder_of(party, person), subject, life, extensions)

    def issue_for_signing(self, life: timedelta = _CERTIFICATE_LIFE) -> Path:
        """Write a new key that signs documents, and that can neither serve nor call."""
        subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "asmon local stack")])
        return self._certify(self.signing_folder, subject, life, [_SIGNS_DOCUMENTS])

    def _certify(
        self, folder: Path, subject: x509.Name, life: timedelta, extensions: Iterable[x509.ExtensionType]
    ) -> Path:
        authority = self.certificate_file.read_bytes()
        signer = serialization.load_pem_private_key((self._folder / "ca.key").read_bytes(), None)
        assert isinstance(signer, ec.EllipticCurvePrivateKey)
        key = ec.generate_private_key(ec.SECP256R1())
        builder = _builder(subject, x509.load_pem_x509_certificate(authority).subject, key, life)
        for extension in extensions:
            builder = builder.add_extension(extension, critical=False)
        folder.mkdir(0o700, exist_ok=True)
        _write(folder / "ca.crt", authority)
        _write(folder / "tls.key", _key_pem(key))
        _write(folder / "tls.crt", builder.sign(signer, hashes.SHA256()).public_bytes(serialization.Encoding.PEM))
        return folder
