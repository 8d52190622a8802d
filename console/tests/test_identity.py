"""People sign in at a real OpenID Connect provider, and each service verifies the token for itself."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from urllib.parse import parse_qs, urlsplit

import grpc
import pytest
from pydantic import ValidationError

from asmon.common.v1 import common_pb2, common_pb2_grpc
from asmon.compliance.v1 import cycle_pb2
from asmon_cli._local_stack.local_console import CONSOLE, local_token
from asmon_cli._local_stack.stack import free_ports
from asmon_console._app import create_app
from asmon_console._visits.sign_ins import SignIns
from asmon_console.settings import ConsoleSettings
from asmon_kit.calling.client import ACCESS_TOKEN_KEY, BESIDE_THE_TOKEN, TOKEN, refusal_of
from asmon_kit.party.client import SERVICES, Client
from asmon_kit.security.access import ACCESS
from asmon_kit.settings import ServiceSettings
from tests.support.browsing import ConsoleWorld, Visitor
from tests.support.commands import ASMON, shell
from tests.support.issuer import CLIENT_SECRET, Issuer, running_issuer, with_node_modules
from tests.support.month import Month
from tests.support.world import refused

OFFICER = {"name": "Test Officer", "asmon_party": "ECO", "asmon_role": "ECO"}


def query_of(redirection):
    return {name: value for name, (value,) in parse_qs(urlsplit(redirection.headers["Location"]).query).items()}


class Deployed(ConsoleWorld):
    """Set up as on a cluster: with an issuer, and without the local signer."""

    issuer = None

    def settings_of(self, service):
        own = {
            "OIDC_ISSUER": self.issuer.url,
            "OIDC_CA_FILE": str(self.issuer.ca_file),
            "OIDC_CLIENT_SECRET": CLIENT_SECRET,
        }
        return super().settings_of(service) | own | {"LOCAL_SIGNER_FILE": "", "LINKS_DIR": ""} | self.settings


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    stack = Deployed(tmp_path_factory.mktemp("stack"))
    url = f"https://localhost:{free_ports(1)[0]}"
    folder = with_node_modules(tmp_path_factory.mktemp("issuer"))
    with running_issuer(folder, url, stack.console_url) as stack.issuer, stack:
        yield stack


def token_of(issuer, subject="officer", **claims):
    return issuer.token(**OFFICER | {"sub": subject} | claims)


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


def test_every_service_takes_the_issuers_token_and_no_other(world, tmp_path):
    own, foreign = world.issuer, Issuer(tmp_path, "https://localhost:1")
    good = token_of(own)
    assert verdicts_on(world, good) == {("ECO", "ROLE_ECO", "Test Officer (officer)")}
    assert verdicts_on(world, token_of(own, exp=int(time.time()) - 1)) == {"TOKEN_EXPIRED"}
    assert verdicts_on(world, token_of(own, exp=int(time.time()) - 3600)) == {"TOKEN_EXPIRED"}
    header, claims, _ = good.split(".")
    for token in (
        token_of(own, aud="another-program"),
        token_of(own, iss=foreign.url),
        token_of(foreign),
        token_of(foreign, iss=own.url),
        local_token(world.folder, "ECO"),
        f"eyJhbGciOiJub25lIn0.{claims}.",
        f"{header}.{claims}.{token_of(own, 'other').split('.')[2]}",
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
def test_a_person_has_one_role_and_never_a_services(world, party, role):
    assert verdicts_on(world, token_of(world.issuer, asmon_party=party, asmon_role=role)) == {"ROLE_NOT_ALLOWED"}


def test_a_token_counts_only_over_the_consoles_certificate_which_reads_nothing_alone(world):
    token = token_of(world.issuer)
    world.folder.authority.issue("BOTH", ["CONSOLE", "ECO"])
    for holder in ("ALPHA", "ECO", "compliance", "BOTH"):
        assert verdicts_on(world, token, holder) == {"TOKEN_NOT_ALLOWED"}
    assert verdicts_on(world, "") == {"ROLE_NOT_ALLOWED"}
    assert [path for path, roles in ACCESS.items() if "CONSOLE" in roles and not path.startswith("/grpc.")] == []
    with bearing(token_of(world.issuer, asmon_party="Alpha", asmon_role=["ASP"])), refused("ROLE_NOT_ALLOWED"):
        world.party(CONSOLE).cycle.Consolidate(cycle_pb2.ConsolidateRequest())


def test_a_party_or_one_person_can_be_shut_out(world):
    one, other = token_of(world.issuer, "one"), token_of(world.issuer, "other")
    for name, refused_too in (("person:one", False), ("ECO", True), (CONSOLE, True)):
        shell(ASMON, "identity", "block", name, "--data", world.folder.path)
        assert verdicts_on(world, one) == {"PARTY_BLOCKED"}
        assert (verdicts_on(world, other) == {"PARTY_BLOCKED"}) == refused_too
        world.folder.blocked_file.write_text("")


def signed_in(world, subject, wanted="", browser=None):
    browser = browser or world.issuer.browser()
    away = browser.get(f"{world.console_url}/sign-in", params={"next": wanted}, allow_redirects=False)
    assert query_of(away).items() >= {"response_type": "code", "code_challenge_method": "S256"}.items()
    assert {"code_challenge", "state", "nonce"} <= query_of(away).keys()
    landed = world.issuer.log_in(browser, away.headers["Location"], subject)
    browser.home = f"{world.console_url}/as/ECO/"
    return browser, landed


def copy_of(browser):
    other = Visitor()
    other.home, other.cookies = browser.home, browser.cookies.copy()
    return other


@pytest.mark.usefixtures("between_upkeeps")
def test_the_code_flow_leads_to_the_page_that_a_colleague_sent_and_names_the_person(world):
    month = Month(world).load()
    world.issuer.enrol("officer", **OFFICER)
    assert "/sign-in?next=" in Visitor().get(f"{world.console_url}/as/SO/periods/{month.name}/").text
    browser, landed = signed_in(world, "officer", f"/as/SO/periods/{month.name}/")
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
    world.issuer.enrol("stranger", name="Nobody")
    assert "asmon_role" in signed_in(world, "stranger", "")[1].text
    assert Visitor().get(world.link("ECO")).status_code == 404


def test_a_sign_in_outlasts_its_tokens_and_requests_that_come_together_share_one_renewal(world):
    world.issuer.enrol("brief", **OFFICER, token_life_s=8)
    browser, _ = signed_in(world, "brief")
    for _ in range(2):
        time.sleep(8.5)
        granted, tabs = world.issuer.count_of("grant.success"), [browser, *(copy_of(browser) for _ in range(5))]
        with ThreadPoolExecutor(len(tabs)) as together:
            assert all("Test Officer (brief)" in page.text for page in together.map(Visitor.page, tabs))
        assert world.issuer.count_of("grant.success") == granted + 1
    world.issuer.enrol("brief", **OFFICER | {"asmon_party": "SO", "asmon_role": "SO"})
    time.sleep(4.5)
    assert "not signed in as that party" in browser.page(status=401).text


def test_a_renewal_that_never_reached_the_browser_is_renewed_in_its_turn(world):
    world.issuer.enrol("hasty", **OFFICER, token_life_s=6)
    browser, _ = signed_in(world, "hasty")
    time.sleep(3.5)
    copy_of(browser).page()
    time.sleep(6.5)
    browser.page()


def test_a_sign_in_that_the_issuer_will_not_renew_ends_with_its_token(world):
    world.issuer.enrol("leaver", **OFFICER, token_life_s=6)
    browser, _ = signed_in(world, "leaver")
    del world.issuer.accounts["leaver"]
    world.issuer.enrol("officer", **OFFICER)
    time.sleep(6.5)
    assert "Your sign-in has expired" in browser.page(status=401).text
    assert "The renewal of a sign-in failed: OAuthError: invalid_grant" in log_of(world, "console")


def test_user_info_counts_only_for_the_person_whom_the_token_names(world):
    """The issuer's ID tokens hold no party, role or name."""
    world.issuer.enrol("officer", **OFFICER)
    browser, _ = signed_in(world, "officer")
    stated = {name.lower(): value for name, value in world.settings_of("console").items() if value}
    settings = ConsoleSettings(
        **{name: value for name, value in stated.items() if name in ConsoleSettings.model_fields}
    )
    cookies = "; ".join(f"{each.name}={each.value}" for each in browser.cookies)
    with create_app(settings).test_request_context(headers={"Cookie": cookies}):
        sign_in = SignIns(settings).of("ECO")
    assert verdicts_on(world, sign_in.token) == {"ROLE_NOT_ALLOWED"}
    outside = BESIDE_THE_TOKEN.set(sign_in.beside_the_token)
    try:
        assert verdicts_on(world, sign_in.token) == {("ECO", "ROLE_ECO", "Test Officer (officer)")}
        assert verdicts_on(world, world.issuer.token(sub="another")) == {"BAD_TOKEN"}
        signed = world.issuer.token(sub="officer", asmon_party="ALPHA", asmon_role="ASP")
        assert verdicts_on(world, signed) == {("ALPHA", "ROLE_ASP", "Test Officer (officer)")}
        BESIDE_THE_TOKEN.set(((ACCESS_TOKEN_KEY, "made-up"),))
        assert verdicts_on(world, sign_in.token) == {"TOKEN_EXPIRED"}
        assert verdicts_on(world, signed) == {("ALPHA", "ROLE_ASP", "officer")}
    finally:
        BESIDE_THE_TOKEN.reset(outside)


