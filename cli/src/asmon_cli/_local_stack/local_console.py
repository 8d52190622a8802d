"""A local stack's console, and the signer of its links. Only that stack's services trust the signer."""

import getpass
import secrets
import time
from contextlib import suppress
from pathlib import Path

from asmon_cli._local_stack.stack import OPERATORS, Stack, StackFolder, free_ports, is_provider
from asmon_kit.errors import bad_field
from asmon_kit.market.vocabulary import MAX_NAME_LENGTH, canonical_name
from asmon_kit.party.client import Failure
from asmon_kit.party.links import leave_token
from asmon_kit.settings import LOCAL_ISSUER, PARTY_CLAIM, ROLE_CLAIM

CONSOLE = "ASMON_CONSOLE"
"""The name in the console's certificate."""

_SIGN_IN_LIFE_S = 12 * 3600


def _keep(path: Path, content: bytes) -> None:
    path.touch(0o600)
    path.write_bytes(content)


class StackWithConsole(Stack):
    def __init__(self, path: Path, *arguments: object, console_port: int = 0, **options: object) -> None:
        super().__init__(path, *arguments, **options)  # type: ignore[arg-type]
        taken = {address.rpartition(":")[2] for address in self.addresses.values()}
        port = console_port or next(port for port in free_ports(len(taken) + 1) if str(port) not in taken)
        self.console_url = f"http://127.0.0.1:{port}"

    def _make_keys(self) -> None:
        from joserfc.jwk import ECKey

        (folder := self.folder.path / "console").mkdir(0o700, exist_ok=True)
        if not (folder / "signer.pub").exists():
            key = ECKey.generate_key("P-256")
            _keep(folder / "cookie-secret", secrets.token_hex(32).encode())
            _keep(folder / "signer.key", key.as_pem(private=True))
            _keep(folder / "signer.pub", key.as_pem(private=False))

    def settings_of(self, service: str) -> dict[str, str]:
        folder = self.folder.path / "console"
        if service != "console":
            return super().settings_of(service) | {"LOCAL_SIGNER_FILE": str(folder / "signer.pub")}
        return {
            "PUBLIC_URL": self.console_url,
            "LISTEN_ADDRESS": self.console_url.removeprefix("http://"),
            "COOKIE_SECRET": (folder / "cookie-secret").read_text(),
            "LINKS_DIR": str(folder / "links"),
            "TLS_DIR": str(self.folder.authority.issue(CONSOLE, ["CONSOLE"])),
            "EXIT_WITH_STDIN": "true",
            **{f"{name.upper()}_ADDRESS": address for name, address in self.addresses.items()},
            **self._settings,
        }

    def start_all(self) -> None:
        self._make_keys()
        self.spawn("console")
        super().start_all()
        self.await_port("console", self.console_url)
        (self.folder.path / "console/url").write_text(self.console_url)


def _own_name() -> str:
    with suppress(OSError, KeyError, ImportError):
        return getpass.getuser()
    return "local user"


def local_token(folder: StackFolder, party: str, person: str = "", life_s: float = _SIGN_IN_LIFE_S) -> str:
    from joserfc import jwt
    from joserfc.jwk import ECKey

    party = canonical_name(party)
    is_nobodys = party in (OPERATORS, CONSOLE) or not (is_provider(party) or party in ("MO", "SO", "ECO"))
    if is_nobodys or not 0 < len(party) <= MAX_NAME_LENGTH:
        raise bad_field("--as", "must be MO, SO, ECO or a provider's name")
    claims = {
        "iss": LOCAL_ISSUER,
        "aud": LOCAL_ISSUER,
        "sub": person.strip() or _own_name(),
        "exp": int(time.time() + life_s),
        PARTY_CLAIM: party,
        ROLE_CLAIM: "ASP" if is_provider(party) else party,
    }
    return jwt.encode({"alg": "ES256"}, claims, ECKey.import_key((folder.path / "console/signer.key").read_bytes()))


def sign_in_link(folder: StackFolder, party: str, person: str = "") -> str:
    folder.addresses()
    if not (url_file := folder.path / "console/url").exists():
        raise Failure(f"The stack in {folder.path} serves no console. Start it again with `asmon up`.")
    return (
        f"{url_file.read_text()}/link/{leave_token(folder.path / 'console/links', local_token(folder, party, person))}"
    )
