"""A program written against release 1.1.0's Python names. It reads and changes that release's stored period.

It prints what each call gives, so that the release's own code and a later one can be held against each other.
Its arguments are a running stack's folder, and a folder with its own copies of the databases.
"""

import dataclasses
import json
import sys
from collections.abc import Iterable
from contextlib import contextmanager
from datetime import date
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace

from google.protobuf.json_format import MessageToDict
from google.protobuf.message import Message
from sqlmodel import Session

import asmon_compliance
import asmon_settlement
from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.settlement.v1.settlement_pb2_grpc import FindingsServiceStub
from asmon_compliance.assessment import findings, runs
from asmon_compliance.cycle import cases, consolidation, hearing, history, records, reporting, review, seen
from asmon_compliance.overview import charges, days, previews, summaries
from asmon_compliance.platform import Platform
from asmon_compliance.rules import rulebook
from asmon_kit.database import Database
from asmon_kit.identity import CALLER, read_certificate
from asmon_kit.market_time import BillingPeriod, parse_time
from asmon_kit.party.client import Client
from asmon_kit.stored_data import StoredData
from asmon_kit.wire import Key
from asmon_notices import intervals
from asmon_settlement import book, penalties, statements, storage

PERIOD, DAY = "2024-09", date(2024, 9, 10)
ALL = pb.Selection(all=True)
STACK, OWN = map(Path, sys.argv[1:3])
PRINTED = {}


def plain(value):
    if isinstance(value, Message):
        return MessageToDict(value)
    if dataclasses.is_dataclass(value):
        return plain(vars(value))
    if isinstance(value, Decimal):
        return str(value.normalize())
    if isinstance(value, dict):
        return {str(plain(key)): plain(each) for key, each in value.items()}
    if isinstance(value, set | frozenset):
        return sorted(map(plain, value), key=str)
    if isinstance(value, str | int | float | None):
        return value
    return list(map(plain, value)) if isinstance(value, Iterable) else str(value)


def note(**values):
    assert PRINTED.keys().isdisjoint(values)
    PRINTED.update(plain(values))


def database_of(package, name):
    database = Database(f"sqlite:///{OWN}/{name}.sqlite", Path(package.__file__).with_name("migrations"))
    database.migrate()
    return database


def client_of(service):
    return Client(json.loads((STACK / "addresses.json").read_text()), STACK / "tls" / service)


def platform_of_compliance():
    client = client_of("COMPLIANCE")
    return Platform(
        database=database_of(asmon_compliance, "compliance"),
        clock=lambda: parse_time("2024-11-02T09:00"),
        jobs=SimpleNamespace(enqueue=lambda *_, **__: None),
        official_editions=rulebook.by_date(),
        data=client.data,
        submissions=client.submissions,
        discrepancies=client.discrepancies,
        settlement=client.settlement,
        findings=FindingsServiceStub(client.connections["settlement"].channel),
        notices=client.notices,
    )


@contextmanager
def acting(platform):
    """Give an act and BETA's case, in one transaction."""
    with Session(platform.database.engine) as session, session.begin():
        act = records.Act.now(platform, session, BillingPeriod.parse(PERIOD), "ECO")
        yield act, records.find_case(session, records.cases_of(session, PERIOD)[-1].case_id)


def pick(resource, time):
    return pb.Selection(keys=[Key(resource, "CONTINGENCY", parse_time(f"{DAY}T{time}")).message()])


def rows_of(found):
    return {key: [row[name] for name in ("provider", "outcome", "clauses", "decision")] for key, row in found.items()}


def read_the_period(platform):
    with acting(platform) as (act, case):
        session, cycle = act.session, act.cycle()
        run, past = runs.find_run(session, cycle.run_id), history.history_of(session, PERIOD)
        found, overview = history.findings_by_key(session, run), charges.overview_of(platform, session, cycle, ())
        note(
            cases=[(each, records.intervals_of(session, each)) for each in records.cases_of(session, PERIOD)],
            frozen=records.frozen_findings(session, PERIOD, 1),
            findings=findings.findings_of(session, run, act.period),
            found=rows_of(history.with_reported(session, run, found)),
            found_by_the_overview=rows_of(days.findings_in(session, run)),
            verdicts=rows_of(history.verdicts_on(session, run, history.units_of(found))),
            digest=[review.results_digest(found), cycle.furnished_digest],
            history=[past.intervals, set(past.charges), past.recalling(1).intervals],
            holding=[reporting.holding_in(past, case), reporting.awaits_ruling(past, case), records.state_of(case)],
            said=[history.feedback_of(session, PERIOD), hearing.answers_of(session, PERIOD)],
            open_findings=rows_of(hearing.open_findings(act)),
            standings=overview.charges,
            days=overview.days,
            amounts=[[overview.amounts[DAY].of(key) for key in found], overview.amounts[DAY].by_resource],
            groups=summaries.groups_in(overview),
            plants=[summaries.plants_in(overview, provider) for provider in (None, "BETA")],
        )


