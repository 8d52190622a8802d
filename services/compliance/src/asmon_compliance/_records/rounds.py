"""Stores the findings that each consolidation has frozen."""

from collections.abc import Collection, Sequence

from sqlmodel import Session, select

from asmon.settlement.v1.settlement_pb2 import Findings
from asmon_compliance._tables import RoundRow
from asmon_kit.data.breaches import Piece
from asmon_kit.storage import breach_lists, headers


def _list_name(header: Findings) -> str:
    return f"round/{header.billing_period}/{header.round}"


def store(session: Session, header: Findings, breaches: Sequence[Piece]) -> None:
    session.add(RoundRow(billing_period=header.billing_period, round=header.round, findings=headers.pack(header)))
    breach_lists.store(session, _list_name(header), breaches)


def header_of(session: Session, billing_period: str, round_number: int) -> Findings:
    return headers.unpack(Findings, session.get_one(RoundRow, (billing_period, round_number)).findings)


def headers_of(session: Session, billing_period: str) -> list[Findings]:
    rows = session.exec(select(RoundRow).filter_by(billing_period=billing_period))
    return [headers.unpack(Findings, row.findings) for row in rows]


def breaches_of(session: Session, header: Findings, resources: Collection[str] | None = None) -> list[Piece]:
    return breach_lists.load_or_read(session, _list_name(header), header.breaches, resources)
