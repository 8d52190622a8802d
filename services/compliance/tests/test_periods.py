"""What a period's steps need, and whose deadlines they have."""

import pytest

from asmon.compliance.v1 import assessment_pb2
from asmon_kit.market.time import deadline_text
from asmon_kit.messages.wire import millis
from tests.support.month import CERTIFICATION, SCHEDULES, Month, csv
from tests.support.world import World, refused

RULEBOOK = """
name = "dated"
[parameters]
consolidation_day_of_month = { value = 20, effective = 2025-03-25 }
request_due_days = { value = 3, effective = 2099-01-01 }
"""


@pytest.fixture(scope="module")
def world(tmp_path_factory, started):
    (rulebook := tmp_path_factory.mktemp("rulebook") / "dated.toml").write_text(RULEBOOK)
    with World(tmp_path_factory.mktemp("stack"), {"RULEBOOK_FILE": str(rulebook)}, started) as running:
        yield running


def test_a_periods_last_day_picks_the_values_of_its_cycle(world):
    """March 2025 ends on the day on which the 20th takes the place of the 25th."""
    cycles = [Month(world, period).cycle() for period in ("2025-02", "2025-03")]
    assert [deadline_text(millis(cycle.consolidation_due_time)) for cycle in cycles] == [
        "24:00 on 25 March 2025",
        "24:00 on 20 April 2025",
    ]


def test_a_value_dated_2099_does_not_shorten_todays_time_to_file(world):
    month = Month(world, "2025-02").notified()
    notice = month.documents("NOTICE_OF_BREACH", count=2)[0]
    assert month.content(notice).request_days == 10
    # Served on 1 April, and deemed received a day later.
    assert deadline_text(millis(month.case("ALPHA").request_due_time)) == "24:00 on 12 April 2025"


def test_consolidation_waits_until_every_resource_has_an_owner(world):
    month = Month(world).load()
    world.upload(csv(SCHEDULES, [f"{month.day} 01:05:00,CLUZ,STRAY,Fr,10,600"]))
    month.assess()
    month.furnish()
    month.feedback()
    with refused("MISSING_OWNER", "STRAY"):
        month.consolidate()
    world.upload(csv(CERTIFICATION, [f"STRAY,GAMMA,LUZON,HYDRO,60,CONTINGENCY,20,0.2,5,{month.day}"]))
    month.assess()
    assert month.consolidate().cycle.round == 1

    def consolidation(party):
        return next((entry.detail, entry.reason) for entry in month.audit(party) if entry.action == "CONSOLIDATED")

    shared = f"Round 1, from {month.run.run_id}"
    assert consolidation("ECO") == (f"{shared}; 2 undecided REVIEW and 1 NO_DATA intervals are paid", "Go ahead")
    assert consolidation("ALPHA") == (shared, "")

    for asked, breaches in (("ALPHA", 2), ("BETA", 0), ("NO_SUCH_PARTY", 0)):
        request = assessment_pb2.GetRunRequest(run_id=month.run.run_id, provider=asked)
        assert world.party("ALPHA").assessment.GetRun(request).run.counts.breach == breaches
