"""Documents, ordered by the tests in the place of compliance and settlement."""

import csv
import hashlib
import io
import itertools

import pytest
from pypdf import PdfReader

from asmon.common.v1 import common_pb2
from asmon.notices.v1 import notices_pb2 as pb
from asmon_kit.market.time import BillingPeriod, parse_time
from asmon_kit.messages.wire import ROLE, Key, millis
from asmon_kit.party.client import new_id
from tests.support.world import refused

_periods = (BillingPeriod(2025, 1).plus(n) for n in itertools.count())


@pytest.fixture
def period():
    return str(next(_periods))


def breach(time, withheld_php="1000.50", **fields):
    key = Key("ALPHA_1", "CONTINGENCY", parse_time(f"2025-01-10T{time}")).message()
    return common_pb2.Breach(
        **{"key": key, "clauses": ["5.4.4"], "reason": "Offline"} | fields, withheld_php=withheld_php
    )


def order(world, period, breaches=(), party="SETTLEMENT", request_id=None, **fields):
    document = pb.Document(**{"kind": "KIND_NOTICE_OF_BREACH", "provider": "ALPHA"} | fields, billing_period=period)
    request = pb.IssueDocumentRequest(
        request_id=request_id or new_id(), document=document, breaches=breaches or [breach("01:05")]
    )
    return world.party(party).notices.IssueDocument(request).document_id


def read(world, document_id, party="ECO"):
    return world.party(party).notices.GetDocument(pb.GetDocumentRequest(document_id=document_id)).document


def download(world, document_id, party="ECO", annex=False):
    chunks = world.party(party).notices.DownloadDocument(
        pb.DownloadDocumentRequest(document_id=document_id, annex=annex)
    )
    return b"".join(response.chunk for response in chunks)


def annex_rows(world, document_id):
    return list(csv.DictReader(io.StringIO(download(world, document_id, annex=True).decode())))


def text_of(pdf):
    return " ".join(" ".join(page.extract_text() for page in PdfReader(io.BytesIO(pdf)).pages).split())


def test_only_notices_is_started(world):
    assert set(world.processes) == {"notices"}


def test_numbers_have_no_gaps_and_a_repeat_or_a_draft_takes_none(world, period):
    request_id = new_id()
    numbers = [
        order(world, period, request_id=request_id),
        order(world, period, request_id=request_id),
        order(world, period, draft=True),
        order(world, period, provider="BETA"),
    ]
    assert numbers == [f"NOB-{period}-0001", f"NOB-{period}-0001", f"DRAFT-NOB-{period}-0001", f"NOB-{period}-0002"]


def test_each_kind_is_ordered_by_one_service(world, period):
    with refused("ROLE_NOT_ALLOWED", "Only SETTLEMENT"):
        order(world, period, party="COMPLIANCE")
    with refused("ROLE_NOT_ALLOWED", "Only COMPLIANCE"):
        order(world, period, kind="KIND_BREACH_FLAG")


def test_neighbouring_intervals_fold_and_the_annex_lists_each(world, period):
    breaches = [breach("01:25"), breach("01:05"), breach("01:10"), breach("01:15", clauses=["5.6.1"])]
    document = read(world, order(world, period, breaches))
    folded = document.content.breaches
    assert [(each.interval_count, each.withheld_php) for each in folded.ranges] == [
        (2, "2001.00"),
        (1, "1000.50"),
        (1, "1000.50"),
    ]
    pdf = download(world, document.document_id)
    assert "4,002.00" in text_of(pdf)
    assert hashlib.sha256(pdf).hexdigest() == document.pdf_sha256
    times = [row["TIME_INTERVAL"][11:16] for row in annex_rows(world, document.document_id)]
    assert times == ["01:05", "01:10", "01:15", "01:25"]


def test_one_unknown_amount_leaves_the_total_unknown(world, period):
    breaches = [breach("01:05"), breach("01:10", withheld_php="")]
    flag = order(world, period, breaches, party="COMPLIANCE", kind="KIND_BREACH_FLAG")
    assert read(world, flag).content.breaches.withheld_php == ""


def test_a_reason_stays_text_in_the_pdf_and_the_annex(world, period):
    reason = '=SUM(A1) #panic("no") *bold*'
    notice = order(world, period, [breach("01:05", reason=reason)])
    assert reason in text_of(download(world, notice))
    assert annex_rows(world, notice)[0]["REASON"] == f"'{reason}"


def test_the_first_download_is_the_receipt_and_another_provider_finds_nothing(world, period):
    notice = order(world, period)
    with refused("NOT_FOUND"):
        download(world, notice, "BETA")
    for time in ("2025-03-02T09:00", "2025-03-05T09:00"):
        world.move_to(time)
        download(world, notice, "ALPHA")
    received = {ROLE.name(each.recipient): millis(each.download_time) for each in read(world, notice, "MO").deliveries}
    assert received == {"ASP": parse_time("2025-03-02T09:00"), "ECO": 0, "SO": 0}


def test_a_doubt_of_a_later_release_is_shown_and_a_reserve_of_one_is_refused(world, period):
    doubted = breach("01:05", doubts=[common_pb2.Doubt(code=99, reason="A new kind.", settled_by="Ask.")])
    (row,) = annex_rows(world, order(world, period, [doubted]))
    assert (row["DOUBTS"], row["DOUBT_REASON"]) == (
        "DOUBT_CODE_99",
        "Doubt DOUBT_CODE_99: A new kind. To settle it: Ask.",
    )
    doubted.key.reserve_type = 99
    with refused("BAD_FIELD", "reserve_type has no value 99"):
        order(world, period, [doubted])


def test_chinese_and_korean_names_are_printed_in_a_font_that_has_them(world, period):
    name = "\u53f0\u96fb\u7535\u529b\ud55c\uad6d\uc804\ub825"
    page = PdfReader(io.BytesIO(download(world, order(world, period, provider=name)))).pages[0]
    assert name in page.extract_text().replace(" ", "")
    assert any("NotoSansCJK" in font.get_object()["/BaseFont"] for font in page["/Resources"]["/Font"].values())
