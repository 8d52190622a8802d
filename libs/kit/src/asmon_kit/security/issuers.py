"""Which authorities may sign a caller's certificate, and a service's.

TLS accepts any certificate that leads to a root in `ca.crt`. Where the platform's authority is an intermediate one,
that includes those of every other authority under the same root, and they could name any role.
"""

import threading
import time
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.serialization import Encoding

from asmon_kit.security.identity import read_certificate
from asmon_kit.security.tls import Material, TlsFolder

_READ_EVERY_S = 1.0


def _is_signed_by(certificate: x509.Certificate, authority: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(authority)
    except (ValueError, TypeError, InvalidSignature):
        return False
    return True


@lru_cache(maxsize=4)
def _authorities(chain: bytes, roots: bytes, listed: bytes) -> tuple[x509.Certificate, ...]:
    """Return the authority that signed the service's own certificate, and those that are listed.

    Where that is a root, so are all in `ca.crt`, which holds both the old and the new while an authority is changed.
    """
    (own, *above), trusted = x509.load_pem_x509_certificates(chain), x509.load_pem_x509_certificates(roots)
    signers = [each for each in (*above, *trusted) if _is_signed_by(own, each)]
    is_under_a_root = any(each.issuer == each.subject for each in signers)
    others = x509.load_pem_x509_certificates(listed) if listed.strip() else []
    return (*(trusted if is_under_a_root else signers), *others)


@lru_cache(maxsize=1024)
def _is_accepted(certificate: bytes, sources: tuple[bytes, bytes, bytes]) -> bool:
    parsed = x509.load_pem_x509_certificate(certificate)
    return any(_is_signed_by(parsed, authority) for authority in _authorities(*sources))


@lru_cache(maxsize=64)
def trusted_for_servers(own: Material, listed: bytes) -> bytes:
    """Return the authorities under which a client takes a server for a service of this platform.

    A service or the console knows the platform's authority, as it signed their own certificate. A party's may come from
    another, so a party trusts what its `ca.crt` holds.
    """
    holder = read_certificate(own.certificate)
    if not (holder.is_service or "CONSOLE" in holder.roles):
        return own.authority
    authorities = _authorities(own.certificate, own.authority, listed)
    return b"".join(each.public_bytes(Encoding.PEM) for each in authorities) or own.authority


class Issuers:
    def __init__(self, tls_dir: Path, authorities_file: Path | None) -> None:
        self._tls, self._authorities_file = TlsFolder(tls_dir), authorities_file
        self._lock = threading.Lock()
        self._sources, self._read_at = self._read(), time.monotonic()

    def _read(self) -> tuple[bytes, bytes, bytes]:
        material = self._tls.current()
        listed = self._authorities_file.read_bytes() if self._authorities_file else b""
        _authorities(material.certificate, material.authority, listed)
        return material.certificate, material.authority, listed

    def signed(self, certificate: bytes) -> bool:
        """Check a signature by the files as they stand, or as they last stood while they could be read."""
        with self._lock:
            if time.monotonic() - self._read_at > _READ_EVERY_S or not _is_accepted(certificate, self._sources):
                with suppress(OSError, ValueError):
                    self._sources, self._read_at = self._read(), time.monotonic()
            return _is_accepted(certificate, self._sources)