def contest(platform):
    with acting(platform) as (act, case):

        def saved():
            records.save_case(act.session, case)
            return [case, records.intervals_of(act.session, case)]

        def overview():
            return charges.overview_of(platform, act.session, act.cycle(), ())

        log = pb.Attachment(file_name="log.txt", content=b"A log")
        request = pb.FileRequestRequest(selection=pick("BETA_1", "01:05"), grounds="It ran", attachments=[log])
        cases.file_request(act, case, request, platform.jobs)
        note(filed=saved())
        cases.admit_request(act, case, "A typhoon")
        more = pb.AmendRequestRequest(selection=pick("BETA_1", "01:10"), grounds="And then")
        cases.amend_request(act, case, more, platform.jobs)
        note(amended=saved())
        lift = pb.DecideRequestRequest(selection=pick("BETA_1", "01:05"), ruling="RULING_LIFTED", reason="It did")
        note(rulings=cases.rulings_after(act, case, lift), ruling=previews.ruling(act, case, lift, overview()))
        seen.require_as_previewed(act, seen.preview_token(act, case), case)
        cases.decide_request(act, case, lift)
        cases.decide_request(act, case, pb.DecideRequestRequest(selection=ALL, ruling="RULING_STANDS", reason="No"))
        note(decided=saved())
        note(report=previews.report(act, platform, records.find_case(act.session, case.case_id), overview()))
        reporting.issue_report(act, case, platform.jobs)
        note(reported=saved())
        anew = pb.SupersedeReportRequest(selection=pick("BETA_1", "01:10"), ruling="RULING_LIFTED", reason="An error")
        reporting.supersede_report(act, case, platform.jobs, anew)
        note(superseded=saved())


def change_its_mind(platform):
    with acting(platform) as (act, case):
        request = pb.FileRequestRequest(selection=ALL, grounds="It ran")
        cases.accept_notice(act, case)
        note(accepted=case)
        cases.retract_acceptance(act, case)
        cases.file_request(act, case, request)
        cases.withdraw_request(act, case, "It did not", platform.jobs)
        note(withdrawn=case)
        records.take_step(case, "let the time to file lapse")
        records.save_case(act.session, case)


def consolidate_again(platform):
    with acting(platform) as (act, _):
        request = pb.DecideReviewsRequest(selection=pick("ALPHA_2", "01:05"), outcome="OUTCOME_BREACH", reason="Manual")
        note(decided_count=review.decide(act, request), differs=review.differs_from_consolidated(act))
        note(flag_count=len(review.flag(act, runs.find_run(act.session, act.cycle().run_id))))
        preview = previews.consolidating(act, platform, charges.overview_of(platform, act.session, act.cycle(), ()))
        prepared = consolidation.prepare(act, platform, True, "A new breach")
        note(effects=preview.effects, prepared=prepared.findings.breaches)
        note(breach_count=consolidation.commit(act, platform, prepared).breach_count)
        note(second_round=records.frozen_findings(act.session, PERIOD, 2))


def read_the_statements():
    with database_of(asmon_settlement, "settlement").read() as session:
        own, outcomes = book.Book(session, PERIOD), storage.outcomes(session, PERIOD)
        stated = own.findings(1)
        note(
            stated=[stated, own.breaches(1), own.outcomes, own.lifted(1), storage.lifted(outcomes)],
            withheld=[own.withheld, own.withheld_in(own.statement_ids[0]), own.withholdings(DAY, ())],
            progress=[own.standing().next_kind, storage.standing(session, PERIOD).stated_round],
            penalties=[penalties.penalty_of(session, outcomes[0]), penalties.listed(session, outcomes, {})],
            prices=penalties.latest_breach_prices(session, PERIOD, stated.breaches),
        )
    drawing = statements.draw_up(
        StoredData(client_of("SETTLEMENT").data, stated.revision), stated, (), "PRELIMINARY", None
    )
    ordered = list(statements.documents(drawing, serves_notices=True))
    listed = intervals.in_order(list(statements.priced(stated.breaches, drawing.prices)))
    note(drawn=[drawing.statement, drawing.prices], ordered=ordered)
    note(ranges=intervals.fold(listed), annex=intervals.annex(listed[1:], listed[:1]).decode())


if __name__ == "__main__":
    CALLER.set(read_certificate((STACK / "tls/ECO/tls.crt").read_bytes()))
    compliance = platform_of_compliance()
    for part in (read_the_period, change_its_mind, contest, consolidate_again):
        part(compliance)
    read_the_statements()
    print(json.dumps(PRINTED | {"code": asmon_compliance.__file__}))
