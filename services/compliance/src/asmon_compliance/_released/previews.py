"""Previews as release 1.1.0 made them, from an overview. `_previews` does the work."""

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.settlement.v1 import settlement_pb2
from asmon_compliance._platform import Platform
from asmon_compliance._previews import cases, periods
from asmon_compliance._previews.effects import Preview
from asmon_compliance._records.cases import case_from
from asmon_compliance._records.periods import Act
from asmon_compliance._released.overview import Overview
from asmon_kit.errors import NotNow


def furnishing(act: Act, overview: Overview) -> Preview:
    return periods.furnishing(act, overview.edition[0])


def consolidating(act: Act, platform: Platform, overview: Overview) -> Preview:
    return periods.consolidating(act, overview.edition[0])


def ruling(act: Act, case: pb.Case, request: pb.DecideRequestRequest, overview: Overview) -> Preview:
    return cases.ruling(act, case_from(case), request, overview.edition[0])


def report(act: Act, platform: Platform, case: pb.Case, overview: Overview) -> Preview:
    return cases.report(act, case_from(case), overview.edition[0])


def schedule_mark(platform: Platform) -> str:
    """Return the end of a report's token. It asks settlement, so no lock may be held."""
    return f"/{platform.findings.PricePenalty(settlement_pb2.PricePenaltyRequest()).schedule_number}"


def require_same_schedule(platform: Platform, token: str) -> None:
    if token and not token.endswith(schedule_mark(platform)):
        raise NotNow("OUTDATED", "The penalty schedule has changed since the preview. Look at it again.")
