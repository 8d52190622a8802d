import csv
import hashlib
import io

import pypdf
import pytest
import sqlalchemy as sa

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_cli._output.terminal import field_text
from asmon_cli._transfers import documents
from asmon_kit.party.client import new_id
from tests.support.month import ALL, SCHEDULES, Month
from tests.support.world import World, refused

SCHEDULE = settlement_pb2.PenaltySchedule(
    name="Made up",
    illustrative=True,
    tiers=[{"min_breach_count": 1, "reprimand": True}, {"min_breach_count": 3, "withheld_multiple": "0.25"}],
)


def amounts(message):
    return message.gross_php, message.paid_php, message.withheld_php


def pages(client, document, folder):
    pdf = documents.download(client, document, folder)[0]
    return [" ".join(page.extract_text().split()) for page in pypdf.PdfReader(pdf).pages]


def test_a_whole_cycle_with_a_claim_won_in_part(world, tmp_path):
    month = Month(world).load()
    month.assess()
    assert len(month.documents("BREACH_FLAG", "SO", 2)) == 2
    assert month.decide(month.pick("ALPHA_2", "01:05"), "BREACH") == month.decide(ALL) == 1
    month.furnish()
    month.feedback()
    month.consolidate(pay_undecided=False)
    preliminary = month.on(2, 1).issue("PRELIMINARY")
    assert amounts(preliminary.amounts) == ("12000.00", "7000.00", "5000.00")
    assert list(preliminary.days_without_bcq) == [month.day]

    (notice,) = month.documents("NOTICE_OF_BREACH", "ALPHA")
    folded = month.content(notice).breaches
    assert [(entry.resource_name, entry.interval_count, entry.withheld_php) for entry in folded.ranges] == [
        ("ALPHA_1", 2, "2000.00"),
        ("ALPHA_2", 1, "1000.00"),
    ]
    assert "Amount not paid PHP 3,000.00" in pages(world.party("ALPHA"), notice, tmp_path)[0]
    annex = list(csv.DictReader(io.StringIO((tmp_path / f"{notice.document_id}.csv").read_text())))
    assert [(row["TIME_INTERVAL"][11:16], row["WITHHELD_PHP"]) for row in annex] == [
        ("01:05", "1000.00"),
        ("01:10", "1000.00"),
        ("01:05", "1000.00"),
    ]

    month.accept("ALPHA")
    grounds = '#read("/x") *bold* $x$ <b>\n=cmd()'
    case = month.file(
        "BETA",
        month.pick("BETA_1", "01:05", "01:10"),
        grounds,
        attachments=[{"file_name": "log.txt", "content": b"log"}],
    )
    request = pb.GetAttachmentRequest(case_id=case.case_id, sha256=hashlib.sha256(b"log").hexdigest())
    assert month.so.cases.GetAttachment(request).attachment.content == b"log"
    month.rule("BETA", "LIFTED", month.pick("BETA_1", "01:05"))
    with refused("OUT_OF_ORDER", "decide each of its intervals"):
        month.report("BETA")
    with refused("NOTHING_SELECTED", "01:15"):
        month.rule("BETA", "LIFTED", month.pick("BETA_1", "01:15"))
    month.rule("BETA", "STANDS")
    for provider in ("ALPHA", "BETA"):
        month.report(provider)
    confirmations = sorted(month.documents("CONFIRMATION_OF_BREACH", count=2), key=lambda document: document.provider)
    assert [month.content(document).breaches.withheld_php for document in confirmations] == ["3000.00", "1500.00"]
    (adjusting,) = month.documents("RESERVE_AMOUNT_ADJUSTMENT", count=1)
    assert "PHP" not in pages(month.mo, adjusting, tmp_path)[0]
    (report,) = month.documents("ASSESSMENT_REPORT", "BETA")
    assert " ".join(grounds.split()) in pages(month.eco, report, tmp_path)[0]

    waiting = month.eco.settlement.ListPenalties(
        settlement_pb2.ListPenaltiesRequest(billing_period=month.name)
    ).penalties
    assert ["No penalty schedule" in penalty.waiting_reason for penalty in waiting] == [True, True]
    assert sum("penalty schedule" in deadline.step for deadline in month.due("ECO")) == 2
    month.eco.settlement.SetPenaltySchedule(
        settlement_pb2.SetPenaltyScheduleRequest(request_id=new_id(), schedule=SCHEDULE)
    )
    (penalty,) = month.documents("SPECIFIED_PENALTY", "BETA", 1)
    assert month.content(penalty).penalty.penalty_php == "375.00"
    assert all("ILLUSTRATIVE" in page for page in pages(month.eco, penalty, tmp_path))

    with refused("OUT_OF_ORDER", "adjustment statement must come first"):
        month.issue_now("FINAL")
    adjustment = month.issue("ADJUSTMENT")
    assert (amounts(adjustment.change), adjustment.previous_statement_id) == (
        ("0.00", "500.00", "-500.00"),
        preliminary.statement_id,
    )
    assert amounts(month.issue("FINAL").amounts) == ("12000.00", "7500.00", "4500.00")
    assert month.cycle().state == pb.Cycle.STATE_CLOSED

    month.documents("SPECIFIED_PENALTY", count=2)
    recipients = {
        field_text(d, "kind"): (field_text(d, "issuer"), field_text(d, "deliveries.recipient"))
        for d in month.documents()
    }
    assert recipients == {
        "BREACH_FLAG": ("ECO", "ASP, SO"),
        **dict.fromkeys(
            ("PRELIMINARY_STATEMENT", "NOTICE_OF_BREACH", "ADJUSTMENT_STATEMENT", "FINAL_STATEMENT"),
            ("MO", "ASP, ECO, SO"),
        ),
        **dict.fromkeys(("ASSESSMENT_REPORT", "CONFIRMATION_OF_BREACH"), ("ECO", "ASP, MO, SO")),
        "SPECIFIED_PENALTY": ("ECO", "ASP"),
        "RESERVE_AMOUNT_ADJUSTMENT": ("ECO", "ASP, MO"),
        "RESULTS": ("ECO", "SO"),
        "CONSOLIDATED_REPORT": ("ECO", "MO"),
        "CONSOLIDATED_NOTICE_OF_BREACH": ("MO", "ECO, SO"),
        "REQUEST_FOR_REASSESSMENT": ("ASP", "ECO, MO, SO"),
    }
    assert not month.documents("SPECIFIED_PENALTY", "MO")
    own = [(entry.action, entry.party, entry.reason) for entry in month.audit(case_id=case.case_id) if entry.case_id]
    assert own == [
        ("CASE_OPENED", "ECO", ""),
        ("NOTICE_SERVED", "asmon", ""),
        ("REQUEST_FILED", "BETA", grounds),
        ("BREACH_LIFTED", "ECO", "Weighed"),
        ("BREACH_STANDS", "ECO", "Weighed"),
        ("REPORT_ISSUED", "ECO", ""),
        ("PENALTY_ISSUED", "asmon", "It follows from the case's report"),
    ]


