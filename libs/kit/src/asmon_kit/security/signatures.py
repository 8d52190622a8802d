"""What the service that signs documents and the command that checks them must agree on."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from cryptography import x509
from cryptography.utils import CryptographyDeprecationWarning
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from asmon_kit.security.identity import one_line

_FOR_TLS = {ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH}


def why_it_may_not_sign(certificate: x509.Certificate) -> str:
    """The parties' own certificates may come from the same authority, and must never pass for the platform's."""
    extensions = [each.value for each in certificate.extensions]
    if any(isinstance(each, x509.ExtendedKeyUsage) and _FOR_TLS & set(each) for each in extensions):
        return "it is a certificate for TLS"
    if not any(isinstance(each, x509.KeyUsage) and each.content_commitment for each in extensions):
        return "its key usage lacks content commitment (non-repudiation)"
    return ""


def holder_of(certificate: x509.Certificate) -> str:
    names = certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME)
    return one_line(names[0].value if names else certificate.subject.rfc4514_string())


@contextmanager
def importing_pyhanko() -> Iterator[None]:
    """pyHanko imports DSA, which we never use, and of which cryptography warns."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CryptographyDeprecationWarning)
        yield
