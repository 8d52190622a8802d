"""The ledger as a CSV file. Columns are only ever added, at the end."""

from asmon.common.v1.money_pb2 import Entry
from asmon_kit.market.time import iso
from asmon_kit.messages.wire import ROLE, millis
from asmon_settlement._ledger.accounts import KIND

COLUMNS = (
    *("ENTRY_ID", "DOCUMENT_ID", "BILLING_PERIOD", "KIND", "PAYER", "PAYEE", "AMOUNT_PHP"),
    *("CORRECTS_ENTRY_ID", "SOURCE_ID", "SUBJECT", "CAUSE", "INTERVAL_COUNT", "ORDER_TIME", "DUE_DAY"),
    *("PAYER_ROLE", "PAYEE_ROLE"),
)


def cells_of(entry: Entry) -> list[object]:
    return [
        entry.entry_id,
        entry.document_id,
        entry.billing_period,
        KIND.label(entry.kind),
        entry.payer,
        entry.payee,
        entry.amount_php,
        entry.corrects_entry_id or "",
        entry.source_id,
        entry.subject,
        entry.cause,
        entry.interval_count or "",
        iso(millis(entry.order_time)) if entry.HasField("order_time") else "",
        entry.due_day,
        ROLE.label(entry.payer_role),
        ROLE.label(entry.payee_role),
    ]
