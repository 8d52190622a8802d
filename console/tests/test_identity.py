"""People sign in at a real OpenID Connect provider, and each service verifies the token for itself."""

import subprocess
import time
from contextlib import ExitStack, contextmanager
from urllib.parse import parse_qs, urlsplit

import grpc
import pytest
from pydantic import ValidationError

from asmon.common.v1 import common_pb2, common_pb2_grpc
from asmon.compliance.v1 import cycle_pb2
from asmon_cli._local_stack.local_console import CONSOLE, local_token
from asmon_cli._local_stack.stack import free_ports
from asmon_console.settings import ConsoleSettings
from asmon_kit.calling.client import TOKEN, refusal_of
from asmon_kit.party.client import SERVICES, Client, wait_for
from asmon_kit.security.access import ACCESS
from asmon_kit.settings import ServiceSettings
from tests.support.browsing import ConsoleWorld, Visitor
from tests.support.commands import ASMON, BIN, shell
from tests.support.month import Month
from tests.support.world import refused

OFFICER = {"name": "Test Officer", "asmon_party": "ECO", "asmon_role": "ECO"}


class Provider:
    def __init__(self, port):
        self.url, self.http = f"http://127.0.0.1:{port}", Visitor()

    def is_up(self):
        try:
            return self.http.get(self.url).ok
        except OSError:
            return False

    def enrol(self, subject, **claims):
        self.http.put(f"{self.url}/users/{subject}", json=claims).raise_for_status()

    def token(self, subject="officer", audience="asmon-console", **claims):
        self.enrol(subject, **OFFICER | claims)
        asked = {"client_id": audience, "redirect_uri": self.url, "response_type": "code", "scope": "openid profile"}
        back = self.http.post(f"{self.url}/oauth2/authorize", {"sub": subject}, params=asked, allow_redirects=False)
        grant = {"grant_type": "authorization_code", "redirect_uri": self.url, "code": query_of(back)["code"]}
        return self.http.post(f"{self.url}/oauth2/token", grant, auth=(audience, "secret")).json()["id_token"]


def query_of(redirection):
    return {name: value for name, (value,) in parse_qs(urlsplit(redirection.headers["Location"]).query).items()}


class Deployed(ConsoleWorld):
    """Set up as on a cluster: with an issuer, and without the local signer."""

    issuer = ""

    def settings_of(self, service):
        own = {"OIDC_ISSUER": self.issuer, "OIDC_CLIENT_SECRET": "secret", "LOCAL_SIGNER_FILE": "", "LINKS_DIR": ""}
        return super().settings_of(service) | own


@pytest.fixture(scope="module")
def providers():
    with ExitStack() as cleanup:
        started = []
        for port in free_ports(2):
            command = [BIN / "oidc-provider-mock", "--host", "127.0.0.1", "--port", str(port)]
            process = cleanup.enter_context(
                subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            )
            cleanup.callback(process.kill)
            started.append(Provider(port))
        wait_for("the providers", lambda: all(each.is_up() for each in started), 60)
        yield started


@pytest.fixture(scope="module")
def world(providers, tmp_path_factory):
    stack = Deployed(tmp_path_factory.mktemp("stack"))
    stack.issuer = providers[0].url
    with stack:
        yield stack


@contextmanager
def bearing(token):
    outside = TOKEN.set(token)
    try:
        yield
    finally:
        TOKEN.reset(outside)


def verdicts_on(world, token, holder=CONSOLE):
    """Who each service takes the caller to be, or why it refuses."""
    client, said = Client(world.addresses, world.folder.certificate(holder)), set()
    for service in SERVICES:
        try:
            with bearing(token):
                info = common_pb2_grpc.InfoServiceStub(client.connections[service].channel).GetInfo(
                    common_pb2.GetInfoRequest()
                )
            said.add((info.party, *map(common_pb2.Role.Name, info.roles), info.person))
        except grpc.RpcError as error:
            said.add(refusal_of(error)[0])
    client.close()
    return said


def test_every_service_takes_the_issuers_token_and_no_other(world, providers):
    own, foreign = providers
    good = own.token()
    assert verdicts_on(world, good) == {("ECO", "ROLE_ECO", "Test Officer (officer)")}
    assert verdicts_on(world, own.token(exp=int(time.time()) - 1)) == {"TOKEN_EXPIRED"}
    assert verdicts_on(world, own.token(exp=int(time.time()) - 3600)) == {"TOKEN_EXPIRED"}
    header, claims, _ = good.split(".")
    for token in (
        own.token(audience="another-program"),
        own.token(iss=foreign.url),
        foreign.token(),
        foreign.token(iss=own.url),
        local_token(world.folder, "ECO"),
        f"eyJhbGciOiJub25lIn0.{claims}.",
        f"{header}.{claims}.{own.token('other').split('.')[2]}",
        "nonsense",
    ):
        assert verdicts_on(world, token) == {"BAD_TOKEN"}


