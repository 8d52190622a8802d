"""Stores what compliance hands over, a round's findings and a case's outcome, and reads their breaches back."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import polars as pl
import sqlalchemy as sa
from sqlmodel import Session

from asmon.settlement.v1 import settlement_pb2 as pb
from asmon_kit.data import breaches
from asmon_kit.data.breaches import KEY, Piece
from asmon_kit.messages.wire import Key
from asmon_kit.storage import breach_lists, headers
from asmon_kit.storage.breach_lists import PIECES
from asmon_kit.storage.database import fetch
from asmon_settlement._rules.withholding import Found
from asmon_settlement._tables import FindingsRow, OutcomeRevisionRow, OutcomeRow


@dataclass(frozen=True)
class Findings:
    """A round or a draft, with some or all of its breaches."""

    header: pb.Findings
    pieces: Sequence[Piece]

    @classmethod
    def of(cls, whole: pb.Findings) -> "Findings":
        return cls(whole, breaches.pieces_of(breaches.from_messages(whole.breaches)))

    def found(self) -> dict[Key, Found]:
        rows = breaches.joined(self.pieces, [*KEY, "provider", "case_id"]).iter_rows()
        return {Key(name, kind, end_ms): Found(*whose) for name, kind, end_ms, *whose in rows}

    def newly_notified(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Return those of some of its breaches that are in the cases which this round opened."""
        cases, resource = self.header.new_cases, rows["resource_name"][0]
        # Release 1.0.0 named no case in a breach.
        if named := [Key.of(key) for case in cases for key in case.keys if key.resource_name == resource]:
            return rows.join(breaches.key_table(named), KEY, "semi")
        return rows.filter(pl.col("case_id").is_in([case.case_id for case in cases]))


def _round_list(billing_period: str, number: int) -> str:
    return f"round/{billing_period}/{number}"


def store_round(session: Session, billing_period: str, findings: pb.Findings, pieces: Sequence[Piece]) -> None:
    message = headers.pack(findings) if pieces else findings.SerializeToString()
    session.add(
        FindingsRow(
            billing_period=billing_period, round=findings.round, case_count=len(findings.new_cases), message=message
        )
    )
    breach_lists.store(session, _round_list(billing_period, findings.round), pieces)


def round_header(session: Session, billing_period: str, number: int) -> pb.Findings:
    return headers.unpack(pb.Findings, session.get_one(FindingsRow, (billing_period, number)).message)


def load_round(
    session: Session, billing_period: str, number: int, resources: Collection[str] | None = None
) -> Findings:
    header = round_header(session, billing_period, number)
    return Findings(
        header, breach_lists.load_or_read(session, _round_list(billing_period, number), header.breaches, resources)
    )


def _outcome_list(outcome: pb.SubmitOutcomeRequest, part: str) -> str:
    return f"outcome/{outcome.case_id}/{outcome.version}/{part}"


def store_outcome(
    session: Session, outcome: pb.SubmitOutcomeRequest, confirmed: Sequence[Piece], lifted: Sequence[Piece]
) -> None:
    """An outcome of compliance up to 1.1.0 lists its intervals itself, and comes with no pieces."""
    message = headers.pack(outcome) if confirmed or lifted else outcome.SerializeToString()
    if outcome.version:
        session.add(OutcomeRevisionRow(case_id=outcome.case_id, version=outcome.version, message=message))
    else:
        session.add(
            OutcomeRow(
                case_id=outcome.case_id,
                billing_period=outcome.billing_period,
                provider=outcome.provider,
                standing_count=len(outcome.standing) + breaches.count_of(confirmed),
                lifted_count=len(outcome.lifted) + breaches.count_of(lifted),
                message=message,
            )
        )
    breach_lists.store(session, _outcome_list(outcome, "confirmed"), confirmed)
    breach_lists.store(session, _outcome_list(outcome, "lifted"), lifted)


def confirmed_in(
    session: Session, outcome: pb.SubmitOutcomeRequest, resources: Collection[str] | None = None
) -> list[Key]:
    pieces = breach_lists.load_or_read(session, _outcome_list(outcome, "confirmed"), outcome.standing, resources)
    return breaches.keys_of(breaches.joined(pieces, KEY))


def lifted_in(
    session: Session, outcome: pb.SubmitOutcomeRequest, resources: Collection[str] | None = None
) -> list[Key]:
    pieces = breach_lists.load_or_read(session, _outcome_list(outcome, "lifted"), outcome.lifted, resources)
    return breaches.keys_of(breaches.joined(pieces, KEY))


def resources_confirmed(
    session: Session, reports: Mapping[str, Sequence[pb.SubmitOutcomeRequest]]
) -> dict[str, set[str]]:
    """Return for each case the resources in which any of its outcomes has confirmed a breach."""
    case_of = {_outcome_list(each, "confirmed"): case_id for case_id, versions in reports.items() for each in versions}
    found = {
        case_id: {breach.key.resource_name for each in versions for breach in each.standing}
        for case_id, versions in reports.items()
    }
    pieces = sa.select(PIECES.c.list_name, PIECES.c.resource_name).where(PIECES.c.list_name.in_(case_of))
    for list_name, resource in fetch(session, pieces):
        found[case_of[list_name]].add(resource)
    return found
