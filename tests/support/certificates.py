"""Certificates under a root and its intermediate authorities, in the files that cert-manager writes."""

from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID

PEM = serialization.Encoding.PEM
_PURPOSES = {"server auth": ExtendedKeyUsageOID.SERVER_AUTH, "client auth": ExtendedKeyUsageOID.CLIENT_AUTH}
_KEY_USAGES = (
    *("digital signature", "content commitment", "key encipherment", "data encipherment", "key agreement"),
    *("cert sign", "crl sign", "encipher only", "decipher only"),
)


def _extensions(is_authority, names, usages):
    yield x509.BasicConstraints(is_authority, None)
    yield x509.KeyUsage(*(usage in (["cert sign"] if is_authority else usages) for usage in _KEY_USAGES))
    if names and not is_authority:
        yield x509.SubjectAlternativeName(list(map(x509.DNSName, names)))
    if not is_authority and (purposes := [oid for usage, oid in _PURPOSES.items() if usage in usages]):
        yield x509.ExtendedKeyUsage(purposes)


class Signed:
    """`usages` are named as in a cert-manager Certificate."""

    def __init__(
        self, subject, by=None, is_authority=False, names=("localhost",), usages=("digital signature", *_PURPOSES)
    ):
        self.key, self.name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string(subject)
        self.root, signer, now, hours = by.root if by else self, by or self, datetime.now(UTC), timedelta(hours=3)
        builder = x509.CertificateBuilder(
            signer.name, self.name, self.key.public_key(), x509.random_serial_number(), now - hours, now + hours
        )
        for extension in _extensions(is_authority, names, usages):
            builder = builder.add_extension(extension, isinstance(extension, x509.BasicConstraints | x509.KeyUsage))
        self.pem = builder.sign(signer.key, hashes.SHA256()).public_bytes(PEM)
        self.chain = self.pem + by.chain if by else b""

    @property
    def files(self):
        key = self.key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        return {"ca.crt": self.root.pem, "tls.crt": self.chain, "tls.key": key}

    def write(self, folder):
        folder.mkdir()
        for name, content in self.files.items():
            (folder / name).write_bytes(content)
        return folder
