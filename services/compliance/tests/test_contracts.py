"""Compliance serves what the contracts declare, and its rules know each code that a verdict depends on."""

from datetime import date

from asmon import codes
from asmon.compliance.v1 import assessment_pb2 as pb
from asmon.schemas import schema_in
from asmon_compliance._rules.advisory import network_model
from asmon_compliance._rules.doubts.inquiry import SETTLED_BY
from asmon_compliance._rules.model import OUTCOMES
from asmon_kit.data.frames import from_parquet
from asmon_kit.data.tables import dtypes_of
from tests.support.month import ALL, Month


def test_exported_verdicts_have_their_declared_schema_with_and_without_decisions(world):
    month = Month(world).load()
    request, declared = pb.ExportVerdictsRequest(run_id=month.assess().run_id), schema_in(pb.ExportVerdictsResponse)
    (undecided,) = month.eco.assessment.ExportVerdicts(request)
    month.decide(ALL)
    (decided,) = month.eco.assessment.ExportVerdicts(request)
    for day, decisions in ((undecided, 0), (decided, 2)):
        rows = from_parquet(day.parquet)
        assert (rows["decision"].count(), dict(rows.schema)) == (decisions, dtypes_of(declared))


def test_the_rules_and_the_contracts_have_the_same_codes():
    """A code that is added to one of these needs a rule before compliance is released with it."""
    assert set(OUTCOMES) == codes.OUTCOME.keys()
    assert SETTLED_BY.keys() == codes.DOUBT_CODE.keys()
    assert codes.MODE.keys() == {"AGC", "GCM", "MANUAL"}
    assert codes.STATUS.keys() == {"ONLINE", "OFFLINE"}
    assert codes.COMMODITY.keys() == {"EN", "RU", "RD", "FR", "DR"}
    steps = {step.name for urgent in (False, True) for step in network_model.timetable(date(2024, 9, 2), urgent, ())}
    assert steps == set(codes.NETWORK_UPDATE_STEP)
