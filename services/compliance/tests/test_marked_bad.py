"""A status that is marked bad stays unknown across days and files, until the next good row."""

from asmon.compliance.v1 import assessment_pb2
from asmon_cli._runs import runs
from asmon_kit.messages.wire import DATASET
from tests.support.commands import csv_rows
from tests.support.month import STATUS, Month, csv, month_files


def test_a_row_marked_bad_days_before_ends_the_hold_until_it_is_withdrawn(world, tmp_path):
    month = Month(world).on(0, 27)
    for text in (
        month_files(month.day) | {"status": csv(STATUS, [f"{month.name}-01 00:00:00,BETA_1,OFFLINE"])}
    ).values():
        world.upload(text)

    def verdicts():
        runs.write_verdicts(month.eco, month.assess(), tmp_path)
        return [row["VERDICT"] for row in csv_rows(tmp_path / "verdicts.csv") if row["RESOURCE_NAME"] == "BETA_1"]

    assert verdicts() == ["BREACH"] * 4
    fault = world.upload(csv(STATUS, [f"{month.name}-03 12:00:00,BETA_1,Intf Shut"])).revision
    assert verdicts() == ["NO_DATA"] * 4
    month.withdraw_data(fault)
    assert verdicts() == ["BREACH"] * 4
    world.upload(
        csv(f"{STATUS},QUALITY", [f"{month.day} 01:11:00,BETA_1,OFFLINE,BAD", f"{month.day} 01:14:00,BETA_1,OFFLINE,"])
    )
    assert verdicts() == ["BREACH", "BREACH", "NO_DATA", "BREACH"]
    asked = assessment_pb2.ExplainVerdictsRequest(run_id=month.run.run_id, keys=[month.key("BETA_1", "01:15")])
    explanation = next(month.eco.assessment.ExplainVerdicts(asked)).explanation
    (trace,) = (each for each in explanation.traces if each.dataset == DATASET.number("STATUS"))
    assert trace.values == [2, 0, 2]
