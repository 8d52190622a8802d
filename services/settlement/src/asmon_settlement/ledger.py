"""Commits statements and penalties, together with the jobs that have their documents served."""

from collections.abc import Iterable
from decimal import Decimal

from sqlmodel import Session, col, func, select

from asmon.common.v1.common_pb2 import Breach
from asmon.ingest.v1.discrepancies_pb2_grpc import DiscrepancyServiceStub
from asmon.ingest.v1.ingest_pb2_grpc import DataServiceStub
from asmon.notices.v1 import notices_pb2
from asmon.notices.v1.notices_pb2_grpc import NoticeServiceStub
from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.errors import bad_field
from asmon_kit.identity import caller
from asmon_kit.jobs import Jobs
from asmon_kit.market_time import trading_day
from asmon_kit.money import parse_decimal, parse_php, php
from asmon_kit.server import Service
from asmon_kit.settings import ServiceSettings
from asmon_kit.stored_data import StoredData
from asmon_kit.wire import Key
from asmon_settlement import storage
from asmon_settlement.rules.penalties import Tier, penalty
from asmon_settlement.statements import Drawing, breach_prices, documents
from asmon_settlement.tables import DocumentRow, LinesRow, OutcomeRow, PenaltyRow, PenaltyScheduleRow, StatementRow


def tiers_of(schedule: pb.PenaltySchedule) -> list[Tier]:
    tiers = []
    for tier in schedule.tiers:
        if (
            not (tier.reprimand or tier.fixed_php or tier.withheld_multiple)
            or "-" in tier.fixed_php + tier.withheld_multiple
        ):
            raise bad_field("tiers", "must each be a reprimand, or a sum or multiple that is not negative")
        fixed = parse_php(tier.fixed_php, "fixed_php") if tier.fixed_php else None
        multiple = parse_decimal(tier.withheld_multiple, "withheld_multiple") if tier.withheld_multiple else None
        tiers.append(Tier(tier.min_breach_count, fixed, multiple))
    counts = [tier.min_breach_count for tier in tiers]
    if min(counts, default=0) != 1 or len(set(counts)) < len(counts):
        raise bad_field("tiers", "must start at min_breach_count 1, and have no count twice")
    return tiers


def penalty_of(session: Session, outcome: OutcomeRow) -> pb.Penalty:
    """A penalty's facts, before a schedule is applied. It leaves out what a correction has cleared since the report."""
    confirmed = pb.SubmitOutcomeRequest.FromString(outcome.message).standing
    prices = latest_breach_prices(session, outcome.billing_period, confirmed)
    withheld = [prices[key][0] for breach in confirmed if (key := Key.of(breach.key)) in prices]
    return pb.Penalty(
        case_id=outcome.case_id,
        billing_period=outcome.billing_period,
        provider=outcome.provider,
        breach_count=len(withheld),
        withheld_php=php(sum(withheld)),
    )


def latest_breach_prices(
    session: Session, billing_period: str, breaches: Iterable[Breach]
) -> dict[Key, tuple[int, Decimal]]:
    days = sorted({trading_day(Key.of(breach.key).interval_end_time) for breach in breaches})
    found = storage.lines(session, storage.latest_statement_id(session, billing_period), days)
    return {key: price for _, lines in found for key, price in breach_prices(lines).items()}


class Ledger:
    def __init__(self, service: Service[ServiceSettings], jobs: Jobs) -> None:
        self.database, self.clock, self._jobs = service.database, service.clock, jobs
        ingest = service.connect(service.settings.ingest_address)
        self._ingest, self.discrepancies = DataServiceStub(ingest), DiscrepancyServiceStub(ingest)
        self._notices = NoticeServiceStub(service.connect(service.settings.notices_address))
        jobs.register("serve_documents", self._serve_documents)

    def data(self, revision: int) -> StoredData:
        return StoredData(self._ingest, revision)

    def latest_data(self) -> StoredData:
        return StoredData.latest(self._ingest)

    def issue(self, session: Session, drawing: Drawing, last_outcome_id: int, serves_notices: bool) -> pb.Statement:
        statement = drawing.statement
        alike = select(func.count()).where(
            StatementRow.billing_period == statement.billing_period, StatementRow.draft == statement.draft
        )
        statement.statement_id = (
            f"{'DRAFT-' * statement.draft}ST-{statement.billing_period}-{session.exec(alike).one() + 1:02}"
        )
        statement.party = caller().party
        statement.issue_time.FromMilliseconds(self.clock())
        statement.document_count = self._order(session, statement.statement_id, documents(drawing, serves_notices))
        session.add(
            StatementRow(
                statement_id=statement.statement_id,
                billing_period=statement.billing_period,
                draft=statement.draft,
                last_outcome_id=last_outcome_id,
                message=statement.SerializeToString(),
            )
        )
        session.add_all(
            LinesRow(statement_id=statement.statement_id, day=day, parquet=lines)
            for day, lines in drawing.lines.items()
        )
        return statement

    def issue_waiting_penalties(self, session: Session) -> int:
        """Applies the latest schedule, if there is one, to each confirmed case that has no penalty yet."""
        stored = session.exec(select(PenaltyScheduleRow).order_by(col(PenaltyScheduleRow.id).desc()).limit(1)).first()
        if stored is None or stored.id is None:
            return 0
        schedule = pb.PenaltySchedule.FromString(stored.message)
        query = select(OutcomeRow).where(
            OutcomeRow.standing_count > 0, col(OutcomeRow.case_id).not_in(select(col(PenaltyRow.case_id)))
        )
        facts = (penalty_of(session, outcome) for outcome in session.exec(query.order_by(col(OutcomeRow.id))).all())
        waiting = [found for found in facts if found.breach_count]
        for issued in waiting:
            centavos, basis = penalty(tiers_of(schedule), issued.breach_count, parse_php(issued.withheld_php))
            issued.MergeFrom(
                pb.Penalty(
                    penalty_php=php(centavos),
                    basis=basis,
                    schedule_name=schedule.name,
                    illustrative=schedule.illustrative,
                )
            )
            session.add(PenaltyRow(case_id=issued.case_id, schedule_id=stored.id, message=issued.SerializeToString()))
            content = notices_pb2.PenaltyContent(
                **{f.name: getattr(issued, f.name) for f in notices_pb2.PenaltyContent.DESCRIPTOR.fields}
            )
            document = notices_pb2.Document(
                kind=notices_pb2.KIND_SPECIFIED_PENALTY,
                billing_period=issued.billing_period,
                provider=issued.provider,
                case_id=issued.case_id,
                content=notices_pb2.Content(penalty=content),
            )
            self._order(session, issued.case_id, [notices_pb2.IssueDocumentRequest(document=document)])
        return len(waiting)

    def _order(self, session: Session, source_id: str, requests: Iterable[notices_pb2.IssueDocumentRequest]) -> int:
        rows = [DocumentRow(source_id=source_id, request=request.SerializeToString()) for request in requests]
        session.add_all(rows)
        self._jobs.enqueue(session, "serve_documents", source_id=source_id)
        return len(rows)

    def _serve_documents(self, source_id: str) -> None:
        with self.database.read() as session:
            rows = session.exec(
                select(DocumentRow).where(DocumentRow.source_id == source_id).order_by(col(DocumentRow.id))
            ).all()
        for row in rows:
            request = notices_pb2.IssueDocumentRequest.FromString(row.request)
            request.request_id = f"document-{row.id}"
            self._notices.IssueDocument(request)
