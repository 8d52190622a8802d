"""A month with mistakes, lived on the command line. Its figures are those of tests/support/month.py."""

import time

import pypdf
import pytest

from tests.support.commands import ASMON, csv_rows, shell
from tests.support.month import STATUS, Month, csv

pytestmark = pytest.mark.extended


@pytest.fixture
def asmon(world, tmp_path):
    def run(party, *arguments, code=0):
        done = shell(ASMON, *arguments, "--as", party, "--data", world.folder.path, cwd=tmp_path, code=code)
        print("$ asmon", *arguments, "\n" + done.stdout + done.stderr)
        return " ".join((done.stdout + done.stderr).split())

    return run


def test_each_party_is_heard_and_each_mistake_is_undone(world, asmon, tmp_path):
    month = Month(world).load()
    period, day = month.name, month.day
    month.assess()
    month.set_penalties(fixed_php="5000")
    (tmp_path / "log.txt").write_text("log")

    def at(resource, time):
        return "--resource", resource, "--reserve", "contingency", "--at", f"{day}T{time}"

    assert "BETTA is not MO, SO or ECO" in asmon("BETTA", "case", "list")
    asmon("BETA", "cycle", "answer", period, *at("BETA_1", "01:05"), "--reason", "It ran", "--attach", "log.txt")
    assert "It ran" in asmon("ECO", "cycle", "answers", period, "--out", "answers")
    assert [path.read_text() for path in (tmp_path / "answers").iterdir()] == ["log"]
    asmon("ECO", "cycle", "decide", period, "compliant", "--answered", "--reason", "So it did")
    hint = asmon("ECO", "cycle", "decide", period, "breach", "--answered", "--reason", "No", code=1)
    assert "has been decided" in hint and "--at" in hint
    asmon("SO", "cycle", "report-breach", period, *at("BETA_2", "01:05"), "--clause", "5.6.3", "--reason", "Seen")
    asmon("ECO", "cycle", "decide", period, "breach", *at("BETA_2", "01:05"), "--reason", "The SO saw it")
    assert asmon("SO", "verdict", "list", period, "--standing", "breach").count("FLAGGED") == 6
    month.furnish()
    disputed = asmon("SO", "cycle", "dispute", period, *at("BETA_1", "01:10"), "--reason", "It may have run")
    assert disputed.endswith("You have disputed the intervals chosen.")
    asmon("SO", "cycle", "confirm", period, *at("BETA_1", "01:10"))
    assert asmon("SO", "cycle", "confirm", period).endswith("You have confirmed the results as a whole.")
    assert "[" not in asmon("ECO", "cycle", "consolidate", period, "--pay-undecided", "--reason", "Go ahead")
    month.on(2, 1)
    assert "4,000.00" in asmon("MO", "statement", "issue", period, "preliminary")

    started = time.monotonic()
    assert "must first issue its report" in asmon("MO", "statement", "issue", period, "final", code=1)
    assert time.monotonic() - started < 14, "it waited as if for a handover"

    case = month.case("BETA").case_id
    asmon("BETA", "case", "accept", case)
    asmon("BETA", "case", "retract", case)
    asmon("BETA", "case", "request", case, *at("BETA_1", "01:10"), "--grounds", "It ran")
    asmon("BETA", "case", "amend", case, "--attach", "log.txt")
    asmon("BETA", "case", "withdraw", case)
    month.confirmed("BETA")
    superseded = asmon(
        "ECO", "case", "supersede", case, "--ruling", "lifted", *at("BETA_2", "01:05"), "--reason", "Another plant"
    )
    assert superseded.endswith("The report is superseded. Intervals lifted: 1 of 4.")
    assert "-500.00" in asmon("MO", "statement", "issue", period, "adjustment")
    assert "Supersede or uphold" in asmon("ECO", "cycle", "due")
    asmon("ECO", "penalty", "supersede", case, "--reason", "One breach fewer")
    assert "The ECO lifted it: Another plant" in asmon(
        "BETA", "verdict", "explain", period, "BETA_2", "contingency", f"{day}T01:05"
    )
    asmon("BETA", "assessment", "report", period, "--standing", "repaid", "--out", "ours")
    (row,) = csv_rows(tmp_path / "ours/verdicts.csv")
    assert [row[name] for name in ("COMPUTED_VERDICT", "STANDING", "NET_WITHHELD_PHP", "REPAID_PHP")] == [
        "COMPLIANT",
        "REPAID",
        "0.00",
        "500.00",
    ]

    false_row = month.correct_status("BETA_2", "01:10", "OFFLINE")
    month.assess()
    assert "Consolidate again" in asmon("ECO", "cycle", "due")
    asmon("OPERATORS", "data", "withdraw", false_row, "--reason", "Another plant's")
    month.assess()
    assert "Consolidate again" not in asmon("ECO", "cycle", "due")


def test_a_provider_whose_breaches_are_replaced_away_is_told_of_no_notice(world, asmon, tmp_path):
    month = Month(world).load()
    (tmp_path / "right.csv").write_text(csv(STATUS, [f"{month.day} 00:30:00,BETA_1,ONLINE"]))
    asmon("SO", "data", "submit", "right.csv", "--replace", "--covers", month.day)
    month.assess()
    month.furnish()
    month.feedback()
    month.consolidate()
    assert month.issue("PRELIMINARY").amounts.withheld_php == "2000.00"
    (statement,) = month.documents("PRELIMINARY_STATEMENT", "BETA")
    asmon("BETA", "notice", "download", statement.document_id, "--out", ".")
    (page,) = pypdf.PdfReader(tmp_path / f"{statement.document_id}.pdf").pages
    assert "Notice of Breach" not in " ".join(page.extract_text().split())
