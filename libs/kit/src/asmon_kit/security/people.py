"""People's tokens, which the console passes on. Each service verifies them for itself."""

import logging
from datetime import UTC, datetime
from typing import Any

from joserfc import jwt
from joserfc.errors import ExpiredTokenError, InvalidKeyIdError, JoseError
from joserfc.jwk import ECKey
from joserfc.jws import JWSRegistry

from asmon_kit.errors import Denied, Refusal, Unidentified
from asmon_kit.market.vocabulary import MAX_NAME_LENGTH, canonical_name
from asmon_kit.security.identity import OFFICES, OWN_AFFAIRS_ONLY, Caller, one_line, person_named
from asmon_kit.security.token_issuer import TokenIssuer
from asmon_kit.settings import LOCAL_ISSUER, PARTY_CLAIM, ROLE_CLAIM, ServiceSettings

_CLOCKS_DIFFER_S = 60
_log = logging.getLogger(__name__)


class Tokens:
    """It verifies the tokens of one issuer, for one audience, signed by one algorithm."""

    def __init__(self, settings: ServiceSettings) -> None:
        self._local = ECKey.import_key(file.read_bytes()) if (file := settings.local_signer_file) else None
        self._issuer = TokenIssuer(settings.oidc_issuer, settings.oidc_ca_file)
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

    def bearer(self, token: str, console: Caller, access_token: str = "") -> Caller:
        """Return the person whose token it is, calling over the console's certificate."""
        claims = self._verified(token)
        if access_token and not self._local:
            claims = self._with_user_info(claims, access_token)
        party, role = _party_and_role(claims)
        subject, name = one_line(claims["sub"]), one_line(claims.get("name") or claims.get("email") or "")
        expiry = datetime.fromtimestamp(min(claims["exp"], console.expiry.timestamp()), UTC)
        return Caller(party, frozenset([role]), console.serial, expiry, person_named(name, subject), subject, True)

    def _with_user_info(self, signed: dict[str, Any], access_token: str) -> dict[str, Any]:
        """Add what the issuer itself tells this service of the same person. What it has signed stands."""
        has_a_role = signed.get(PARTY_CLAIM) and signed.get(ROLE_CLAIM)
        if has_a_role and signed.get("name"):
            return signed
        if isinstance(told := self._issuer.user_info(access_token), Refusal):
            if has_a_role:  # A name alone is not worth shutting anyone out.
                return signed
            raise type(told)(told.reason, str(told))
        if told and told.get("sub") != signed["sub"]:
            _log.warning("A token is refused: UserInfo names another person")
            raise Unidentified("BAD_TOKEN", "Your sign-in was not issued for this platform.")
        return told | signed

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
            _log.info("A token is refused: %s", error if isinstance(error, JoseError) else type(error).__name__)
            raise Unidentified("BAD_TOKEN", "Your sign-in was not issued for this platform.") from None
        if claims.get("azp", self._audience) != self._audience or not one_line(claims["sub"]):
            raise Unidentified("BAD_TOKEN", "Your sign-in was not issued for this platform.")
        return claims

    def _decoded(self, token: str, lacks_a_key: bool) -> dict[str, Any]:
        keys = self._local or self._issuer.keys(lacks_a_key)
        return jwt.decode(token, keys, registry=self._signatures).claims


def _party_and_role(claims: dict[str, Any]) -> tuple[str, str]:
    """A person has one role, and never a service's. No other party may go by an office's name."""
    party, role = (_single(claims.get(name)) for name in (PARTY_CLAIM, ROLE_CLAIM))
    is_allowed = role in OFFICES or (role in OWN_AFFAIRS_ONLY and party not in OFFICES)
    if not (is_allowed and 0 < len(party) <= MAX_NAME_LENGTH and party.isprintable()):
        raise Denied(
            "ROLE_NOT_ALLOWED",
            f"Your account must have one party in the claim {PARTY_CLAIM}, and one of MO, SO, ECO, ASP, "
            f"CUSTOMER or OBSERVER in {ROLE_CLAIM}. Ask whoever manages your sign-in.",
        )
    return party, role


def _single(claim: object) -> str:
    value = claim[0] if isinstance(claim, list) and len(claim) == 1 else claim
    return canonical_name(value) if isinstance(value, str) else ""
