"""Links, forms, headers and what a provider can reach, over plain HTTP."""

import csv
import io
from concurrent.futures import ThreadPoolExecutor

import pytest

from asmon_cli._local_stack.local_console import local_token
from asmon_console._visits.guards import within_a_party
from asmon_kit.party.links import leave_token
from tests.support.browsing import Markup, Visitor
from tests.support.commands import ASMON, shell
from tests.support.month import CERTIFICATION, SCHEDULES, STATUS, Month

HOSTILE = "=cmd()</textarea></script><img src=x onerror=alert(1)>{{ 7 * 7 }}"


@pytest.fixture(scope="module")
def month(world):
    month = Month(world).load()
    month.assess()
    month.answer("ALPHA", attachments=[{"file_name": "ALPHA.txt", "content": b"ALPHA"}])
    month.furnish()
    month.feedback()
    month.consolidate()
    month.on(2, 1).issue("PRELIMINARY")
    month.file(
        "ALPHA", grounds=HOSTILE, attachments=[{"file_name": 'a"\r\n.html', "content": b"<script>ALPHA</script>"}]
    )
    month.documents("REQUEST_FOR_REASSESSMENT", count=1)
    return month


def test_a_link_signs_in_once_expires_and_stays_out_of_the_logs(world):
    link = shell(ASMON, "console", "link", "--as", "eco", "--data", world.folder.path).stdout.strip()
    assert (
        Visitor().get(link, headers={"Sec-Purpose": "prefetch"}).status_code == Visitor().head(link).status_code == 403
    )
    with ThreadPoolExecutor(6) as racers:
        statuses = sorted(racers.map(lambda _: Visitor().get(link).status_code, range(6)))
    assert statuses == [200, 403, 403, 403, 403, 403]
    old = leave_token(world.folder.path / "console/links", local_token(world.folder, "ECO"), life_s=-1)
    assert "has expired" in Visitor().get(f"{world.console_url}/link/{old}").text
    logs = "".join(path.read_text() for path in world.folder.path.glob("*.log"))
    assert "/link/<secret>" in logs and link.rpartition("/")[2] not in logs and "eyJ" not in logs
    for party in ("OPS", "OPERATORS", "compliance"):
        assert (
            "must be MO, SO, ECO"
            in shell(ASMON, "console", "link", "--as", party, "--data", world.folder.path, code=1).stderr
        )


def test_every_answer_forbids_framing_and_outside_code_and_another_host_gets_nothing(world):
    eco = world.visitor("ECO")
    for answer in (eco.page(), eco.page("nowhere", 404), eco.page("/static/console.js"), Visitor().get(eco.home)):
        policy = answer.headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy
    assert eco.page().headers["Cache-Control"] == "no-store"
    assert "ECO" not in eco.page(status=421, headers={"Host": "evil.example"}).text
    assert all(cookie.has_nonstandard_attr("HttpOnly") for cookie in eco.cookies)


@pytest.mark.parametrize(
    "address",
    [
        "https://evil.example/",
        "//evil.example",
        "/\\evil.example",
        "/as/ECO/../../link/x",
        "/as/ECO/%2e%2e/",
        "/as/ECO/\n",
    ],
)
def test_no_return_address_leads_outside(address):
    assert within_a_party(address) == "/"
    assert within_a_party("/as/ECO/periods/2024-09/findings?provider=A_1") == "/periods/2024-09/findings?provider=A_1"


def test_a_form_counts_only_from_this_site_for_its_own_party_and_once(world):
    month = Month(world).load()
    month.assess()
    both = world.visitor("BETA")
    action, fields = both.form(f"periods/{month.name}/intervals/BETA_1/contingency/{month.day}T01:05", "/answer")
    fields |= {
        "text": "Ours",
        "pick": f"BETA_1|CONTINGENCY|{(ms := month.key('BETA_1', '01:05').interval_end_time.ToMilliseconds())}|{ms}",
    }
    both.get(world.link("ALPHA"))
    for refused in (
        both.post(action, fields, headers={"Origin": "http://evil.example"}),
        both.post(action, fields, headers={"Sec-Fetch-Site": "same-site"}),
        both.post(action, fields | {"form_key": ""}),
        both.post(action.replace("/as/BETA/", "/as/ALPHA/"), fields),
        world.visitor("BETA").post(action, fields),
    ):
        assert refused.status_code == 403
    assert Visitor().post(action, fields).status_code == 401
    with ThreadPoolExecutor(4) as clicks:
        assert set(clicks.map(lambda _: both.post(action, fields).status_code, range(4))) == {200}
    assert "has been sent already" in both.post(action, fields | {"text": "Other"}).text
    assert [entry.reason for entry in month.audit() if entry.action == "FLAG_ANSWERED"] == ["Ours"]


