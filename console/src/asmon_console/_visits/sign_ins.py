"""Sign-ins, which are all that the console keeps. Each is sealed in cookies, so any replica can serve it."""

import base64
import hashlib
import hmac
import json
import secrets
import time
import zlib
from dataclasses import asdict, dataclass
from typing import Any

from cryptography.fernet import Fernet, InvalidToken
from flask import Response, request

from asmon_console.settings import ConsoleSettings
from asmon_kit.calling.client import ACCESS_TOKEN_KEY, SIGN_IN_KEY
from asmon_kit.party.client import Failure
from asmon_kit.security.identity import OFFICES
from asmon_kit.settings import LONGEST_SIGN_IN_S

_LARGEST_COOKIE = 4000
_MAIN_FIELDS = ("party", "role", "person", "token", "nonce")
"""A replica of 1.1.0 reads a cookie only if it has just these."""
_FURTHER_COOKIES = {"access": ("access_token",), "refresh": ("refresh_token", "renewal_due_s")}


@dataclass(frozen=True)
class SignIn:
    party: str
    role: str
    person: str
    token: str
    nonce: str
    """Names the sign-in, and outlasts its tokens. The services refuse it once the person has signed out."""
    access_token: str = ""
    refresh_token: str = ""
    renewal_due_s: float = 0
    started_s: int = 0

    @property
    def beside_the_token(self) -> tuple[tuple[str, str], ...]:
        return (SIGN_IN_KEY, self.nonce), (ACCESS_TOKEN_KEY, self.access_token)

    @property
    def is_provider(self) -> bool:
        return self.role == "ASP"

    @property
    def is_customer(self) -> bool:
        """Tell whether it only pays, and so has just its account and its bills."""
        return self.role == "CUSTOMER"

    @property
    def is_an_observer(self) -> bool:
        """Tell whether it only reads what is published, and the market's totals."""
        return self.role == "OBSERVER"

    @property
    def is_an_office(self) -> bool:
        return self.role in OFFICES

    @property
    def takes_part(self) -> bool:
        """Tell whether it has a part in the monitoring cycle."""
        return self.is_an_office or self.is_provider

    @property
    def registered_name(self) -> str:
        """An office goes by its role."""
        return self.role if self.is_an_office else self.party


class SignIns:
    def __init__(self, settings: ConsoleSettings) -> None:
        self._secret, self._is_https = settings.cookie_secret.get_secret_value().encode(), settings.is_https
        self._seal = Fernet(base64.urlsafe_b64encode(self._digest("cookies")))
        # Browsers send a host's cookies to all of its ports, so each local stack has names of its own.
        self._prefix = f"{'__Host-' * settings.is_https}asmon-{self._digest('names').hex()[:8]}"
        self._browser_cookie = f"{self._prefix}.browser"
        self._has_one_at_a_time = not settings.links_dir

    def _digest(self, *parts: str) -> bytes:
        return hmac.digest(self._secret, json.dumps(parts).encode(), "sha256")

    def cookie_name(self, party: str) -> str:
        return f"{self._prefix}-{hashlib.sha256(party.encode()).hexdigest()[:12]}" if party else self._prefix

    def _unsealed(self, cookie: str) -> Any:
        try:
            return json.loads(zlib.decompress(self._seal.decrypt(cookie, LONGEST_SIGN_IN_S)))
        except (InvalidToken, ValueError):
            return None

    def _set(self, response: Response, name: str, value: str) -> None:
        if len(value) > _LARGEST_COOKIE:
            raise Failure("Your sign-in holds too many claims to fit a cookie. Ask whoever manages it to send fewer.")
        response.set_cookie(name, value, secure=self._is_https, httponly=True, samesite="Lax")

    def _read(self, name: str) -> SignIn | None:
        if not isinstance(main := self._unsealed(cookie := request.cookies.get(name, "")), dict):
            return None
        further = (self._unsealed(request.cookies.get(f"{name}.{part}", "")) for part in _FURTHER_COOKIES)
        own = {key: value for nonce, fields in filter(None, further) if nonce == main["nonce"] for key, value in fields}
        return SignIn(**main, **own, started_s=self._seal.extract_timestamp(cookie))

    def of(self, party: str) -> SignIn | None:
        found = self._read(self.cookie_name(party))
        return found if found and found.party == party else None

    def all(self) -> list[SignIn]:
        names = (name for name in request.cookies if name.startswith(f"{self._prefix}-"))
        return sorted(filter(None, map(self._read, names)), key=lambda each: (not each.is_an_office, each.party))

    def replaced_by(self, party: str) -> list[SignIn]:
        """Return the sign-ins that a new one as this party takes the place of."""
        return [each for each in self.all() if self._has_one_at_a_time or each.party == party]

    def keep(self, response: Response, party: str, role: str, person: str, token: str, **grant: Any) -> None:
        """Begin a sign-in. `grant` has its further fields."""
        for other in self.replaced_by(party):
            if other.party != party:
                self.forget(response, other.party)
        sign_in = SignIn(party, role, person, token, secrets.token_hex(16), **grant, started_s=int(time.time()))
        self._set(response, self._browser_cookie, self._browser(self.of(party) or sign_in))
        self.store(response, sign_in)

    def store(self, response: Response, sign_in: SignIn) -> None:
        """A renewed sign-in is sealed with the time of its start, and so lasts no longer for it."""

        def sealed(content: object) -> str:
            return self._seal.encrypt_at_time(zlib.compress(json.dumps(content).encode()), sign_in.started_s).decode()

        name, fields = self.cookie_name(sign_in.party), asdict(sign_in)
        self._set(response, name, sealed({key: fields[key] for key in _MAIN_FIELDS}))
        for part, keys in _FURTHER_COOKIES.items():
            if fields[keys[0]]:
                self._set(response, f"{name}.{part}", sealed([sign_in.nonce, [(key, fields[key]) for key in keys]]))

    def forget(self, response: Response, party: str) -> None:
        for name in (name for name in request.cookies if name.partition(".")[0] == self.cookie_name(party)):
            response.delete_cookie(name, secure=self._is_https, httponly=True, samesite="Lax")

    def _browser(self, sign_in: SignIn) -> str:
        """Return the browser's own secret. It outlasts signing out, so a form can be sent after signing in again."""
        return request.cookies.get(self._browser_cookie, "")[:64] or sign_in.nonce

    def form_key(self, sign_in: SignIn) -> str:
        """Return what a form must carry to count as this party's, this person's and this browser's."""
        return self._digest("forms", sign_in.party, sign_in.person, self._browser(sign_in)).hex()
