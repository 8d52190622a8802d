"""What a service asks of the issuer of people's tokens: its keys, and claims that an ID token leaves out."""

import json
import logging
import ssl
import threading
import time
import urllib.error
import urllib.request
from pathlib import Path
from typing import Any

from cachetools import TLRUCache, cached
from joserfc.errors import JoseError
from joserfc.jwk import KeySet

from asmon_kit.errors import Away, Refusal, Unidentified

_FRESH_S = 300
_KEYS_USABLE_S = 24 * 3600
_ASK_EVERY_S, _FAILURE_KEPT_S = 5, 15
_log = logging.getLogger(__name__)


def _away() -> Away:
    return Away("SERVICE_UNAVAILABLE", "The sign-in provider is away, so your sign-in cannot be checked.")


def _kept_until(_access_token: object, told: object, now: float) -> float:
    return now + (_FAILURE_KEPT_S if isinstance(told, Refusal) else _FRESH_S)


class TokenIssuer:
    def __init__(self, url: str, ca_file: Path | None) -> None:
        self._url, self._lock = url.rstrip("/"), threading.Lock()
        self._tls = ssl.create_default_context(cafile=ca_file) if ca_file else None
        self._keys: KeySet | None = None
        self._user_info_url = ""
        self._asked_at = self._read_at = -float("inf")
        self.user_info = cached(TLRUCache(4096, _kept_until), condition=threading.Condition())(self._user_info)

    def _fetched(self, url: str, access_token: str = "") -> Any:
        if not url.startswith(("https://", f"{self._url}/")):
            raise ValueError(f"{url} is not an https address")
        request = urllib.request.Request(url, headers={"Accept": "application/json"})
        if access_token:
            request.add_unredirected_header("Authorization", f"Bearer {access_token}")
        with urllib.request.urlopen(request, timeout=3, context=self._tls) as answer:
            return json.loads(answer.read(1 << 20))

    def keys(self, lacks_a_key: bool) -> KeySet:
        """Return its keys. While it is away, those last seen serve for a day."""
        is_due = lacks_a_key or time.monotonic() - self._read_at > _FRESH_S
        # A call that has keys to go on with does not wait for another's fetch.
        if is_due and self._lock.acquire(blocking=lacks_a_key or self._keys is None):
            try:
                self._refresh()
            finally:
                self._lock.release()
        if self._keys is None or time.monotonic() - self._read_at > _KEYS_USABLE_S:
            raise _away()
        return self._keys

    def _refresh(self) -> None:
        if time.monotonic() - self._asked_at < _ASK_EVERY_S:
            return
        try:
            published = self._fetched(f"{self._url}/.well-known/openid-configuration")
            self._user_info_url = published.get("userinfo_endpoint", "")
            self._keys, self._read_at = KeySet.import_key_set(self._fetched(published["jwks_uri"])), time.monotonic()
        except (OSError, ValueError, LookupError, TypeError, AttributeError, JoseError) as error:
            _log.warning("The keys of %s cannot be read: %s%s", self._url, error, advice_on(error))
        self._asked_at = time.monotonic()

    def _user_info(self, access_token: str) -> dict[str, Any] | Refusal:
        """Return what its UserInfo says of the bearer of an access token, or why it says nothing."""
        try:
            return dict(self._fetched(self._user_info_url, access_token)) if self._user_info_url else {}
        except (OSError, ValueError, TypeError) as error:
            _log.warning("The UserInfo of %s cannot be read: %s", self._url, error)
            if isinstance(error, urllib.error.HTTPError) and error.code in (400, 401, 403):
                return Unidentified("TOKEN_EXPIRED", "Your sign-in has expired. Sign in again.")
            return _away()


def advice_on(error: BaseException) -> str:
    """Return what a log line should add about a failure to reach the issuer."""
    return ". Name its authority in ASMON_OIDC_CA_FILE." * ("CERTIFICATE_VERIFY_FAILED" in str(error))
