"""oidc-provider, over https under a private authority. It enforces PKCE, and takes each refresh token only once."""

import json
import shutil
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urljoin

from joserfc import jwt
from joserfc.jwk import RSAKey

from asmon_cli._local_stack.authority import Authority
from asmon_kit.party.client import wait_for
from tests.support.browsing import Markup, Visitor
from tests.support.commands import shell

CLIENT_ID, CLIENT_SECRET = "asmon-console", "a+secret/with=signs%41:&"


def with_node_modules(folder):
    shutil.copy(Path(__file__).with_name("package.json"), folder)
    shell("npm", "install", "--no-audit", "--no-fund", cwd=folder)
    return folder


class Issuer:
    def __init__(self, folder, url):
        self.folder, self.url, self.accounts = folder, url, {}
        self.key = RSAKey.generate_key(2048, auto_kid=True)
        self.ca_file = folder / "ca.crt"

    def enrol(self, subject, **claims):
        self.accounts[subject] = claims
        (self.folder / "accounts.json").write_text(json.dumps(self.accounts))

    def token(self, **claims):
        """An ID token that it might have signed."""
        usual = {"iss": self.url, "aud": CLIENT_ID, "exp": int(time.time()) + 300}
        return jwt.encode({"alg": "RS256", "kid": self.key.kid}, usual | claims, self.key)

    def browser(self):
        browser = Visitor()
        browser.verify = str(self.ca_file)
        return browser

    def log_in(self, browser, address, subject):
        """Go to an address that leads here, and fill in the form unless the browser has a session here."""
        page = browser.get(address)
        if not page.url.startswith(self.url):
            return page
        ((action, fields),) = Markup(page.text).forms.items()
        return browser.post(urljoin(page.url, action), fields | {"login": subject, "password": "any"})

    def count_of(self, event):
        return (self.folder / "log").read_text().splitlines().count(event)

    def is_up(self):
        try:
            return self.browser().get(f"{self.url}/.well-known/openid-configuration").ok
        except OSError:
            return False


@contextmanager
def running_issuer(folder, url, console_url, signs_all_claims=False):
    """The folder has the Node modules."""
    issuer = Issuer(folder, url)
    if not issuer.ca_file.exists():
        shutil.copytree(Authority(folder / "authority").issue("issuer", [], serves=True), folder, dirs_exist_ok=True)
    client = {"client_id": CLIENT_ID, "client_secret": CLIENT_SECRET, "redirect_uris": [f"{console_url}/signed-in"]}
    settings = {"url": url, "client": client, "key": issuer.key.as_dict(True), "signs_all_claims": signs_all_claims}
    (folder / "settings.json").write_text(json.dumps(settings))
    command = ["node", shutil.copy(Path(__file__).with_name("issuer.mjs"), folder), folder]
    with (folder / "log").open("w") as log, subprocess.Popen(command, stdout=log, stderr=log) as process:
        try:
            wait_for("the issuer", lambda: process.poll() is not None or issuer.is_up(), 60)
            assert process.poll() is None, (folder / "log").read_text()
            yield issuer
        finally:
            process.kill()
