"""What a bundle is about: a case, a flag, a plant-day or a whole run, as one provider's results in one run."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date

from sqlmodel import Session, select

from asmon.compliance.v1 import evidence_pb2 as pb
from asmon.notices.v1.notices_pb2 import IssueDocumentRequest
from asmon_compliance._flags.stored import CurrentFlags, flagged_list, taken_back_list
from asmon_compliance._records import rounds
from asmon_compliance._records.cases import find_case
from asmon_compliance._records.history import PeriodHistory
from asmon_compliance._runs.resource_days import ResourceDay, days_of, results_on
from asmon_compliance._runs.results import results_of
from asmon_compliance._runs.runs import finished_run
from asmon_compliance._tables import CycleRow, FlagRow, ResultRow, RunRow, ServedFlagRow
from asmon_kit.data import breaches
from asmon_kit.errors import NotFound, bad_field, out_of_order, required
from asmon_kit.market.time import BillingPeriod, parse_day
from asmon_kit.market.vocabulary import canonical_name
from asmon_kit.security.identity import caller
from asmon_kit.storage import breach_lists, headers


@dataclass(frozen=True)
class Subject:
    name: str
    billing_period: str
    provider: str
    run: RunRow
    results: list[ResultRow]
    case_ids: set[str]
    flag_ids: set[str]
    """The cases and flags whose documents go with it."""


def run_for(session: Session, run_id: str, day: date) -> RunRow:
    """Return the run that is named, or else the one that the day's billing period rests on."""
    cycle = session.get(CycleRow, str(period := BillingPeriod.of(day)))
    if not (run_id := run_id or (cycle.run_id if cycle else "")):
        raise out_of_order(f"{period} has not been assessed yet.")
    return finished_run(session, run_id)


def own_result(session: Session, run: RunRow, resource: str, day: date) -> ResultRow:
    found = results_on(session, run, [(resource, day)])
    if not (found and caller().sees(found[0].provider)):
        raise NotFound(f"verdict for {resource} on {day} in {run.run_id}")
    return found[0]


def _results_of(session: Session, run: RunRow, days: Collection[ResourceDay], provider: str) -> list[ResultRow]:
    if not (own := [each for each in results_on(session, run, days) if each.provider == provider]):
        raise out_of_order(
            f"{run.run_id} gives {provider} no verdict on those days, so there is none to prove. "
            "The bundle of the earlier flag or case has the verdicts that were taken back."
        )
    return own


def _flags_on(session: Session, billing_period: str, days: Collection[ResourceDay]) -> set[str]:
    return {flag.document_id for flag in CurrentFlags(session, billing_period).on(days)}


def _of_a_case(session: Session, case_id: str, run_id: str) -> Subject:
    case = find_case(session, case_id)
    period, days = case.billing_period, PeriodHistory(session, case.billing_period).intervals.days(case_id)
    run = finished_run(session, run_id or rounds.header_of(session, period, case.round).run_id)
    results = _results_of(session, run, days, case.provider)
    return Subject(case_id, period, case.provider, run, results, {case_id}, _flags_on(session, period, days))


def _of_a_flag(session: Session, flag_id: str, run_id: str) -> Subject:
    row = session.exec(
        select(FlagRow).where(FlagRow.id == ServedFlagRow.flag_id, ServedFlagRow.document_id == flag_id)
    ).first()
    request = row and headers.unpack(IssueDocumentRequest, row.request)
    if not (row and request and caller().sees(provider := request.document.provider)):
        raise NotFound(f"flag {flag_id!r} that lists any interval")
    pieces = [
        *breach_lists.load_or_read(session, flagged_list(row.id), request.breaches, None),
        *breach_lists.load_or_read(session, taken_back_list(row.id), request.lifted, None),
    ]
    days = days_of(breaches.keys_of(breaches.joined(pieces, breaches.KEY)))
    run = finished_run(session, run_id or request.document.content.run_id)
    results = _results_of(session, run, days, provider)
    return Subject(flag_id, row.billing_period, provider, run, results, set(), {flag_id})


def _with_its_documents(session: Session, name: str, run: RunRow, results: list[ResultRow]) -> Subject:
    """A run that is no billing period's has neither cases nor flags."""
    provider, days = results[0].provider, [(each.resource_name, each.day) for each in results]
    if not (period := run.standing_period):
        return Subject(name, "", provider, run, results, set(), set())
    history = PeriodHistory(session, period)
    by_case = history.intervals.by_case(days)
    case_ids = {name for name, case in history.cases.items() if by_case.get(name) and case.provider == provider}
    return Subject(name, period, provider, run, results, case_ids, _flags_on(session, period, days))


def _of_a_plant_day(session: Session, asked: pb.ExportBundleRequest.PlantDay, run_id: str) -> Subject:
    resource, day = canonical_name(required("resource_name", asked.resource_name)), parse_day(asked.trading_day)
    run = run_for(session, run_id, day)
    return _with_its_documents(session, f"{resource} on {day}", run, [own_result(session, run, resource, day)])


def _of_a_provider(session: Session, provider: str, run_id: str) -> Subject:
    run, provider = (
        finished_run(session, required("run_id", run_id)),
        canonical_name(provider) or caller().provider or "",
    )
    if not (caller().sees(provider) and (results := list(session.exec(results_of(run.number, provider))))):
        raise NotFound(f"verdict of {provider or 'a plant with no owner'} in {run_id}")
    return _with_its_documents(session, f"{provider or 'NO_OWNER'} in {run.run_id}", run, results)


def subject_of(session: Session, request: pb.ExportBundleRequest) -> Subject:
    match request.WhichOneof("subject"):
        case "case_id":
            return _of_a_case(session, request.case_id, request.run_id)
        case "flag_id":
            return _of_a_flag(session, request.flag_id, request.run_id)
        case "plant_day":
            return _of_a_plant_day(session, request.plant_day, request.run_id)
        case "provider":
            return _of_a_provider(session, request.provider, request.run_id)
    raise bad_field("subject", "must be a case, a flag, a plant-day or a provider")
