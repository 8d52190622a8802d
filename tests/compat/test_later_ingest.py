"""Ingest's team follows docs/contributing.md in a copy of the project, and releases alone. The rest run today's code.

It adds a dataset, a column of the schedules, a commodity, a mode and a grid.
"""

import shutil
import sys

import pytest

from asmon.compliance.v1 import advisory_pb2
from asmon.settlement.v1 import settlement_pb2, settlement_pb2_grpc
from asmon_kit.party import file_uploads
from asmon_kit.party.client import Failure
from tests.support.commands import ROOT, shell
from tests.support.month import CERTIFICATION, SCHEDULES, Month, csv
from tests.support.world import World, refused

pytestmark = pytest.mark.extended

ADDITIONS = {
    "protos/asmon/common/v1/common.proto": {
        "  DATASET_UNSPECIFIED = 0;": 'DATASET_RAINFALL = 900 [(source) = ROLE_SO, (batch_field) = "rainfalls"];',
        "  COMMODITY_UNSPECIFIED = 0;": "COMMODITY_FFR = 900;",
        "  GRID_UNSPECIFIED = 0;": "GRID_PALAWAN = 900;",
    },
    "protos/asmon/ingest/v1/datasets.proto": {
        "  MODE_UNSPECIFIED = 0;": "MODE_ISLANDED = 900;",
        "message ScheduleRow {": "string provider = 900;",
        "message Batch {": "repeated RainfallRow rainfalls = 900;",
        'import "google/protobuf/timestamp.proto";': "message RainfallRow { "
        "google.protobuf.Timestamp interval_end_time = 1; string basin = 2; optional double rain_mm = 3; }",
    },
    "services/ingest/src/asmon_ingest/_datasets/layouts.py": {
        "\n_LAYOUTS = [": '_by_interval("RAINFALL", (Column("basin", "BASIN", Kind.NAME),), '
        'Column("rain_mm", "RAIN_MM", Kind.NUMBER)),',
        '        _mw("scheduled_mw", "SCHED_MW"),\n        _PRICE,': '_optional("provider", "TRADER", Kind.NAME),',
    },
}
"""For each file, a line and what is added after it."""


@pytest.fixture(scope="module")
def later_packages(tmp_path_factory):
    copy = tmp_path_factory.mktemp("later")
    for folder in ("protos", "tools", "libs/contracts/src", "services/ingest/src"):
        shutil.copytree(ROOT / folder, copy / folder)
    for name, additions in ADDITIONS.items():
        text = (copy / name).read_text()
        for line, added in additions.items():
            assert text.count(line) == 1, line
            text = text.replace(line, f"{line}\n{added}")
        (copy / name).write_text(text)
    for tool in ("generate_stubs", "generate_codes"):
        shell(sys.executable, "-m", f"tools.{tool}", cwd=copy, env={"PYTHONPATH": str(copy / "libs/contracts/src")})
    return copy / "libs/contracts/src", copy / "services/ingest/src"


@pytest.fixture(scope="module")
def world(tmp_path_factory, later_packages):
    """One period is loaded before the upgrade, so its stored schedules lack the new column."""
    with World(tmp_path_factory.mktemp("stack")) as running:
        running.earlier = Month(running).load()
        running.kill("ingest")
        running.run_from("ingest", *later_packages)
        running.restart("ingest")
        yield running


def test_the_cycle_passes_over_what_nothing_depends_on(world):
    month, when = world.earlier, f"{world.earlier.day} 01:05:00"
    month.assess()
    rainfall = world.upload(csv("TIME_INTERVAL,BASIN,RAIN_MM", [f"{when},ALPHA_1,12"]), "SO")
    assert "dataset 900, 1 row" in file_uploads.describe_part(rainfall.parts[0])
    month.furnish()
    world.upload(csv(f"{SCHEDULES},TRADER", [f"{when},CLUZ,ALPHA_1,Fr,10,1200,OMEGA", f"{when},CLUZ,ALPHA_1,FFR,0,5,"]))
    world.upload(csv("TIME_INTERVAL,REGION_NAME,COMMODITY_TYPE,PRICE", [f"{when},CLUZ,FFR,9"]))
    world.upload(csv("TIMESTAMP,RESOURCE_NAME,MODE", [f"{when},UNSCHEDULED,ISLANDED"]))
    assert month.assess().counts.breach == 6
    month.feedback()
    month.consolidate()
    statement = month.issue("PRELIMINARY")
    assert [(each.provider, each.amounts.withheld_php) for each in statement.providers] == [
        ("ALPHA", "2000.00"),
        ("BETA", "2000.00"),
    ]
    request = advisory_pb2.CheckDispatchRequest(first_day=month.day, last_day=month.day)
    assert [day.trading_day for day in month.eco.advisory.CheckDispatch(request)] == [month.day]


def test_a_reserve_that_is_not_known_is_neither_judged_nor_priced(world):
    month = Month(world).load()
    world.upload(csv(SCHEDULES, [f"{month.day} 01:05:00,CLUZ,ALPHA_1,FFR,10,5"]))
    with pytest.raises(Failure, match="schedules has the commodity 'FFR', which this release does not know"):
        month.assess()
    findings = settlement_pb2_grpc.FindingsServiceStub(world.party("COMPLIANCE").connections["settlement"].channel)
    with refused("UNKNOWN_CODE", "FFR"):
        findings.PriceDay(settlement_pb2.PriceDayRequest(trading_day=month.day))


def test_a_mode_that_is_not_known_is_not_taken_for_compliance(world):
    month = Month(world).load()
    world.upload(csv("TIMESTAMP,RESOURCE_NAME,MODE", [f"{month.day} 01:07:00,BETA_2,ISLANDED"]))
    with pytest.raises(Failure, match="01:07:00, BETA_2 has the mode 900, which this release does not know"):
        month.assess()


def test_a_plant_on_a_grid_that_is_not_known_is_not_judged(world):
    month = Month(world).load()
    world.upload(csv(CERTIFICATION, [f"BETA_2,BETA,PALAWAN,HYDRO,60,CONTINGENCY,20,0.2,5,{month.day}"]))
    with pytest.raises(Failure, match="BETA_2 is certified on the grid 'PALAWAN'"):
        month.assess()
