"""Carries flags to notices, with their pesos, and learns which of them the ECO has withdrawn there."""

from functools import cache, partial

from sqlmodel import col, select

from asmon.notices.v1 import notices_pb2
from asmon_compliance._flags.flags import standing_flags
from asmon_compliance._platform import Platform
from asmon_compliance._tables import FlagRow, ServedFlagRow
from asmon_compliance._verdicts.priced import amounts_by_key
from asmon_kit.calling.client import all_pages
from asmon_kit.market.money import php
from asmon_kit.market.time import trading_day
from asmon_kit.messages.wire import Key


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
        request = notices_pb2.IssueDocumentRequest.FromString(row.request)
        request.request_id, request.supersedes_ids[:] = f"flag-{row.id}", superseded
        if row.evidence is not None:
            _price(platform, request)
        document_id = platform.notices.IssueDocument(request).document_id
        with platform.database.write() as session:
            if row.id and session.get(ServedFlagRow, row.id) is None:
                session.add(ServedFlagRow(flag_id=row.id, document_id=document_id))


def _price(platform: Platform, request: notices_pb2.IssueDocumentRequest) -> None:
    """The prices are those of the run's revision, so a repeated request is the same."""
    amounts_on = cache(partial(amounts_by_key, platform, request.document.content.revision))
    for breach in request.breaches:
        key = Key.of(breach.key)
        centavos = amounts_on(trading_day(key.interval_end_time)).get(key)
        breach.withheld_php = "" if centavos is None else php(centavos)


def note_withdrawals(platform: Platform, billing_period: str) -> None:
    """A flag that stands here, and that notices gives as superseded, was withdrawn by the ECO's own hand."""
    with platform.database.read() as session:
        if not session.exec(select(col(FlagRow.id)).filter_by(billing_period=billing_period).limit(1)).first():
            return
    request = notices_pb2.ListDocumentsRequest(billing_period=billing_period, kind=notices_pb2.KIND_BREACH_FLAG)
    superseded = {each.document_id for each in all_pages(platform.notices.ListDocuments, request) if each.superseded_by}
    if superseded:
        with platform.database.write() as session:
            for flag in standing_flags(session, billing_period):
                if flag.served and flag.served.document_id in superseded and not flag.is_withdrawn:
                    flag.served.kept_back = list(range(len(flag.evidence)))