def test_a_provider_finds_nothing_of_another_and_no_link_is_a_receipt(world, month):
    def is_near(address):
        return "/intervals/" not in address or "T01:" in address

    beta, eco = world.visitor("BETA"), world.visitor("ECO")
    own = beta.crawl(is_near)
    assert len(own) > 25 and not [address for address, answer in own.items() if answer.status_code >= 500]
    assert any("2,000.00" in answer.text for answer in own.values())
    others = {address: answer for address, answer in eco.crawl(is_near).items() if "/as/ECO/" in address}
    assert sum("ALPHA" in answer.text for answer in others.values()) > 15
    tried = {address: beta.get(address.replace("/as/ECO/", "/as/BETA/")) for address in others}
    tried["search"] = beta.page("search?q=_")
    for address, answer in (own | tried).items():
        # An error may repeat the name that its address gave.
        is_echo = "ALPHA" in address and answer.status_code == 404
        assert is_echo or not ("ALPHA" in answer.text or "12,000.00" in answer.text or "12000.00" in answer.text), (
            address
        )
    assert beta.get(eco.home).status_code == 401
    assert not [
        each for document in month.documents() for each in document.deliveries if each.HasField("download_time")
    ]

    assert "2,000.00" in beta.fill(f"documents/NOB-{month.name}-0002", "/open").text
    (opened,) = (
        each for document in month.documents() for each in document.deliveries if each.HasField("download_time")
    )
    assert opened.download_person == "Tester"


def test_text_stays_text_in_pages_and_csv_and_attachments_only_download(world, month):
    eco = world.visitor("ECO")
    page = eco.page(f"cases/CASE-{month.name}-0001")
    assert "{{ 7 * 7 }}" in page.text and "img" not in Markup(page.text).tags
    (link,) = (link for link in Markup(page.text).links if "/attachments/" in link)
    headers = eco.page(link).headers
    assert headers["Content-Type"] == "application/octet-stream" and headers["Content-Disposition"].startswith(
        "attachment"
    )
    rows = csv.DictReader(io.StringIO(eco.page(f"periods/{month.name}/audit?csv=audit").content.decode("utf-8-sig")))
    assert f"'{HOSTILE}" in [row["Reason"] for row in rows]


def test_any_name_has_an_address(world):
    month, name, owner = Month(world).on(0, 27), "../<B>É%2F?", "A/B_&_CO."
    world.upload(f"{CERTIFICATION}\n{name},{owner},LUZON,HYDRO,60,CONTINGENCY,20,0.2,5,{month.day}\n")
    world.upload(f"{SCHEDULES}\n{month.day} 01:05,CLUZ,{name},Fr,10,1200\n")
    world.upload(f"{STATUS}\n{month.day} 01:00,{name},OFFLINE\n")
    month.assess()
    answers = world.visitor(owner).crawl(lambda address: "/periods/" not in address or month.name in address)
    (evidence,) = (answer for address, answer in answers.items() if address.endswith("T01:05"))
    assert "1,000.00" in evidence.text and "b" not in Markup(evidence.text).tags


def test_a_profile_reaches_no_file_of_the_console(world):
    profile = f'[[files]]\nmatch = "*"\nmapping = "{world.folder.path}/console/cookie-secret"\n'
    files = [
        ("files", ("asmon-source.toml", profile)),
        ("files", ("../output.csv", "Tag,Time,Value\nA,2024-09-10 01:00,1\n")),
    ]
    answer = world.visitor("SO").fill("files/", "/files/", files, step="check")
    assert (answer.status_code, "Drop that file too" in answer.text) == (400, True)


def test_without_scripts_a_failed_form_comes_back_with_its_text(world, month):
    alpha = world.visitor("ALPHA")
    action, fields = alpha.form(f"cases/CASE-{month.name}-0001", "/amend")
    world.kill("compliance")
    failed = alpha.post(action, fields | {"grounds": "More <to> say"})
    world.restart("compliance")
    assert (failed.status_code, "More &lt;to&gt; say</textarea>" in failed.text) == (503, True)
    (kept,) = (own for address, own in Markup(failed.text).forms.items() if address.endswith("/amend"))
    assert kept == fields


def test_a_sign_out_holds_at_every_service_and_names_one_that_could_not_be_told(world, month):
    eco, copy = world.visitor("ECO"), Visitor()
    copy.home, copy.cookies = eco.home, eco.cookies.copy()
    assert "could not be told" not in eco.fill("", "/sign-out").text
    for page in ("", "documents/", "accounts", "ledger.csv"):
        copy.page(page, status=401)
    so = world.visitor("SO")
    action, fields = so.form("", "/sign-out")
    world.kill("settlement")
    left = so.post(action, fields)
    world.restart("settlement")
    assert "but settlement could not be told" in left.text
