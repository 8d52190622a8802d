"""Releases took and changed a case as a protobuf message. `_cases` does the work, on the plain class."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from sqlmodel import Session

from asmon.common.v1.common_pb2 import Breach
from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._cases import delivery, reporting, requests
from asmon_compliance._cycle import seen
from asmon_compliance._records import case_intervals, cases, documents, rounds
from asmon_compliance._records.case_intervals import RULING, CaseIntervals
from asmon_compliance._records.cases import case_from, case_message
from asmon_compliance._records.periods import Act
from asmon_compliance._released.history import History, history_of
from asmon_compliance._rules.process.case import Case
from asmon_compliance._upkeep import following
from asmon_kit.data.breaches import from_messages, in_order_of_days, joined, pieces_of, to_messages
from asmon_kit.messages.wire import Key
from asmon_kit.queues.jobs import Jobs

STANDS, LIFTED = pb.CaseInterval.RULING_STANDS, pb.CaseInterval.RULING_LIFTED


@contextmanager
def _plain(case: pb.Case) -> Iterator[Case]:
    yield (plain := case_from(case))
    changed = case_message(plain)
    changed.MergeFrom(pb.Case(intervals=case.intervals, report_undelivered=case.report_undelivered))
    case.CopyFrom(changed)


def frozen_findings(session: Session, billing_period: str, round_number: int) -> settlement_pb2.Findings:
    whole = rounds.header_of(session, billing_period, round_number)
    if not whole.breaches:
        whole.breaches.extend(to_messages(in_order_of_days(joined(rounds.breaches_of(session, whole)))))
        for case in whole.new_cases:
            case.keys.extend(each.key for each in whole.breaches if each.case_id == case.case_id)
    return whole


def state_of(case: pb.Case) -> str:
    return case_from(case).state


def take_step(case: pb.Case, step: str) -> None:
    with _plain(case) as plain:
        plain.take_step(step)


def find_case(session: Session, case_id: str) -> pb.Case:
    return case_message(cases.find_case(session, case_id))


def cases_of(session: Session, billing_period: str) -> list[pb.Case]:
    return list(map(case_message, cases.cases_of(session, billing_period)))


def save_case(session: Session, case: pb.Case) -> None:
    cases.save_case(session, case_from(case))


def intervals_of(session: Session, case: pb.Case) -> Sequence[pb.CaseInterval]:
    return CaseIntervals(session, case.billing_period).page(case_from(case), 0, case.interval_count)


def save_intervals(session: Session, case: pb.Case, intervals: Sequence[pb.CaseInterval]) -> None:
    stored, plain = CaseIntervals(session, case.billing_period), case_intervals.from_messages(intervals)
    if not stored.days(case.case_id):
        pieces = pieces_of(from_messages(each.breach for each in intervals))
        case_intervals.store_new(session, case_from(case), pieces, case_intervals.day_rows(plain))
    stored.save(case_from(case), plain)
    for each in intervals:
        each.breach.decision_reason = plain[Key.of(each.breach.key)].reason


def keep_attachments(
    session: Session, owner_id: str, attachments: Sequence[pb.Attachment], held: int = 0
) -> list[pb.Attachment]:
    return cases.attachment_messages(cases.keep_attachments(session, owner_id, attachments, held))


def file_request(act: Act, case: pb.Case, request: pb.FileRequestRequest, jobs: Jobs | None = None) -> None:
    with _plain(case) as plain:
        requests.file_request(act, plain, request, jobs)


def amend_request(act: Act, case: pb.Case, request: pb.AmendRequestRequest, jobs: Jobs) -> None:
    with _plain(case) as plain:
        requests.amend_request(act, plain, request, jobs)


def withdraw_request(act: Act, case: pb.Case, reason: str, jobs: Jobs) -> None:
    with _plain(case) as plain:
        requests.withdraw_request(act, plain, reason, jobs)


def accept_notice(act: Act, case: pb.Case) -> None:
    with _plain(case) as plain:
        requests.accept_notice(act, plain)


def retract_acceptance(act: Act, case: pb.Case) -> None:
    with _plain(case) as plain:
        requests.retract_acceptance(act, plain)


def admit_request(act: Act, case: pb.Case, reason: str, jobs: Jobs | None = None) -> None:
    with _plain(case) as plain:
        requests.admit_request(act, plain, reason, jobs)


def decide_request(act: Act, case: pb.Case, request: pb.DecideRequestRequest) -> None:
    with _plain(case) as plain:
        requests.decide_request(act, plain, request)


def issue_report(act: Act, case: pb.Case, jobs: Jobs) -> None:
    with _plain(case) as plain:
        reporting.issue_report(act, plain, jobs)


def supersede_report(act: Act, case: pb.Case, jobs: Jobs, request: pb.SupersedeReportRequest) -> None:
    with _plain(case) as plain:
        reporting.supersede_report(act, plain, jobs, request)


def rulings_after(act: Act, case: pb.Case, request: pb.DecideRequestRequest) -> tuple[list[Key], dict[Key, int]]:
    picked, _ = requests.foresee_ruling(act, plain := case_from(case), request)
    rulings: dict[Key, int] = {
        key: RULING.number(each.ruling) for key, each in requests.LoadedIntervals(act, plain).claimed.items()
    }
    return sorted(picked), rulings | dict.fromkeys(picked, request.ruling)


def holding_in(past: History[Key], case: pb.Case) -> set[Key]:
    return {each.interval for each in past.in_case(case.case_id) if past.holds(each)}


def awaits_ruling(past: History[Key], case: pb.Case) -> bool:
    return any(each.is_claimed and not each.ruling and past.holds(each) for each in past.in_case(case.case_id))


def ready_to_report(act: Act, case: pb.Case) -> History[Key]:
    with _plain(case) as plain:
        reporting.ready_to_report(act, plain)
    return history_of(act.session, case.billing_period)


def documents_of_report(
    report: notices_pb2.IssueDocumentRequest, outcome: settlement_pb2.SubmitOutcomeRequest, confirmed: Sequence[Breach]
) -> Iterator[notices_pb2.IssueDocumentRequest]:
    return delivery.whole_documents_of_report(report, outcome, confirmed)


def request_summary(case: pb.Case) -> str:
    return documents.request_summary(case_from(case))


def order_for_period(
    act: Act,
    jobs: Jobs,
    kind: "notices_pb2.Kind.ValueType",
    findings: settlement_pb2.Findings,
    remarks: Sequence[str],
    why_anew: str,
) -> None:
    documents.order_for_period(
        act, jobs, kind, findings, pieces_of(from_messages(findings.breaches)), remarks, why_anew
    )


def order_request(act: Act, jobs: Jobs, case: pb.Case, claimed: Sequence[Breach], why_anew: str = "") -> None:
    documents.order_request(act, jobs, case_from(case), pieces_of(from_messages(claimed)), why_anew)


def preview_token(act: Act, case: pb.Case | None = None) -> str:
    return seen.preview_token(act, case_from(case) if case else None)


def require_as_previewed(act: Act, token: str, case: pb.Case | None = None) -> None:
    seen.require_as_previewed(act, token, case_from(case) if case else None)


def may_be_behind(case: pb.Case) -> bool:
    return following.may_be_behind(case_from(case))