@pytest.mark.parametrize(
    ("service", "table"),
    [
        ("compliance", "audit"),
        ("compliance", "round"),
        ("settlement", "statement"),
        ("notices", "document"),
        ("ingest", "block"),
    ],
)
def test_the_database_itself_refuses_to_change_history(world, service, table):
    column = "name" if table == "block" else "billing_period"
    with world.sql(service) as connection:
        if not connection.exec_driver_sql(f"SELECT count(*) FROM {table}").scalar():
            Month(world).notified()
    for statement in (f"DELETE FROM {table}", f"UPDATE {table} SET {column} = ''"):
        with pytest.raises(sa.exc.DBAPIError, match="append-only"), world.sql(service) as connection:
            connection.exec_driver_sql(statement)


def test_august_2024_has_the_manuals_dates(world):
    cycle = Month(world, "2024-08").cycle()
    dates = [field_text(cycle, f"{step}_due_time") for step in ("results", "consolidation", "report")]
    assert dates == ["2024-09-19 24:00", "2024-09-25 24:00", "2024-10-30 24:00"]


def test_a_step_out_of_order_says_what_must_come_first(world):
    month = Month(world).load(silent=["BETA_2"])
    with refused("OUT_OF_ORDER", "must first be assessed"):
        month.furnish()
    month.on(0, 20).assess()
    with refused("OUT_OF_ORDER", "must first end"):
        month.furnish()
    with refused("OUT_OF_ORDER", "whole period must first be assessed"):
        month.on(0, 27).furnish()
    month.assess()
    for step in (month.feedback, month.consolidate):
        with refused("OUT_OF_ORDER", "must first furnish"):
            step()
    with refused("BAD_FIELD", "reason is required"):
        month.decide(ALL, reason=" ")
    month.furnish()
    with refused("OUT_OF_ORDER", "feedback must come first"):
        month.consolidate()
    with refused("OUT_OF_ORDER", "must first consolidate"):
        month.issue_now("PRELIMINARY")
    month.feedback()
    with refused("UNDECIDED_INTERVALS", "2 undecided REVIEW and 4 NO_DATA", f"BETA_2 {month.day}"):
        month.consolidate(pay_undecided=False)
    month.correct_status("BETA_1", "01:15", "ONLINE")
    with refused("OUT_OF_ORDER", "assessed again"):
        month.consolidate()
    month.assess()
    with refused("OUT_OF_ORDER", "furnish them again"):
        month.consolidate()
    month.furnish()
    month.feedback()
    assert month.consolidate().breach_count == 5
    with refused("OUT_OF_ORDER", "must first serve"):
        month.file("BETA")
    month.issue("PRELIMINARY")
    with refused("OUT_OF_ORDER", "never changes"):
        month.issue_now("PRELIMINARY")
    with refused("OUT_OF_ORDER", "time to file must pass"):
        month.report("BETA")
    with refused("OUT_OF_ORDER", "report on every case"):
        month.issue_now("FINAL")


