"""A reassessment's information, and the steps that correct a document or a record. The figures are month.py's."""

from datetime import date
from pathlib import Path

from console.tests.test_rare_steps import asmon, send
from tests.services.test_dispatch import OFFERS
from tests.support.browsing import Markup
from tests.support.commands import ASMON, shell
from tests.support.flags import flags_of
from tests.support.month import CERTIFICATION, SCHEDULES, Month, csv, instruction_report


def attached(visitor, page):
    """Return the name under which each of a page's attachments downloads."""
    links = (link for link in Markup(visitor.page(page).text).links if "name=" in link)
    return [visitor.page(link).headers["Content-Disposition"].partition("filename=")[2] for link in links]


def test_a_flag_leads_to_its_intervals_and_a_dispute_carries_a_file(world, tmp_path):
    month = Month(world).load()
    month.assess()
    beta, so, eco, period = world.visitor("BETA"), world.visitor("SO"), world.visitor("ECO"), f"periods/{month.name}/"
    assert "Look at the breaches that are flagged" in beta.page().text
    flag = flags_of(month, "BETA")[0].document_id
    opened = send(beta, f"documents/{flag}", "/open")
    (interval,) = (link for link in Markup(opened).links if "/intervals/" in link)
    pick = "BETA_1|CONTINGENCY|{0}|{0}".format(month.key("BETA_1", "01:05").interval_end_time.ToMilliseconds())
    send(beta, interval, "/answer", text="It ran", pick=pick)
    assert beta.page(f"{period}findings").text.count(">Answered<") == 1
    assert "PHP\xa04,000.00" in eco.page(f"{period}plants").text
    assert "is withdrawn by" in send(eco, f"documents/{flag}", "/supersede", reason="In error")

    assert "Consolidate…" not in eco.page(period).text
    seen = asmon(world, "ECO", "cycle", "furnish", month.name, "--preview")
    assert month.cycle().furnished_run_id == ""
    asmon(world, "ECO", "cycle", "furnish", month.name, "--as-previewed", seen["preview_token"])
    send(so, f"{period}feedback", "/feedback", {"attachments": ("tape.txt", b"Tape")}, view="dispute", comment="No")
    assert attached(eco, f"{period}queue") == ["tape.txt"]
    (log := tmp_path / "log.txt").write_text("Log")
    asmon(world, "SO", "cycle", "dispute", month.name, "--resource", "BETA_1", "--reason", "On", "--attach", log)
    asmon(world, "ECO", "cycle", "feedback", month.name, "--out", tmp_path / "out")
    assert sorted(path.read_text() for path in (tmp_path / "out").iterdir()) == ["Log", "Tape"]
    said = shell(ASMON, "cycle", "consolidate", month.name, "--preview", "--as=ECO", "--data", world.folder.path)
    assert "To be withheld" in said.stdout and "that the SO disputes" in said.stderr and not month.cycle().round


def test_information_is_gathered_and_a_report_is_superseded(world, tmp_path):
    month = Month(world).notified()
    beta, so, eco = world.visitor("BETA"), world.visitor("SO"), world.visitor("ECO")
    case = f"cases/{(case_id := month.file('BETA').case_id)}"
    day, twins = f"{month.period.plus(2)}-09", [("attachments", (name, b"Same")) for name in ("a.txt", "b.txt")]
    assert "before the ECO and the provider" in send(so, case, "/comment", twins, text="<b>Our log</b>")
    assert attached(beta, case) == ["a.txt", "b.txt"] and "&lt;b&gt;Our log" in beta.page(case).text
    assert "The reply is due by 9 " in send(eco, case, "/ask", asked_of="ASP", text="Why?", due_day=day)
    assert "Reply to the ECO" in beta.page().text and "Send the reply" not in so.page(case).text
    assert "Your reply is before the ECO" in send(beta, case, "/reply", text="Because")

    asmon(world, "SO", "case", "comment", case_id, "--all", "--text", "More")
    asmon(world, "ECO", "case", "ask", case_id, "so", "--text", "When?", "--by", day)
    asmon(world, "SO", "case", "reply", case_id, "--text", "Then")
    (study := tmp_path / "study.txt").write_text("Study")
    asmon(world, "ECO", "case", "decide", case_id, "stands", "--all", "--reason", "Weighed", "--attach", study)
    assert [each["text"] for each in asmon(world, "BETA", "case", "entries", case_id)][2:] == [
        *("Why?", "Because", "More", "When?", "Then", "Weighed")
    ]
    saved = asmon(world, "BETA", "case", "attachments", case_id, "--out", tmp_path / "out")["files"]
    assert [Path(each).name for each in saved] == ["1-a.txt", "2-b.txt", "3-study.txt"]

    month.report("BETA")
    end_ms = month.key("BETA_1", "01:05").interval_end_time.ToMilliseconds()
    part = f"pick=group:BETA_1|CONTINGENCY|{end_ms}|{end_ms}&first_end={month.day}T01:15&ruling=lifted"
    assert "The new report is issued" in send(eco, f"{case}/supersede?{part}", "/supersede", reason="In error")
    month.settled()
    assert month.standings("BETA_1") == ["CONFIRMED"] * 2 + ["LIFTED"] * 2
    assert "PHP\xa0-1,000.00" in eco.page(f"periods/{month.name}/compare").text
    assert len(asmon(world, "ECO", "cycle", "changes", month.name)) == 2
    coming = asmon(world, "MO", "statement", "issue", month.name, "adjustment", "--preview")["statement"]
    assert coming["change"]["withheld_php"] == "-1000.00"

    page = eco.page(f"periods/{month.name}/")
    action, fields = eco.form(page.url, "/assess")
    assert fields["current_rulebook"] and eco.post(action, fields).ok
    assert "RULEBOOK_CHANGED" in [each.action for each in month.audit()]