def test_signing_out_ends_every_copy_and_a_form_can_be_sent_after_signing_in_again(world):
    month = Month(world).load()
    world.issuer.enrol("officer", **OFFICER)
    browser, _ = signed_in(world, "officer")
    copy, revoked = copy_of(browser), world.issuer.count_of("grant.revoked")
    action, fields = browser.form(f"periods/{month.name}/", "/assess")
    copy.page()
    browser.fill("", "/sign-out")
    assert "You have signed out" in copy.page(status=401).text
    assert copy.post(action, fields).status_code == 401
    assert world.issuer.count_of("grant.revoked") == revoked + 1
    assert "Sign in again in a new tab" in browser.post(action, fields).text
    signed_in(world, "officer", browser=browser)
    assert browser.post(action, fields).ok
    copy.page(status=401)
    (copy := copy_of(browser)).page()
    signed_in(world, "officer", browser=browser)[0].page()
    copy.page(status=401)


def log_of(world, name):
    return (world.folder.path / f"{name}.log").read_text()


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"OIDC_CA_FILE": ""}, "Name its authority in ASMON_OIDC_CA_FILE"),
        ({"OIDC_CLIENT_SECRET": "another"}, "invalid_client"),
    ],
)
def test_the_log_gives_the_cause_of_a_wrong_set_up(world, wrong, cause):
    def restart_with(settings):
        world.settings = settings
        world.kill("console")
        world.spawn("console")
        world.await_port("console", world.console_url)

    world.issuer.enrol("officer", **OFFICER)
    restart_with(wrong)
    try:
        assert not world.issuer.log_in(world.issuer.browser(), f"{world.console_url}/sign-in", "officer").ok
        assert cause in log_of(world, "console")
    finally:
        restart_with({})


def test_only_what_listens_on_loopback_takes_a_local_signer_or_links(tmp_path):
    for wrong in ({"listen_address": "[::]:50051"}, {"oidc_issuer": "https://login.example.com"}):
        with pytest.raises(ValidationError, match="only for a service on loopback"):
            ServiceSettings(local_signer_file=tmp_path, **wrong)
    with pytest.raises(ValidationError, match="https"):
        ServiceSettings(oidc_issuer="http://login.example.com")
    with pytest.raises(ValidationError, match="only for a console on loopback"):
        ConsoleSettings(public_url="https://asmon.example.com", cookie_secret="s" * 32, links_dir=tmp_path)
