"""The annex of a bill or of a decision on a claim, which has every line of its working."""

from asmon.notices.v1 import notices_pb2 as pb
from asmon_kit.data.spreadsheet import to_csv
from asmon_kit.market.time import iso
from asmon_kit.messages.wire import GRID, millis

_OF_A_BILL = ("quantity", "rate", "rounding_php", "share_php", "billed_before_php", "charge_php")
_OF_A_CLAIM = ("quantity_mwh", "price_php_per_mwh", "amount_php", "note")


def lines_annex(content: pb.Content) -> bytes:
    """Return it as CSV, or nothing where the document has no such lines."""
    if content.bill.lines:
        header = ["BILLING_PERIOD", "GRID", "SERVICE", "TIME_INTERVAL", *map(str.upper, _OF_A_BILL)]
        rows = [
            [
                line.billing_period,
                GRID.label(line.grid),
                line.service,
                iso(millis(line.interval_end_time)) if line.HasField("interval_end_time") else "",
                *(getattr(line, name) for name in _OF_A_BILL),
            ]
            for line in content.bill.lines
        ]
        return to_csv(header, rows)
    rows = [
        [iso(millis(line.interval_end_time)), *(getattr(line, name) for name in _OF_A_CLAIM)]
        for line in content.claim.lines
    ]
    return to_csv(["TIME_INTERVAL", *map(str.upper, _OF_A_CLAIM)], rows) if rows else b""
