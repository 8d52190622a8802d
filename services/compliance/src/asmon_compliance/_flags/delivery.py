"""Carries flags to notices, with their pesos, and learns which of them the ECO has withdrawn there."""

from collections.abc import Collection, Sequence

from sqlmodel import Session, col, select

from asmon.notices.v1 import notices_pb2
from asmon_compliance._flags.stored import CurrentFlags, Flag, days_spanned, flagged_list, taken_back_list
from asmon_compliance._platform import Platform
from asmon_compliance._records import documents
from asmon_compliance._runs.resource_days import ResourceDay
from asmon_compliance._runs.runs import find_run
from asmon_compliance._tables import FlagProgressRow, FlagRow, RunRow, ServedFlagRow
from asmon_compliance._verdicts.amounts import Amounts, store_amounts
from asmon_kit.data.breaches import KEY, Piece
from asmon_kit.storage import breach_lists, headers


def serve(platform: Platform, billing_period: str) -> None:
    """Serve all that are unserved, in order, as a later one may supersede an earlier.

    Releases up to 1.1.0 kept no flag's number. Their very request is sent again, and notices gives its first answer.
    """
    is_unserved = col(FlagRow.id).not_in(select(col(ServedFlagRow.flag_id)))
    unserved = select(FlagRow).filter_by(billing_period=billing_period).where(is_unserved).order_by(col(FlagRow.id))
    while True:
        with platform.database.read() as session:
            if not (row := session.exec(unserved.limit(1)).first()):
                return
            superseded = [session.get_one(ServedFlagRow, number).document_id for number in row.supersedes or ()]
            flagged, taken_back = (breach_lists.load(session, name(row.id)) for name in (flagged_list, taken_back_list))
        request = headers.unpack(notices_pb2.IssueDocumentRequest, row.request)
        request.request_id, request.supersedes_ids[:] = f"flag-{row.id}", superseded
        if headers.is_header(row.request):
            priced = _priced(platform, request.document.content.run_id, flagged)
            document_id = documents.send(platform.notices, request, priced, taken_back)
        else:
            document_id = platform.notices.IssueDocument(request).document_id
        with platform.database.write() as session:
            if row.id and session.get(ServedFlagRow, row.id) is None:
                session.add(ServedFlagRow(flag_id=row.id, document_id=document_id))


def _priced(platform: Platform, run_id: str, pieces: Sequence[Piece]) -> list[Piece]:
    """The amounts are those of the flag's own run, so a repeated request is the same."""
    if not pieces:
        return []
    priced = []
    with platform.database.read() as session:
        store_amounts(platform, run := find_run(session, run_id))
        amounts = Amounts(platform, session, run, {day for piece in pieces for day in days_spanned(piece)})
    for piece in pieces:
        at_stake = (
            amounts.on(days_spanned(piece)).drop("gross_centavos").rename({"amount_centavos": "withheld_centavos"})
        )
        priced.append(Piece.of(piece.rows().drop("withheld_centavos").join(at_stake, KEY, "left")))
    return priced


def note_withdrawals(platform: Platform, billing_period: str, days: Collection[ResourceDay]) -> None:
    """A flag on these days that is current here, and that notices gives as superseded, was withdrawn by the ECO."""
    with platform.database.read() as session:
        served = [
            flag
            for flag in CurrentFlags(session, billing_period).on(days)
            if flag.document_id and flag.released is None
        ]
    for flag in served:
        listed = platform.notices.ListDocuments(notices_pb2.ListDocumentsRequest(document_id=flag.document_id))
        if any(document.superseded_by for document in listed.documents):
            with platform.database.write() as session:
                if (row := session.get_one(ServedFlagRow, flag.id)).released is None:
                    row.released, row.withdrawn_in = [], _run_at_the_last_pass(session, flag)


def _run_at_the_last_pass(session: Session, flag: Flag) -> str:
    """Each pass asks about the flags whose days have changed. So this run had the evidence of the withdrawal."""
    flagged_in = find_run(session, flag.request.document.content.run_id)
    last = session.get(FlagProgressRow, flag.request.document.billing_period)
    return session.get_one(RunRow, max(flagged_in.number, last.run_number if last else 0)).run_id