def test_the_so_can_dispute_a_breach_and_a_late_step_goes_through_as_late(world):
    month = Month(world).load()
    month.assess()
    disputed = month.pick("BETA_1", "01:20")
    with refused("NOTHING_SELECTED"):
        month.decide(disputed)
    assert [field_text(deadline, "overdue") for deadline in month.on(1, 21).due("ECO")] == ["yes", "", ""]
    month.furnish()
    assert [deadline.step for deadline in month.due("SO")] == ["Confirm or dispute the results"]
    month.on(1, 26).feedback(False, selection=disputed, comment="We opened the line")
    assert (
        month.eco.cycle.ListFeedback(pb.ListFeedbackRequest(billing_period=month.name)).feedback[0].comment
        == "We opened the line"
    )
    month.decide(disputed)
    assert month.consolidate().breach_count == 5
    assert [entry.action for entry in month.audit() if entry.late] == [
        "RESULTS_FURNISHED",
        "FEEDBACK_DISPUTED",
        "CONSOLIDATED",
    ]


def test_ten_days_run_from_receipt_of_both_and_a_late_request_can_be_admitted(world):
    month = Month(world).notified()
    for document in month.documents(party="ALPHA"):
        world.party("ALPHA").notices.AcknowledgeDocument(
            notices_pb2.AcknowledgeDocumentRequest(request_id=new_id(), document_id=document.document_id)
        )
    (notice,) = month.documents("NOTICE_OF_BREACH", "BETA")
    list(
        world.party("BETA").notices.DownloadDocument(
            notices_pb2.DownloadDocumentRequest(document_id=notice.document_id)
        )
    )
    later = month.period.plus(2)
    assert [field_text(deadline, "due_time") for party in ("ALPHA", "BETA") for deadline in month.due(party)] == [
        f"{later}-11 24:00",
        f"{later}-12 24:00",
    ]
    month.on(2, 12, "00:00")
    with refused("DEADLINE_PASSED", f"24:00 on 11 {later.title}"):
        month.file("ALPHA")
    assert field_text(month.on(2, 12, "23:59:59").file("BETA"), "decision_due_time") == f"{later}-27 24:00"
    with refused("OUT_OF_ORDER", "must first admit it"):
        month.rule("ALPHA", "LIFTED")
    month.admit("ALPHA")
    month.rule("ALPHA", "LIFTED")
    month.report("ALPHA")
    assert month.issue("ADJUSTMENT").change.paid_php == "2000.00"
    assert not month.documents("CONFIRMATION_OF_BREACH")


