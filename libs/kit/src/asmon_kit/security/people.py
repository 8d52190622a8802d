"""People's tokens, which the console passes on. Each service verifies them for itself."""

import json
import logging
import threading
import time
import urllib.request
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from joserfc import jwt
from joserfc.errors import ExpiredTokenError, InvalidKeyIdError, JoseError
from joserfc.jwk import ECKey, KeySet
from joserfc.jws import JWSRegistry

from asmon_kit.errors import MAX_LABEL_CHARACTERS, Away, Denied, Unidentified
from asmon_kit.market.vocabulary import MAX_NAME_LENGTH, canonical_name
from asmon_kit.security.identity import Caller
from asmon_kit.settings import LOCAL_ISSUER, PARTY_CLAIM, ROLE_CLAIM, ServiceSettings

_OPERATORS = ("MO", "SO", "ECO")
_CLOCKS_DIFFER_S = 60
_KEYS_FRESH_S = 300
_KEYS_USABLE_S = 24 * 3600
_ASK_EVERY_S = 5
_log = logging.getLogger(__name__)


def _fetched(url: str) -> Any:
    with urllib.request.urlopen(url, timeout=3) as answer:
        return json.loads(answer.read(1 << 20))


class _PublishedKeys:
    """The issuer's. While it is away, those last seen serve for a day."""

    def __init__(self, issuer: str) -> None:
        self._issuer, self._lock = issuer, threading.Lock()
        self._keys: KeySet | None = None
        self._asked_at = self._read_at = -float("inf")

    def current(self, lacks_a_key: bool) -> KeySet:
        is_due = lacks_a_key or time.monotonic() - self._read_at > _KEYS_FRESH_S
        # A call that has keys to go on with does not wait for another's fetch.
        if is_due and self._lock.acquire(blocking=lacks_a_key or self._keys is None):
            try:
                self._refresh()
            finally:
                self._lock.release()
        if self._keys is None or time.monotonic() - self._read_at > _KEYS_USABLE_S:
            raise Away("SERVICE_UNAVAILABLE", "The sign-in provider is away, so your sign-in cannot be checked.")
        return self._keys

    def _refresh(self) -> None:
        if time.monotonic() - self._asked_at < _ASK_EVERY_S:
            return
        try:
            keys_url = _fetched(f"{self._issuer.rstrip('/')}/.well-known/openid-configuration")["jwks_uri"]
            if not keys_url.startswith(("https://", self._issuer.rstrip("/") + "/")):
                raise ValueError(f"{keys_url} is not an https address")
            self._keys, self._read_at = KeySet.import_key_set(_fetched(keys_url)), time.monotonic()
        except (OSError, ValueError, LookupError, TypeError, JoseError) as error:
            _log.warning("The keys of %s cannot be read: %s", self._issuer, error)
        self._asked_at = time.monotonic()


class Tokens:
    """It verifies the tokens of one issuer, for one audience, signed by one algorithm."""

    def __init__(self, settings: ServiceSettings) -> None:
        self._local = ECKey.import_key(file.read_bytes()) if (file := settings.local_signer_file) else None
        self._published = _PublishedKeys(settings.oidc_issuer)
        issuer, audience, algorithm = settings.oidc_issuer, settings.oidc_audience, str(settings.oidc_algorithm)
        if self._local:
            issuer, audience, algorithm = LOCAL_ISSUER, LOCAL_ISSUER, "ES256"
        self._audience = audience
        self._signatures = JWSRegistry(algorithms=[algorithm], strict_check_header=False)
        self._claims = {
            "iss": {"essential": True, "value": issuer},
            "aud": {"essential": True, "value": audience},
            "sub": {"essential": True},
            "exp": {"essential": True},
        }

    def bearer(self, token: str, console: Caller) -> Caller:
        """The person whose token it is, calling over the console's certificate."""
        claims = self._verified(token)
        party, role = _party_and_role(claims)
        subject, name = _one_line(claims["sub"]), _one_line(claims.get("name") or claims.get("email") or "")
        expiry = datetime.fromtimestamp(min(claims["exp"], console.expiry.timestamp()), UTC)
        person = f"{name} ({subject})" if name and name != subject else subject
        return replace(console, party=party, roles=frozenset([role]), expiry=expiry, person=person, subject=subject)

    def _verified(self, token: str) -> dict[str, Any]:
        try:
            try:
                claims = self._decoded(token, lacks_a_key=False)
            except InvalidKeyIdError:
                claims = self._decoded(token, lacks_a_key=True)
            jwt.JWTClaimsRegistry(leeway=_CLOCKS_DIFFER_S, **self._claims).validate(claims)  # type: ignore[arg-type]
        except ExpiredTokenError:
            raise Unidentified("TOKEN_EXPIRED", "Your sign-in has expired. Sign in again.") from None
        except (JoseError, ValueError, TypeError) as error:
            _log.info("A token is refused: %s", type(error).__name__)
            raise Unidentified("BAD_TOKEN", "Your sign-in was not issued for this platform.") from None
        if claims.get("azp", self._audience) != self._audience or not _one_line(claims["sub"]):
            raise Unidentified("BAD_TOKEN", "Your sign-in was not issued for this platform.")
        return claims

    def _decoded(self, token: str, lacks_a_key: bool) -> dict[str, Any]:
        keys = self._local or self._published.current(lacks_a_key)
        return jwt.decode(token, keys, registry=self._signatures).claims


def _one_line(text: object) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in str(text))
    return " ".join(printable.split())[:MAX_LABEL_CHARACTERS]


def _party_and_role(claims: dict[str, Any]) -> tuple[str, str]:
    """A person has one role, and never a service's. No provider may go by an operator's name."""
    party, role = (_single(claims.get(name)) for name in (PARTY_CLAIM, ROLE_CLAIM))
    is_allowed = role in _OPERATORS or (role == "ASP" and party not in _OPERATORS)
    if not (is_allowed and 0 < len(party) <= MAX_NAME_LENGTH and party.isprintable()):
        raise Denied(
            "ROLE_NOT_ALLOWED",
            f"Your account must have one party in the claim {PARTY_CLAIM}, and one of MO, SO, ECO or ASP in "
            f"{ROLE_CLAIM}. Ask whoever manages your sign-in.",
        )
    return party, role


def _single(claim: object) -> str:
    value = claim[0] if isinstance(claim, list) and len(claim) == 1 else claim
    return canonical_name(value) if isinstance(value, str) else ""
