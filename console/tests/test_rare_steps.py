"""The steps that a usual month does not need, in the console and on the command line. The figures are month.py's."""

import json
import signal
import subprocess
from datetime import date
from pathlib import Path

from services.settlement.tests.test_claims import claim_files
from services.settlement.tests.test_recovery import COSTS, METERING, meter
from tests.support.browsing import Markup
from tests.support.commands import ASMON, shell
from tests.support.flags import flags_of
from tests.support.month import CERTIFICATION, Month, csv, instruction_report
from tests.support.successes import note_command
from tests.support.world import refused


def asmon(world, party, *words):
    return json.loads(shell(ASMON, *words, "--as", party, "--data", world.folder.path, "--json").stdout)


def send(visitor, page, action, files=None, **typed):
    """Send the form that a page offers, and return the page that follows."""
    answer = visitor.fill(page, action, files, **typed)
    assert answer.ok, answer.text[-1500:]
    return answer.text


def test_the_so_disputes_and_reports_and_the_eco_looks_closer(world):
    month = Month(world).load()
    before, period = month.assess(), f"periods/{month.name}/"
    so, eco = world.visitor("SO"), world.visitor("ECO")
    month.furnish()
    breach, sound = (
        so.page(
            f"{period}intervals", params={"resource": name, "reserve": "contingency", "time": f"{month.day}T01:03"}
        ).url
        for name in ("BETA_1", "BETA_2")
    )
    pick = "{}|CONTINGENCY|{ms}|{ms}".format
    end_ms = month.key("BETA_1", "01:05").interval_end_time.ToMilliseconds()
    assert "disputed 1 interval" in send(
        so, breach, "/feedback", view="dispute", comment="It was on", pick=pick("BETA_1", ms=end_ms)
    )
    assert "before the ECO" in send(
        so, sound, "/report", clauses="5.5.3", reason="It was off", pick=pick("BETA_2", ms=end_ms)
    )
    send(eco, f"{period}changes", "/what-if", run_id=before.run_id, rulebook="asmm-1.1")
    assert "BREACH_REPORTED" in [each["action"] for each in asmon(world, "ECO", "cycle", "audit", month.name)]

    flag = flags_of(month, "ALPHA")[0].document_id
    assert asmon(world, "ECO", "notice", "show", flag)["document_id"] == flag
    assert asmon(world, "ECO", "notice", "supersede", flag, "--reason", "In error")["supersedes"] == [flag]
    revision = month.correct_status("BETA_1", "01:00", "ONLINE")
    assert len(asmon(world, "ECO", "assessment", "compare", before.run_id, month.assess().run_id)) == 4
    assert str(revision) in [each["revision"] for each in asmon(world, "SO", "data", "list")]
    assert "is withdrawn" in send(so, f"files/{revision}", "/withdraw", reason="Sent in error")
    assert "asmm-1.1" in [each["name"] for each in asmon(world, "ECO", "rulebook", "list")]
    send(so, "", "/sign-out")
    assert so.get(so.home).url != so.home or so.get(so.home).status_code >= 400


def test_a_provider_changes_its_mind_and_the_eco_admits_late_requests(world):
    month = Month(world).notified()
    alpha, beta = world.visitor("ALPHA"), world.visitor("BETA")
    of_alpha, of_beta = (month.case(provider).case_id for provider in ("ALPHA", "BETA"))
    month.accept("ALPHA")
    assert "taken back" in send(alpha, f"cases/{of_alpha}", "/retract")
    month.file("BETA")
    assert "added to your request" in send(beta, f"cases/{of_beta}", "/amend", grounds="And the log agrees")
    assert "is withdrawn" in send(beta, f"cases/{of_beta}", "/withdraw", reason="We were wrong")
    month.on(2, 20)
    for provider in ("ALPHA", "BETA"):
        with refused("DEADLINE_PASSED"):
            month.file(provider)
    assert "is admitted" in send(world.visitor("ECO"), f"cases/{of_alpha}", "/admit", reason="A typhoon")
    assert asmon(world, "ECO", "case", "admit", of_beta, "--reason", "A typhoon")["state"] == "STATE_REQUESTED"


def test_a_penalty_is_upheld_and_a_period_is_billed(world):
    month = Month(world).notified()
    month.set_penalties(fixed_php="5000")
    month.confirmed("ALPHA", "BETA").documents("SPECIFIED_PENALTY", count=2)
    of_alpha, of_beta = (month.case(provider).case_id for provider in ("ALPHA", "BETA"))
    for resource in ("ALPHA_1", "BETA_1"):
        month.correct_status(resource, "01:00", "ONLINE")
    month.again()
    eco = world.visitor("ECO")
    assert "Stands as it is" in eco.page(f"cases/{of_alpha}").text
    assert "is still PHP" in send(eco, f"cases/{of_alpha}/penalty/preview?view=uphold", "/penalty", reason="It stands")
    assert "Stands as it is" not in eco.page(f"cases/{of_alpha}").text
    (anew,) = asmon(world, "ECO", "penalty", "supersede", of_beta, "--reason", "So", "--preview")["penalties"]
    assert anew["penalty_php"] == "0.00"
    assert asmon(world, "ECO", "penalty", "uphold", of_beta, "--reason", "It stands")["penalty_php"] == "5000.00"

    world.upload(csv(COSTS, [f"{month.day},LUZON,REACTIVE_POWER,1000"]))
    meter(month)
    assert "REACTIVE_POWER" in json.dumps(asmon(world, "SO", "billing", "issue", month.name, "--preview"))
    assert "The billing is issued" in send(world.visitor("SO"), f"periods/{month.name}/billing", "/billing")
    assert "REACTIVE_POWER" in json.dumps(asmon(world, "SO", "billing", "show", month.name))


