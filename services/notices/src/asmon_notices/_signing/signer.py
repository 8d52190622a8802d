"""Signs documents and manifests, where the deployment has a key."""

import logging
from collections.abc import Callable

from asmon.notices.v1 import notices_pb2 as pb
from asmon_kit.data.bundles import is_a_manifest
from asmon_kit.errors import bad_field
from asmon_kit.lock_watch import expect_no_lock
from asmon_notices._signing.keys import SigningKey, read_key, require_in_date
from asmon_notices.settings import NoticesSettings

_log = logging.getLogger(__name__)


class Signer:
    def __init__(self, settings: NoticesSettings) -> None:
        self._settings = settings
        if not read_key(settings.signing_dir, settings.tls_dir):
            _log.warning("There is no key in ASMON_SIGNING_DIR, so documents and evidence bundles go out unsigned")

    def _key(self) -> SigningKey | None:
        expect_no_lock("signing")
        if key := read_key(self._settings.signing_dir, self._settings.tls_dir):
            require_in_date(key)
        return key

    def pdf_of(self, document: pb.Document, render: Callable[[pb.Document], bytes]) -> bytes:
        """Note in the document who signs it, which its last page says, and then render and sign it."""
        key = self._key()
        document.signed_by = key.holder if key else ""
        if not key:
            return render(document)
        from asmon_notices._signing.pades import signed_pdf

        return signed_pdf(render(document), key, self._settings)

    def signature_of(self, manifest: bytes) -> bytes:
        """It signs nothing else, so that no caller can obtain a document's signature in this way."""
        if not is_a_manifest(manifest):
            raise bad_field("manifest", "must be the manifest of an evidence bundle")
        if not (key := self._key()):
            return b""
        from asmon_notices._signing.pades import detached_signature

        return detached_signature(manifest, key, self._settings)
