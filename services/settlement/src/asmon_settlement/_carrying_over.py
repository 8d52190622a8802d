"""Enters in the ledger what releases up to 1.1.0 have ordered, also while their replicas still serve."""

from sqlmodel import col, select

from asmon_settlement._billings.issuing import carry_billings_over, unposted_billings
from asmon_settlement._claims.entries import carry_claims_over, unposted_claims
from asmon_settlement._ledger.reading import IS_SERVED
from asmon_settlement._penalties.notices import carry_penalties_over, cases_with_unposted_penalties
from asmon_settlement._platform import Platform
from asmon_settlement._statements.issuing import carry_statements_over, unposted_statements
from asmon_settlement._tables import EntryRow

_KINDS = (
    (unposted_statements, carry_statements_over),
    (cases_with_unposted_penalties, carry_penalties_over),
    (unposted_billings, carry_billings_over),
    (unposted_claims, carry_claims_over),
)


def carry_over(platform: Platform) -> None:
    """It takes the write lock only where something is missing, so it is cheap to call."""
    for find_unposted, enter in _KINDS:
        with platform.database.read() as session:
            is_behind = bool(find_unposted(session))
        if is_behind:
            with platform.database.write() as session:
                enter(session, platform.ledger)


def keep_up(platform: Platform) -> None:
    """Carry over, and serve again what an older replica has served, as that notes no document's number."""
    carry_over(platform)
    with platform.database.read() as session:
        unnumbered = set(session.exec(select(col(EntryRow.source_id)).where(~IS_SERVED)))
    for source_id in sorted(unnumbered - platform.outbox.being_served() if unnumbered else ()):
        with platform.database.write() as session:
            platform.outbox.serve(session, source_id)
