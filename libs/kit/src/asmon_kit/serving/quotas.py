"""How much a party may have a service store in a calendar month. It is measured as the bytes that its writes send."""

import sqlalchemy as sa
from sqlmodel import Session

from asmon_kit.errors import Busy
from asmon_kit.market.clock import Clock
from asmon_kit.market.time import day_of
from asmon_kit.serving.calls import CALL
from asmon_kit.settings import ServiceSettings
from asmon_kit.storage.database import fetch
from asmon_kit.storage.shared_tables import USAGE

MAX_SMALL_WRITE_BYTES = 64 << 10
"""A write of this size may go on to twice the quota, so that a party with too many attachments loses no right."""


def charge(settings: ServiceSettings, clock: Clock, session: Session) -> None:
    """Count the write that is being served against its party's quota, or refuse it."""
    if not (call := CALL.get(None)) or call.who.is_service:
        return
    if not (quota_mib := settings.provider_quota_mib if call.who.provider else settings.operator_quota_mib):
        return
    key = {"party": call.who.party, "month": f"{day_of(clock()):%Y-%m}"}
    before = fetch(session, sa.select(USAGE.c.sent_bytes).filter_by(**key)).scalar()
    after, is_small = (before or 0) + call.received_bytes, call.received_bytes <= MAX_SMALL_WRITE_BYTES
    if after > (quota_mib << 20) * (2 if is_small else 1):
        instead = "Ask" if is_small else "Send it without its files, or ask"
        raise Busy(
            "QUOTA_USED",
            f"This would take {call.who.party} past the {quota_mib:,} MiB that it may store here in {key['month']}, "
            f"so nothing is stored. {instead} operations to raise the quota.",
        )
    change = USAGE.insert().values(key) if before is None else USAGE.update().filter_by(**key)
    session.connection().execute(change.values(sent_bytes=after))
