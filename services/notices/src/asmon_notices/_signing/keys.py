"""The key that signs. Its files are read for each signature, so a renewal needs no restart."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from asmon_kit.errors import NotNow
from asmon_kit.security.signatures import holder_of, why_it_may_not_sign


@dataclass(frozen=True)
class SigningKey:
    key: ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey
    chain: list[x509.Certificate]
    """Its own certificate, and then any intermediate authorities."""

    @property
    def holder(self) -> str:
        return holder_of(self.chain[0])


def _unusable(folder: Path, cause: str) -> NotNow:
    return NotNow("CANNOT_SIGN", f"The signing certificate in {folder} cannot be used, as {cause}.")


def read_key(folder: Path | None, tls_dir: Path) -> SigningKey | None:
    """Return None where no folder is named, or it is empty, as an optional secret's is. A wrong key is refused."""
    if folder is None or (folder.is_dir() and not any(folder.glob("tls.*"))):
        return None
    try:
        key = serialization.load_pem_private_key(
            (folder / "tls.key").read_bytes(), None, unsafe_skip_rsa_key_validation=True
        )
        chain = x509.load_pem_x509_certificates((folder / "tls.crt").read_bytes())
    except (OSError, ValueError, TypeError, UnsupportedAlgorithm):
        raise _unusable(folder, "tls.key and tls.crt must both be readable PEM files, with no password") from None
    if not isinstance(key, ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey):
        raise _unusable(folder, "its key is neither ECDSA nor RSA")
    if key.public_key() != chain[0].public_key():
        raise _unusable(folder, "tls.key is not the key of the first certificate in tls.crt")
    if key.public_key() == x509.load_pem_x509_certificate((tls_dir / "tls.crt").read_bytes()).public_key():
        raise _unusable(folder, "its key is the service's TLS key")
    if cause := why_it_may_not_sign(chain[0]):
        raise _unusable(folder, cause)
    return SigningKey(key, chain)


def require_in_date(key: SigningKey) -> None:
    """What an expired certificate signs would never verify, so a document waits for the new one."""
    first, last = key.chain[0].not_valid_before_utc, key.chain[0].not_valid_after_utc
    if not first <= datetime.now(UTC) <= last:
        raise NotNow("CANNOT_SIGN", f"The signing certificate is valid only from {first:%F} to {last:%F}. Renew it.")