@pytest.mark.parametrize(
    ("party", "role"),
    [
        ("ECO", "COMPLIANCE"),
        ("OPS", "OPS"),
        ("ECO", "CONSOLE"),
        ("ALPHA", ["ASP", "ECO"]),
        ("ECO", "ASP"),
        ("", "MO"),
        ("ECO", 3),
    ],
)
def test_a_person_has_one_role_and_never_a_services(world, providers, party, role):
    assert verdicts_on(world, providers[0].token(asmon_party=party, asmon_role=role)) == {"ROLE_NOT_ALLOWED"}


def test_a_token_counts_only_over_the_consoles_certificate_which_reads_nothing_alone(world, providers):
    token = providers[0].token()
    world.folder.authority.issue("BOTH", ["CONSOLE", "ECO"])
    for holder in ("ALPHA", "ECO", "compliance", "BOTH"):
        assert verdicts_on(world, token, holder) == {"TOKEN_NOT_ALLOWED"}
    assert verdicts_on(world, "") == {"ROLE_NOT_ALLOWED"}
    assert [path for path, roles in ACCESS.items() if "CONSOLE" in roles and not path.startswith("/grpc.")] == []
    with bearing(providers[0].token(asmon_party="Alpha", asmon_role=["ASP"])), refused("ROLE_NOT_ALLOWED"):
        world.party(CONSOLE).cycle.Consolidate(cycle_pb2.ConsolidateRequest())


def test_a_party_or_one_person_can_be_shut_out(world, providers):
    one, other = providers[0].token("one"), providers[0].token("other")
    for name, refused_too in (("person:one", False), ("ECO", True), (CONSOLE, True)):
        shell(ASMON, "identity", "block", name, "--data", world.folder.path)
        assert verdicts_on(world, one) == {"PARTY_BLOCKED"}
        assert (verdicts_on(world, other) == {"PARTY_BLOCKED"}) == refused_too
        world.folder.blocked_file.write_text("")


def signed_in(world, subject, wanted):
    browser = Visitor()
    away = browser.get(f"{world.console_url}/sign-in", params={"next": wanted}, allow_redirects=False)
    assert query_of(away).items() >= {"response_type": "code", "code_challenge_method": "S256"}.items()
    assert {"code_challenge", "state", "nonce"} <= query_of(away).keys()
    return browser, browser.post(away.headers["Location"], {"sub": subject})


@pytest.mark.usefixtures("between_upkeeps")
def test_the_code_flow_leads_to_the_page_that_a_colleague_sent_and_names_the_person(world, providers):
    month = Month(world).load()
    providers[0].enrol("officer", **OFFICER)
    assert "/sign-in?next=" in Visitor().get(f"{world.console_url}/as/SO/periods/{month.name}/").text
    browser, landed = signed_in(world, "officer", f"/as/SO/periods/{month.name}/")
    browser.home = f"{world.console_url}/as/ECO/"
    assert landed.url == f"{browser.home}periods/{month.name}/"
    assert browser.fill(landed.url, "/assess").ok
    assert (month.audit()[0].party, month.audit()[0].person) == ("ECO", "Test Officer (officer)")
    assert signed_in(world, "officer", "https://evil.example/")[1].url == browser.home
    assert Visitor().get(landed.history[-1].url).status_code == 403

    world.folder.blocked_file.write_text("person:officer\n")
    assert "You have been shut out" in browser.page(status=403).text
    world.folder.blocked_file.write_text("")
    browser.fill("", "/sign-out")
    browser.page(status=401)
    providers[0].enrol("stranger", name="Nobody")
    assert "asmon_role" in signed_in(world, "stranger", "")[1].text
    assert Visitor().get(world.link("ECO")).status_code == 404


def test_only_what_listens_on_loopback_takes_a_local_signer_or_links(tmp_path):
    for wrong in ({"listen_address": "[::]:50051"}, {"oidc_issuer": "https://login.example.com"}):
        with pytest.raises(ValidationError, match="only for a service on loopback"):
            ServiceSettings(local_signer_file=tmp_path, **wrong)
    with pytest.raises(ValidationError, match="https"):
        ServiceSettings(oidc_issuer="http://login.example.com")
    with pytest.raises(ValidationError, match="only for a console on loopback"):
        ConsoleSettings(public_url="https://asmon.example.com", cookie_secret="s" * 32, links_dir=tmp_path)