def test_a_claim_is_filed_decided_and_adjusted(world, tmp_path):
    world.move_to("2024-04-01")
    when = "2024-03-05 10:05:00"
    for text in claim_files(when, "SEC", "").values():
        world.upload(text)
    genco, mo = world.visitor("GENCO"), world.visitor("MO")
    fields = {
        "resource": "GEN",
        "category": "PRICE_CAP",
        "first": when,
        "last": when,
        "rate": "9000",
        "grounds": "Fuel",
    }
    send(genco, "claims/", "/claims/", {"attachments": ("bill.txt", b"A bill")}, **fields)
    (claim,) = (each["claim_id"] for each in asmon(world, "MO", "claim", "list"))
    (document,) = (
        link for link in Markup(mo.page(f"claims/{claim}").text).links if "/documents/" in link and claim in link
    )
    assert mo.page(document).content == b"A bill"
    assert f"Decide {claim}" in mo.page().text and claim not in genco.page().text
    assert claim in mo.page("?csv=claims").text
    deciding = f"claims/{claim}/decide/preview?view=approve&deviation=12&rate="
    assert "Approve a rate above the one claimed" in mo.page(deciding + "9500").text
    assert "is approved" in send(mo, deciding + "5000", "/decide", reason="Shown")
    assert "Decisions on your claims" in genco.page().text
    assert "Adjust the claim" not in mo.page(f"claims/{claim}").text
    assert asmon(world, "GENCO", "claim", "show", claim)["amount_php"] == "4500.00"
    (saved,) = asmon(world, "MO", "claim", "attachments", claim, "--out", tmp_path)["files"]
    assert Path(saved).read_bytes() == b"A bill"

    def meter_loads(port, town):
        world.upload(csv(METERING, [f"{when},PORT,{port},,", f"{when},TOWN,{town},,"]))

    meter_loads(-2, -1)
    assert "now stands at" in send(mo, f"claims/{claim}/adjust/preview", "/adjust", reason="New readings")
    meter_loads(-1, -1)
    adjusting = "claim", "adjust", claim, "--reason", "Newer readings"
    adjusted = asmon(
        world, "MO", *adjusting, "--as-previewed", asmon(world, "MO", *adjusting, "--preview")["preview_token"]
    )
    assert [each["amount_php"] for each in adjusted["recoveries"]] == ["2250.00", "2250.00"]


def test_a_discrepancy_is_rejected(world):
    world.move_to("2024-07-09T09:00")
    world.upload(csv(CERTIFICATION, ["PEAKER,GENCO,LUZON,DIESEL,10,DISPATCHABLE,8,,,2024-01-01"]))
    row = "PEAKER,,2024-07-03 01:00,0,8,DISPATCHABLE RESERVE,"
    world.upload(instruction_report(date(2024, 7, 1), date(2024, 7, 7), [row]))
    asmon(world, "MO", "discrepancy", "publish", "luzon", "2024-07-03")
    assert "2024-07-01" in [each["first_day"] for each in asmon(world, "MO", "discrepancy", "reports")]
    filed = asmon(
        world,
        "GENCO",
        "discrepancy",
        "file",
        "luzon",
        "PEAKER",
        "--wrong-time",
        "2024-07-03T01:00",
        "--grounds",
        "No such call",
    )
    asmon(world, "MO", "discrepancy", "refer", filed["discrepancy_id"])
    rejected = asmon(world, "SO", "discrepancy", "reject", filed["discrepancy_id"], "--reason", "The tape has it")
    assert rejected["state"] not in ("STATE_FILED", "STATE_REFERRED", "STATE_VALID")


def test_a_party_is_let_in_again_and_watches_its_documents(world):
    month = Month(world).load()
    month.assess()
    for verb in ("block", "unblock"):
        shell(ASMON, "identity", verb, "BETA", "--data", world.folder.path)
    command = [ASMON, "notice", "watch", "--as", "BETA", "--data", world.folder.path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watch:
        assert any(f"FLAG-{month.name}" in line for line in watch.stdout)
        watch.send_signal(signal.SIGINT)
    assert watch.returncode == 130
    note_command(command[1:])


def test_a_provider_claims_a_part_of_a_run_and_then_a_whole_group_by_its_name(world):
    month = Month(world).notified()
    beta, case_id = world.visitor("BETA"), month.case("BETA").case_id
    first_ms = month.key("BETA_1", "01:05").interval_end_time.ToMilliseconds()
    whole_group = f"group:BETA_1|CONTINGENCY|{first_ms}|{first_ms}"

    def claimed():
        listed = asmon(world, "BETA", "case", "show", case_id)["intervals"]
        return [each.get("claimed", False) for each in listed]

    def claim(action, **times):
        times = {name: f"{month.day}T{time}" for name, time in times.items()}
        return beta.fill(f"cases/{case_id}", action, pick=whole_group, grounds="It ran", **times)

    too_late = claim("/request", first_end="02:00")
    assert (too_late.status_code, claimed()) == (400, [False] * 4) and "within those times" in too_late.text
    assert claim("/request", first_end="01:10", last_end="01:15").ok
    assert claimed() == [False, True, True, False]
    assert claim("/amend").ok
    assert claimed() == [True] * 4
