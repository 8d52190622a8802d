"""A customer's bill, whose figures let it work its share out again without showing what the others pay."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

from asmon.common.v1.money_pb2 import BillLine
from asmon.notices.v1 import notices_pb2
from asmon_kit.market.money import parse_php, php, plain, rounded, to_centavos
from asmon_kit.market.time import day_of, long_date
from asmon_settlement._outbox import Order

RATE_PLACES = 12
"""Enough that the rate's own rounding is under a centavo on any real determinant."""


def bill_line(quantity: Decimal, of_all: Decimal, cost_centavos: int, share_centavos: int) -> BillLine:
    """Return a share of a cost as a quantity times a printed rate, with the leftover centavo as its rounding.

    >>> line = bill_line(Decimal(1), Decimal(3), 100, 34)
    >>> line.rate, line.rounding_php, line.share_php
    ('0.333333333333', '0.01', '0.34')
    """
    rate = rounded(Fraction(cost_centavos, 100) / Fraction(of_all), RATE_PLACES) if of_all else "0"
    rounding = share_centavos - to_centavos(Fraction(quantity) * Fraction(rate))
    return BillLine(quantity=plain(quantity), rate=rate, rounding_php=php(rounding), share_php=php(share_centavos))


def bill(cover: notices_pb2.Document, source_id: str, lines: Sequence[BillLine], billed_before: int) -> Order:
    """`cover` has the bill's kind, period, customer and signer, and any remarks."""
    share = sum(parse_php(line.share_php) for line in lines)
    content = notices_pb2.BillContent(
        lines=lines,
        source_id=source_id,
        share_php=php(share),
        billed_before_php=php(billed_before),
        charge_php=php(share - billed_before),
    )
    request = notices_pb2.IssueDocumentRequest(document=cover)
    request.document.content.bill.CopyFrom(content)
    return Order(request)


def for_the_record(time_ms: int) -> notices_pb2.Content:
    """Return what a document says where an earlier release ordered its money without one."""
    said = f"This records what was ordered on {long_date(day_of(time_ms))}, without a document. It orders nothing new."
    return notices_pb2.Content(remarks=[said])
