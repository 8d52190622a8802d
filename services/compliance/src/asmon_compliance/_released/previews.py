"""Previews as release 1.1.0 made them, from an overview. `_cycle.previews` does the work."""

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_compliance._cycle import previews
from asmon_compliance._cycle.previews import Preview
from asmon_compliance._platform import Platform
from asmon_compliance._records.cases import case_from
from asmon_compliance._records.periods import Act
from asmon_compliance._released.overview import Overview


def furnishing(act: Act, overview: Overview) -> Preview:
    return previews.furnishing(act, overview.edition[0])


def consolidating(act: Act, platform: Platform, overview: Overview) -> Preview:
    return previews.consolidating(act, overview.edition[0])


def ruling(act: Act, case: pb.Case, request: pb.DecideRequestRequest, overview: Overview) -> Preview:
    return previews.ruling(act, case_from(case), request, overview.edition[0])


def report(act: Act, platform: Platform, case: pb.Case, overview: Overview) -> Preview:
    return previews.report(act, case_from(case), overview.edition[0])
