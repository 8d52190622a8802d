"""A local stack's console, and the signer of its links. Only that stack's services trust the signer."""

import getpass
import os
import secrets
import time
from contextlib import suppress
from pathlib import Path

from asmon_cli._local_stack.mail_catcher import MailCatcher
from asmon_cli._local_stack.stack import OPERATORS, Stack, StackFolder, free_ports, is_provider, roles_of
from asmon_kit.errors import bad_field
from asmon_kit.market.vocabulary import MAX_NAME_LENGTH, canonical_name
from asmon_kit.party.client import Failure
from asmon_kit.party.links import leave_token
from asmon_kit.security.identity import OBSERVERS, OFFICES
from asmon_kit.settings import LOCAL_ISSUER, LONGEST_SIGN_IN_S, PARTY_CLAIM, ROLE_CLAIM

CONSOLE = "ASMON_CONSOLE"
"""The name in the console's certificate."""


def _keep(path: Path, content: bytes) -> None:
    path.touch(0o600)
    path.write_bytes(content)


class StackWithConsole(Stack):
    def __init__(self, path: Path, *arguments: object, console_port: int = 0, **options: object) -> None:
        super().__init__(path, *arguments, **options)  # type: ignore[arg-type]
        taken = {address.rpartition(":")[2] for address in self.addresses.values()}
        spare = (port for port in free_ports(len(taken) + 3) if str(port) not in taken and port != console_port)
        self.console_url = f"http://127.0.0.1:{console_port or next(spare)}"
        has_a_mail_server = "SMTP_URL" in self._settings or os.environ.get("ASMON_SMTP_URL")
        self.mail_catcher = None if has_a_mail_server else MailCatcher(self.folder.path / "mail", next(spare))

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
            own = {"LOCAL_SIGNER_FILE": str(folder / "signer.pub"), "PUBLIC_URL": self.console_url}
            return super().settings_of(service) | own | (self.mail_catcher.settings if self.mail_catcher else {})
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
        if self.mail_catcher:
            self.mail_catcher.start()
        super().start_all()
        self.await_port("console", self.console_url)
        (self.folder.path / "console/url").write_text(self.console_url)

    def _stop(self) -> None:
        try:
            super()._stop()
        finally:
            if self.mail_catcher:
                self.mail_catcher.stop()


def _own_name() -> str:
    with suppress(OSError, KeyError, ImportError):
        return getpass.getuser()
    return "local user"


def local_token(
    folder: StackFolder, party: str, person: str = "", life_s: float = LONGEST_SIGN_IN_S, is_customer: bool = False
) -> str:
    from joserfc import jwt
    from joserfc.jwk import ECKey

    party = canonical_name(party)
    is_nobodys = party in (OPERATORS, CONSOLE) or not (is_provider(party) or party in (*OFFICES, *OBSERVERS))
    if is_nobodys or not 0 < len(party) <= MAX_NAME_LENGTH:
        raise bad_field("--as", "must be MO, SO, ECO, DOE, ERC, PEM_BOARD, or a provider's or a customer's name")
    claims = {
        "iss": LOCAL_ISSUER,
        "aud": LOCAL_ISSUER,
        "sub": person.strip() or _own_name(),
        "exp": int(time.time() + life_s),
        PARTY_CLAIM: party,
        ROLE_CLAIM: roles_of(party, is_customer)[0],
    }
    return jwt.encode({"alg": "ES256"}, claims, ECKey.import_key((folder.path / "console/signer.key").read_bytes()))


def sign_in_link(folder: StackFolder, party: str, person: str = "", is_customer: bool = False) -> str:
    folder.addresses()
    if not (url_file := folder.path / "console/url").exists():
        raise Failure(f"The stack in {folder.path} serves no console. Start it again with `asmon up`.")
    token = local_token(folder, party, person, is_customer=is_customer)
    return f"{url_file.read_text()}/link/{leave_token(folder.path / 'console/links', token)}"
