"""The address of each thing, under the party that is looking."""

from typing import Any

from flask import url_for

from asmon.common.v1 import common_pb2
from asmon.compliance.v1 import overview_pb2
from asmon_kit.market.time import BillingPeriod, iso, trading_day
from asmon_kit.messages.wire import RESERVE_TYPE, Key, millis


def to(view: str, **values: Any) -> str:
    return url_for(f"as.{view}", **values)


def period(name: str) -> str:
    return to("period.show", period=name)


def case(case_id: str) -> str:
    return to("cases.show", case_id=case_id) if case_id else ""


def document(document_id: str) -> str:
    return to("documents.show", document_id=document_id)


def plant(period: str, resource: str) -> str:
    return to("plants.show", period=period, resource=resource)


def interval(key: Key, view: str = "show") -> str:
    return to(
        f"interval.{view}",
        period=str(BillingPeriod.of(trading_day(key.interval_end_time))),
        resource=key.resource_name,
        reserve=key.reserve_type.lower(),
        end=iso(key.interval_end_time)[:16],
    )


def workbook(key: Key) -> str:
    return f"{interval(key)}/workbook"


def bundle_of_its_day(key: Key) -> str:
    return to("proof.bundle_of_a_plant_day", resource=key.resource_name, day=trading_day(key.interval_end_time))


def second_opinion(period: str, resource: str, case_id: str = "") -> str:
    return to("proof.second_opinion", period=period, resource=resource, case=case_id or None)


def verdict(key: common_pb2.IntervalKey) -> str:
    return interval(Key(key.resource_name, RESERVE_TYPE.label(key.reserve_type), millis(key.interval_end_time)))


def group(found: overview_pb2.FindingGroup, end: Any = None) -> str:
    """Return the evidence of its costliest interval, or of another."""
    end_ms = millis(end or found.costliest_interval_end_time)
    return interval(Key(found.resource_name, RESERVE_TYPE.label(found.reserve_type), end_ms))


def attachment(period: str, holder: Any, file: Any) -> str:
    """`holder` is a remark, a case or whatever else the file came with. Files with the same content differ by name."""
    which = {"sha256": file.sha256, "name": file.file_name}
    if answer_id := getattr(holder, "answer_id", ""):
        return to("interval.attachment", period=period, answer_id=answer_id, **which)
    if feedback_id := getattr(holder, "feedback_id", ""):
        return to("period.attachment", period=period, feedback_id=feedback_id, **which)
    return to("cases.attachment", case_id=holder.case_id, **which)


def claim(claim_id: str) -> str:
    return to("claims.show", claim_id=claim_id)


def entry(entry_id: int) -> str:
    return to("accounts.entry", entry_id=entry_id) if entry_id else ""


def proposal(proposal_id: str) -> str:
    return to("proposals.show", proposal_id=proposal_id)
