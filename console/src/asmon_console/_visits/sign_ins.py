"""Sign-ins, which are all that the console keeps. Each is sealed in a cookie, so any replica can serve it."""

import base64
import hashlib
import hmac
import json
import secrets
import zlib
from dataclasses import asdict, dataclass

from cryptography.fernet import Fernet, InvalidToken
from flask import Response, request

from asmon_console.settings import ConsoleSettings
from asmon_kit.party.client import Failure

_LONGEST_S = 12 * 3600
_LARGEST_COOKIE = 4000


@dataclass(frozen=True)
class SignIn:
    party: str
    role: str
    person: str
    token: str
    nonce: str
    """Binds forms to this browser. It outlasts the token, so that a form can still be sent after signing in again."""

    @property
    def is_provider(self) -> bool:
        return self.role == "ASP"


class SignIns:
    def __init__(self, settings: ConsoleSettings) -> None:
        self._secret, self._is_https = settings.cookie_secret.get_secret_value().encode(), settings.is_https
        self._seal = Fernet(base64.urlsafe_b64encode(self._digest("cookies")))
        # Browsers send a host's cookies to all of its ports, so each local stack has names of its own.
        self._prefix = f"{'__Host-' * settings.is_https}asmon-{self._digest('names').hex()[:8]}"
        self._has_one_at_a_time = not settings.links_dir

    def _digest(self, *parts: str) -> bytes:
        return hmac.digest(self._secret, json.dumps(parts).encode(), "sha256")

    def cookie_name(self, party: str) -> str:
        return f"{self._prefix}-{hashlib.sha256(party.encode()).hexdigest()[:12]}" if party else self._prefix

    def _unsealed(self, cookie: str, longest_s: int | None = _LONGEST_S) -> SignIn | None:
        try:
            return SignIn(**json.loads(zlib.decompress(self._seal.decrypt(cookie, longest_s))))
        except (InvalidToken, ValueError, TypeError):
            return None

    def of(self, party: str) -> SignIn | None:
        found = self._unsealed(request.cookies.get(self.cookie_name(party), ""))
        return found if found and found.party == party else None

    def all(self) -> list[SignIn]:
        cookies = (value for name, value in request.cookies.items() if name.startswith(f"{self._prefix}-"))
        return sorted(filter(None, map(self._unsealed, cookies)), key=lambda each: (each.is_provider, each.party))

    def keep(self, response: Response, party: str, role: str, person: str, token: str) -> None:
        for other in self.all() if self._has_one_at_a_time else ():
            if other.party != party:
                self.forget(response, other.party)
        earlier = self._unsealed(request.cookies.get(self.cookie_name(party), ""), longest_s=None)
        sign_in = SignIn(party, role, person, token, earlier.nonce if earlier else secrets.token_hex(16))
        sealed = self._seal.encrypt(zlib.compress(json.dumps(asdict(sign_in)).encode())).decode()
        if len(sealed) > _LARGEST_COOKIE:
            raise Failure("Your sign-in holds too many claims to fit a cookie. Ask whoever manages it to send fewer.")
        response.set_cookie(self.cookie_name(party), sealed, secure=self._is_https, httponly=True, samesite="Lax")

    def forget(self, response: Response, party: str) -> None:
        response.delete_cookie(self.cookie_name(party), secure=self._is_https, httponly=True, samesite="Lax")

    def form_key(self, sign_in: SignIn) -> str:
        """What a form must carry to count as this party's, this person's and this browser's."""
        return self._digest("forms", sign_in.party, sign_in.person, sign_in.nonce).hex()