def test_a_late_request_is_kept_and_reaches_the_queue(world):
    month = Month(world).notified().on(2, 20)
    case_id, eco = month.case("BETA").case_id, world.visitor("ECO")
    end_ms = month.key("BETA_1", "01:05").interval_end_time.ToMilliseconds()
    pick = f"BETA_1|CONTINGENCY|{end_ms}|{end_ms}"
    assert "kept on file" in send(world.visitor("BETA"), f"cases/{case_id}", "/request", pick=pick, grounds="Typhoon")
    assert "Admit the late request of BETA" in eco.page("?csv=due").text
    assert "Late request ·" in eco.page(f"periods/{month.name}/queue").text


def test_a_discrepancy_goes_from_publication_to_a_revised_report(world):
    world.move_to("2024-07-09T09:00")
    world.upload(csv(CERTIFICATION, ["PEAKER,GENCO,LUZON,DIESEL,10,DISPATCHABLE,8,,,2024-01-01"]))
    row = "PEAKER,,2024-07-03 01:00,0,8,DISPATCHABLE RESERVE,"
    world.upload(instruction_report(date(2024, 7, 1), date(2024, 7, 7), [row]))
    genco, mo, so, page = world.visitor("GENCO"), world.visitor("MO"), world.visitor("SO"), "discrepancies/"
    assert "recorded as published" in send(mo, page, "/publish")
    right = {"time": "2024-07-03T01:30", "from_mw": "0", "to_mw": "8", "category": "DISPATCHABLE RESERVE"}
    wrong = {"grid": "LUZON", "resource": "PEAKER", "wrong_time": "2024-07-03T01:00", "grounds": "The tape"}
    assert "before the MO" in send(genco, page, "/discrepancies/", **wrong, **right)
    assert "is referred" in send(mo, page, "/refer")
    assert "is valid" in send(so, page, "/validate", view="valid", reason="So it is")
    rows = genco.page(f"{page}?first_day=2024-07-03&csv=rows").text
    assert "3 Jul 2024 01:30" in rows and "01:00" not in rows


def test_a_provider_sends_lists_and_withdraws_only_its_own_files(world):
    month = Month(world).load()
    alpha, beta = world.visitor("ALPHA"), world.visitor("BETA")

    def drop(visitor, step, name):
        text = csv("TIME_INTERVAL,RESOURCE_NAME,NOMINATED_MW", [f"{month.day} 01:05,{name},10"])
        return visitor.fill("files/", "/files/", {"files": ("own.csv", text)}, step=step)

    assert "ALPHA_1, which is not registered to you" in drop(beta, "submit", "ALPHA_1").text
    assert "1 of 1 file" in drop(beta, "check", "BETA_1").text
    assert "Stored 1 file" in drop(beta, "submit", "BETA_1").text
    (revision,) = (link for link in Markup(beta.page("files/").text).links if link.rpartition("/")[2].isdigit())
    assert "Nothing has been submitted" in alpha.page("files/").text
    alpha.page(revision.replace("BETA", "ALPHA"), status=404)
    assert "is withdrawn" in send(beta, revision, "/withdraw", reason="In error")


def test_a_statements_lines_and_the_advice_have_pages(world):
    month = Month(world).notified()
    eco, beta, period = world.visitor("ECO"), world.visitor("BETA"), f"periods/{month.name}/"
    lines = beta.page(f"{period}statements/{month.preliminary.statement_id}/lines?day={month.day}&csv=lines").text
    rows = [row.split(",") for row in lines.splitlines()[1:]]
    assert [(row[0], *row[-2:]) for row in rows] == [("BETA_1", "500.00", "500.00")] * 4 + [
        ("BETA_2", "500.00", "0.00")
    ] * 4
    assert "Dispatch on 10 " in eco.page(f"{period}advice/?day={month.day}").text
    assert "No resource was regulating" in eco.page(f"{period}advice/regulation").text
    assert "Updates to the network model" in eco.page(f"{period}advice/network").text
    when = f"{month.day} 01:05"
    world.upload(csv(OFFERS, [f"{when},CLUZ,ALPHA_1,En,1,40,2500"]))
    world.upload(csv(SCHEDULES, [f"{when},CLUZ,ALPHA_1,En,30,2500"]))
    assert "2,500" in eco.page(f"{period}advice/merit-order?grid=LUZON&time={month.day}T01:03").text
