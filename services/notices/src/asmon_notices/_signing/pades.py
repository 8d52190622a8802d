"""Makes PAdES and CAdES signatures with pyHanko. Importing that takes a third of a second, so it waits until needed."""

import asyncio
import io
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from asmon_kit.errors import Away
from asmon_kit.security.signatures import importing_pyhanko
from asmon_notices._signing.keys import SigningKey
from asmon_notices.settings import NoticesSettings

with importing_pyhanko():
    from asn1crypto import keys, x509
    from pyhanko.pdf_utils.incremental_writer import IncrementalPdfFileWriter
    from pyhanko.sign import fields, signers, timestamps
    from pyhanko.sign.signers.pdf_cms import PdfCMSSignedAttributes
    from pyhanko_certvalidator.registry import SimpleCertificateStore

_DIGEST = "sha256"
_ROOM_BYTES, _ROOM_FOR_A_STAMP_BYTES = 2048, 16_384


def _signer(key: SigningKey) -> signers.SimpleSigner:
    own, *above = (x509.Certificate.load(each.public_bytes(Encoding.DER)) for each in key.chain)
    secret = keys.PrivateKeyInfo.load(key.key.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption()))
    return signers.SimpleSigner(own, secret, SimpleCertificateStore.from_certs(above), embed_roots=False)


@contextmanager
def _stamper(settings: NoticesSettings) -> Iterator[timestamps.TimeStamper | None]:
    if not settings.timestamp_url:
        yield None
        return
    try:
        yield timestamps.HTTPTimeStamper(
            settings.timestamp_url.get_secret_value(), timeout=settings.timestamp_timeout_s
        )
    except (timestamps.TimestampRequestError, OSError, ValueError):  # Their own words may hold the URL's password.
        raise Away("NO_TIME_STAMP", "The time-stamping authority is away, or has refused to give a stamp.") from None


def signed_pdf(pdf: bytes, key: SigningKey, settings: NoticesSettings) -> bytes:
    terms = signers.PdfSignatureMetadata("asmon", _DIGEST, subfilter=fields.SigSeedSubFilter.PADES)
    writer, room_bytes = IncrementalPdfFileWriter(io.BytesIO(pdf)), _ROOM_BYTES
    room_bytes += sum(len(each.public_bytes(Encoding.DER)) for each in key.chain)
    with _stamper(settings) as stamper:
        room_bytes += _ROOM_FOR_A_STAMP_BYTES if stamper else 0
        signing = signers.PdfSigner(terms, _signer(key), timestamper=stamper)
        return bytes(signing.sign_pdf(writer, bytes_reserved=2 * room_bytes).getvalue())  # It is written in hex.


def detached_signature(content: bytes, key: SigningKey, settings: NoticesSettings) -> bytes:
    dated = PdfCMSSignedAttributes(signing_time=datetime.now(UTC))
    with _stamper(settings) as stamper:
        signing = _signer(key).async_sign_general_data(
            content, _DIGEST, use_cades=True, timestamper=stamper, signed_attr_settings=dated
        )
        return bytes(asyncio.run(signing).dump())
