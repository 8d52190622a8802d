"""The OpenID Connect provider, from which the console gets a person's tokens, renews them, and has them revoked."""

import json
import logging
import threading
import time
from base64 import b64encode
from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import quote

import requests
from authlib.common.errors import AuthlibBaseError
from authlib.integrations.flask_client import OAuth
from authlib.integrations.requests_client import OAuth2Session
from cachetools import TLRUCache, cached
from flask import Flask, Response, make_response
from joserfc import jws
from joserfc.errors import JoseError

from asmon_console.settings import ConsoleSettings
from asmon_kit.security.token_issuer import advice_on

REFUSALS = (AuthlibBaseError, JoseError, KeyError)

_ASK_AGAIN_AFTER_S, _RENEWAL_SHARED_S = 20, 600
_log = logging.getLogger(__name__)


class Grant(NamedTuple):
    """A person's tokens, under the names of a sign-in's fields."""

    token: str
    access_token: str = ""
    refresh_token: str = ""
    renewal_due_s: float = 0


def log_failure(what: str, error: Exception) -> None:
    _log.warning("%s failed: %s: %.300s%s", what, type(error).__name__, error, advice_on(error))


def _grant_of(answer: Mapping[str, Any], refresh_token: str = "") -> Grant:
    """Tokens are renewed halfway through their life, as a service ends a call whose token expires."""
    id_life_s = json.loads(jws.extract_compact(answer["id_token"].encode()).payload)["exp"] - time.time()
    life_s = min(id_life_s, float(answer.get("expires_in") or id_life_s))
    renewing = answer.get("refresh_token") or refresh_token
    return Grant(answer["id_token"], answer["access_token"], renewing, time.time() + life_s / 2)


def _with_encoded_secret(client: Any, _method: str, uri: str, headers: Any, body: str) -> tuple[str, Any, str]:
    """Authlib leaves out the encoding that RFC 6749, 2.3.1 asks for."""
    pair = ":".join(quote(each, safe="") for each in (client.client_id, client.client_secret))
    headers["Authorization"] = f"Basic {b64encode(pair.encode()).decode()}"
    return uri, headers, body


class _Session(OAuth2Session):
    def merge_environment_settings(self, url: Any, proxies: Any, stream: Any, verify: Any, cert: Any) -> Any:
        """Left alone, REQUESTS_CA_BUNDLE would outrank ASMON_OIDC_CA_FILE."""
        return super().merge_environment_settings(url, proxies, stream, verify or self.verify, cert)


def _shared_until(_tokens: object, renewed: Grant | None, now: float) -> float:
    return now + (_RENEWAL_SHARED_S if renewed else _ASK_AGAIN_AFTER_S)


class Provider:
    def __init__(self, app: Flask, settings: ConsoleSettings) -> None:
        self._return_address = f"{settings.public_url}/signed-in"
        self._needs_consent = "offline_access" in settings.oidc_scope.split()
        options = {"scope": settings.oidc_scope, "code_challenge_method": "S256", "default_timeout": 10}
        self._client = OAuth(app).register(
            "provider",
            client_id=settings.oidc_audience,
            client_secret=settings.oidc_client_secret and settings.oidc_client_secret.get_secret_value(),
            client_auth_methods=[("client_secret_basic", _with_encoded_secret)],
            server_metadata_url=f"{settings.oidc_issuer.rstrip('/')}/.well-known/openid-configuration",
            client_kwargs=options | ({"verify": str(settings.oidc_ca_file)} if settings.oidc_ca_file else {}),
        )
        self._client.client_cls = _Session
        self.renewed = cached(TLRUCache(4096, _shared_until), condition=threading.Condition())(self._renewed)
        """A refresh token may serve only once, so all requests that come with the same tokens share one renewal."""

    def redirection(self) -> Response:
        asking = {"prompt": "consent"} if self._needs_consent else {}
        return make_response(self._client.authorize_redirect(self._return_address, **asking))

    def granted(self) -> Grant:
        """Return the tokens of the person who has just come back."""
        return _grant_of(self._client.authorize_access_token())

    def _renewed(self, _token: str, refresh_token: str) -> Grant | None:
        try:
            answer = self._client.fetch_access_token(grant_type="refresh_token", refresh_token=refresh_token)
            return _grant_of(answer, refresh_token)
        except (requests.RequestException, *REFUSALS) as error:
            log_failure("The renewal of a sign-in", error)
            return None

    def revoke(self, refresh_token: str) -> None:
        try:
            if url := self._client.load_server_metadata().get("revocation_endpoint"):
                with self._client._get_oauth_client() as session:
                    session.revoke_token(url, refresh_token, "refresh_token").raise_for_status()
        except (requests.RequestException, *REFUSALS) as error:
            log_failure("The revocation of a sign-in", error)