def test_after_consolidation_money_moves_only_by_adjustment_and_a_new_breach_gets_its_own_notice(world):
    month = Month(world).notified()
    first_case = month.case("BETA")
    month.file("ALPHA")
    month.rule("ALPHA", "LIFTED")
    month.report("ALPHA")
    with refused("OUT_OF_ORDER", "Nothing has changed"):
        month.consolidate()
    month.correct_status("BETA_1", "01:10", "ONLINE")
    month.correct_status("BETA_2", "01:15", "OFFLINE")
    month.assess()
    month.documents("RESERVE_AMOUNT_ADJUSTMENT", count=1)
    assert month.issue("ADJUSTMENT").amounts.withheld_php == "2000.00"
    assert month.on(2, 8).consolidate().cycle.round == 2
    # BETA_1 loses two breaches and BETA_2 gains one. ALPHA's stay lifted.
    adjustment = month.issue("ADJUSTMENT")
    assert (adjustment.amounts.withheld_php, adjustment.change.paid_php) == ("1500.00", "500.00")
    new_case = month.case("BETA")
    assert (new_case.round, new_case.interval_count, field_text(new_case, "request_due_time")) == (
        2,
        1,
        f"{month.period.plus(2)}-19 24:00",
    )
    assert [month.content(notice).breaches.withheld_php for notice in month.documents("NOTICE_OF_BREACH", "BETA")] == [
        "2000.00",
        "500.00",
    ]
    month.on(2, 15).report("BETA", case_id=first_case.case_id)
    (confirmation,) = month.documents("CONFIRMATION_OF_BREACH", count=1)
    assert month.content(confirmation).breaches.withheld_php == "1000.00"


def test_a_watch_resumes_and_no_notice_is_lost_or_doubled_while_services_are_down(world):
    month = Month(world).load()
    month.assess()
    (flag,) = month.documents("BREACH_FLAG", "BETA", 1)
    month.furnish()
    month.feedback()
    world.kill("notices")
    month.consolidate()
    world.kill("settlement")
    world.restart("settlement")
    month.await_turn("PRELIMINARY")
    month.issue_now("PRELIMINARY")
    world.kill("settlement")
    world.restart("notices")
    world.restart("settlement")
    watch = world.party("BETA").notices.WatchDocuments(
        notices_pb2.WatchDocumentsRequest(resume_token=flag.document_id), timeout=60
    )
    assert [next(watch).resume_token for _ in range(2)] == [f"PSS-{month.name}-0002", f"NOB-{month.name}-0002"]
    assert len(month.documents("NOTICE_OF_BREACH")) == len(month.documents("PRELIMINARY_STATEMENT")) == 2


def test_consolidation_waits_for_every_price_and_for_the_so_to_see_a_new_breach(world):
    month = Month(world).load()
    world.upload(f"{SCHEDULES}\n{month.day} 01:05,CLUZ,ALPHA_1,Fr,10,")
    month.assess()
    month.furnish()
    month.feedback()
    with refused("MISSING_PRICE", f"ALPHA_1 at {month.day} 01:05"):
        month.consolidate()
    world.upload(f"{SCHEDULES}\n{month.day} 01:05,CLUZ,ALPHA_1,Fr,10,1200")
    month.assess()
    month.decide(month.pick("ALPHA_2", "01:05"), "BREACH")
    with refused("OUT_OF_ORDER", "furnish them again"):
        month.consolidate()
    month.furnish()
    month.feedback()
    month.consolidate()
    assert month.issue("PRELIMINARY").amounts.withheld_php == "5000.00"


def test_a_confirmed_breach_that_is_corrected_away_leaves_a_waiting_penalty_and_returns_with_a_new_notice(tmp_path):
    with World(tmp_path) as world:
        month = Month(world).notified()
        for provider in ("ALPHA", "BETA"):
            month.accept(provider)
        month.report("BETA")
        month.documents("CONFIRMATION_OF_BREACH", count=1)
        month.correct_status("BETA_1", "01:10", "ONLINE")
        month.assess()
        month.consolidate()
        with refused("OUT_OF_ORDER", "new round's statement"):
            month.report("ALPHA")
        assert month.issue("ADJUSTMENT").change.paid_php == "1000.00"
        (waiting,) = month.eco.settlement.ListPenalties(settlement_pb2.ListPenaltiesRequest()).penalties
        assert (waiting.breach_count, waiting.withheld_php) == (2, "1000.00")
        month.correct_status("BETA_1", "01:10", "OFFLINE")
        month.assess()
        month.consolidate()
        assert (month.case("BETA").round, month.case("BETA").interval_count) == (3, 2)
