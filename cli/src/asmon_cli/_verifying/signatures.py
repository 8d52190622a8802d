"""Checks the signature of a PDF, or of a bundle's manifest, as of the moment at which it was made."""

import asyncio
import io
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from asmon_kit.market.time import stamp
from asmon_kit.party.client import Failure
from asmon_kit.security.signatures import holder_of, importing_pyhanko, why_it_may_not_sign

with importing_pyhanko():
    from asn1crypto import cms
    from asn1crypto import x509 as asn1_x509
    from pyhanko.pdf_utils.reader import PdfFileReader
    from pyhanko.sign import validation
    from pyhanko_certvalidator import ValidationContext

_SIGNATURE_FORM = b"<%s>"


class DoesNotHold(Failure):
    """Says what is wrong with a signature."""


@dataclass(frozen=True)
class Trust:
    signers: list[Any]
    stampers: list[Any]
    """The authorities of those who sign, and of those who stamp the time."""


def read_authorities(path: Path) -> list[Any]:
    content = path.read_bytes()
    try:
        found = (
            x509.load_pem_x509_certificates(content)
            if b"-----BEGIN" in content
            else [x509.load_der_x509_certificate(content)]
        )
    except ValueError:
        raise Failure(f"{path}: this is not a certificate, in PEM or DER.") from None
    return [asn1_x509.Certificate.load(each.public_bytes(Encoding.DER)) for each in found]


@contextmanager
def _reading(what: str) -> Iterator[None]:
    """The file is outside input, on which pyHanko may fail in any way. It would also log what we say ourselves."""
    logging.disable(logging.ERROR)
    try:
        yield
    except DoesNotHold:
        raise
    except Exception:
        raise DoesNotHold(f"{what} cannot be read, so it has been changed or damaged") from None
    finally:
        logging.disable(logging.NOTSET)


def _when(moment: datetime) -> str:
    return f"{stamp(int(moment.timestamp()) * 1000)} (UTC+08:00)"


def _judged(validate: Callable[[Any, Any], Any], trust: Trust) -> str:
    """Return in words who signed and when. `validate` takes the contexts of the signer and of the stamp.

    Certificates are checked as of the signing, so a signature outlives its certificate.
    """

    def as_of(moment: datetime | None) -> Any:
        return validate(*(ValidationContext(each, moment=moment) for each in (trust.signers, trust.stampers)))

    status = as_of(None)
    if not (status.intact and status.valid):
        raise DoesNotHold("it has been changed since it was signed")
    if (stamped := status.timestamp_validity) and not (stamped.intact and stamped.valid):
        raise DoesNotHold("its time stamp has been changed")
    is_stamped = bool(stamped and as_of(stamped.timestamp).timestamp_validity.trusted)
    if not (moment := stamped.timestamp if is_stamped else status.signer_reported_dt):
        raise DoesNotHold("its signature does not say when it was made")
    certificate = x509.load_der_x509_certificate(status.signing_cert.dump())
    holder = holder_of(certificate)
    if cause := why_it_may_not_sign(certificate):
        raise DoesNotHold(f"the certificate of {holder} may not sign documents, as {cause}")
    if not as_of(moment).trusted:
        raise DoesNotHold(
            f"it is signed in the name of {holder}, by a key that this authority had not certified on {_when(moment)}"
        )
    if is_stamped:
        stamper = holder_of(x509.load_der_x509_certificate(stamped.signing_cert.dump()))
        return f"{holder} signed it, and {stamper} stamped that on {_when(moment)}."
    unchecked = "Its time stamp is from an authority that you did not give" if stamped else "It has no time stamp"
    return f"{holder} signed it on {_when(moment)}. {unchecked}, so that time is the signer's own word."


def _require_nothing_beside(signature: Any, pdf: bytes) -> None:
    """A signature cannot cover its own place in the file, so that must hold it and zeros, and nothing else."""
    first, start, end, rest = signature.sig_object["/ByteRange"]
    own = cms.ContentInfo.load(signature.pkcs7_content).dump().hex().upper().encode()
    if first or end + rest != len(pdf):
        raise DoesNotHold("something has been added to it since it was signed")
    if pdf[start:end] != _SIGNATURE_FORM % own.ljust(end - start - 2, b"0"):
        raise DoesNotHold("the place of its signature has been changed")


def _require_a_plain_envelope(signature: bytes) -> None:
    """A signature does not cover its own envelope, and pyHanko reads only part of that. The rest must fit it."""
    envelope = cms.ContentInfo.load(signature)
    signed = envelope["content"]
    (signer,) = signed["signer_infos"]
    named = signer["sid"].chosen["issuer"].dump()
    is_plain = (
        (signed["version"].native, signer["version"].native) == ("v1", "v1")
        and [each.dump() for each in signed["digest_algorithms"]] == [signer["digest_algorithm"].dump()]
        and signer["digest_algorithm"]["parameters"].native is None
        and signed["encap_content_info"].native == {"content_type": "data", "content": None}
        and any(each.chosen.issuer.dump() == named for each in signed["certificates"])
        and signer["signature_algorithm"].hash_algo == signer["digest_algorithm"]["algorithm"].native
    )
    if not (is_plain and envelope.dump() == envelope.dump(force=True)):
        raise DoesNotHold("the envelope of its signature has been changed")


def check_pdf(pdf: bytes, trust: Trust) -> str | None:
    """Return who signed it and when, or None where it has no signature."""
    with _reading("it"):
        if not (signatures := PdfFileReader(io.BytesIO(pdf)).embedded_signatures):
            return None
        words = _judged(
            lambda signer, stamp: validation.validate_pdf_signature(signatures[0], signer, stamp, skip_diff=True), trust
        )
        _require_nothing_beside(signatures[0], pdf)
        _require_a_plain_envelope(signatures[0].pkcs7_content)
        return words


def check_detached(content: bytes, signature: bytes, trust: Trust) -> str:
    with _reading("its signature"):
        signed = cms.ContentInfo.load(signature, strict=True)["content"]
        _require_a_plain_envelope(signature)
        return _judged(
            lambda *contexts: asyncio.run(validation.async_validate_detached_cms(content, signed, *contexts)), trust
        )
