"""Wordings that the vocabulary does not know, and what the ECO says that they mean."""

import pytest

from asmon.compliance.v1 import assessment_pb2
from asmon.compliance.v1 import wordings_pb2 as pb
from asmon_cli._output.terminal import field_text
from asmon_cli._runs import runs
from asmon_kit.party.client import new_id
from tests.support.commands import ASMON, shell
from tests.support.flags import flagged
from tests.support.month import Month
from tests.support.world import refused

pytestmark = pytest.mark.extended


def told(month, wording):
    """Just before it goes offline, BETA_1 is told something. It is in breach unless that was to stop."""
    return month.log(f"BETA_1,{wording},{month.day} 00:55,30,0,MOT LOWER,")


def define(month, wording, meaning, **fields):
    fields = {"request_id": new_id(), "reason": "The SO explained it", "meaning": f"MEANING_{meaning}"} | fields
    return month.eco.wordings.DefineWording(pb.DefineWordingRequest(wording=wording, **fields))


def beta(month, run=None):
    verdicts = month.verdicts(run, resource_name="BETA_1")
    return {(field_text(each, "outcome"), field_text(each, "doubts.code")) for each in verdicts}


def fetched(month, run):
    return month.eco.assessment.GetRun(assessment_pb2.GetRunRequest(run_id=run.run_id)).run


def test_a_definition_is_assessed_like_a_correction_and_can_be_taken_back(world):
    month = told(Month(world).load(), "Patayin muna")
    before = month.assess()
    (unknown,) = fetched(month, before).unknown_wordings
    assert (unknown.wording, unknown.category, unknown.row_count) == ("PATAYIN MUNA", "MOT LOWER", 1)
    assert beta(month) == {("BREACH", "WORDING")}

    defined = define(month, " patayin  muna! ", "STOP")
    assert (defined.billing_periods, defined.warnings, fetched(month, before).stale) == ([month.name], [], True)
    with refused("OUT_OF_ORDER", "assessed again"):
        month.furnish()
    after = month.assess()
    assert (beta(month), fetched(month, after).unknown_wordings, flagged(month, "BETA")) == (
        {("COMPLIANT", "")},
        [],
        set(),
    )
    repeated = runs.await_run(month.eco, runs.create_run(month.eco, repeat_run_id=before.run_id))
    assert beta(month, repeated) == {("BREACH", "WORDING")}

    define(month, "PATAYIN MUNA", "UNKNOWN")
    assert beta(month, month.assess()) == {("BREACH", "WORDING")}
    seen_by_eco, seen_by_alpha = (
        [entry.detail for entry in month.audit(party) if entry.action == "WORDING_DEFINED"]
        for party in ("ECO", "ALPHA")
    )
    assert ('"PATAYIN MUNA" means STOP' in seen_by_eco[0], "PATAYIN" in str(seen_by_alpha)) == (True, False)


def test_a_definition_holds_the_final_statement_of_a_consolidated_period(world):
    month = told(Month(world).load(), "Tigil na")
    month.assess()
    month.furnish()
    month.feedback()
    month.consolidate()
    month.on(2, 1).issue("PRELIMINARY")
    month.confirmed("ALPHA", "BETA").await_turn("FINAL")
    define(month, "Tigil na", "STOP")
    with refused("OUT_OF_ORDER", "wording"):
        month.issue_now("FINAL")
    assert month.again().change.withheld_php == "-2000.00"


def test_a_definition_for_another_category_changes_nothing_and_is_warned_of(world):
    month = told(Month(world).load(), "Hinto")
    run = month.assess()
    defined = define(month, "Hinto", "STOP", category="RTD")
    assert (defined.billing_periods, len(defined.warnings), fetched(month, run).stale) == ([], 1, False)
    assert beta(month, month.assess()) == {("BREACH", "WORDING")}


def test_a_definition_needs_a_wording_a_meaning_and_a_reason(world):
    month = Month(world)
    for wording, meaning, reason, field in (
        (" - ", "STOP", "Why", "wording"),
        ("X", "UNSPECIFIED", "Why", "meaning"),
        ("X", "STOP", " ", "reason"),
    ):
        with refused("BAD_FIELD", field):
            define(month, wording, meaning, reason=reason)
    with refused("BAD_FIELD", "category"):
        define(month, "X", "STOP", category="123")


def test_the_commands_list_and_define(world):
    month = told(Month(world).load(), "Pahinga")

    def asmon(*arguments):
        return shell(ASMON, *arguments, "--as", "ECO", "--data", world.folder.path).stdout

    assert "PAHINGA" in asmon("cycle", "assess", month.name)
    assert "PAHINGA" in asmon("wording", "unknown", month.name)
    assert f"asmon cycle assess {month.name}" in asmon("wording", "define", "Pahinga", "stop", "--reason", "By phone")
    assert "By phone" in asmon("wording", "list")
    month.assess()
    assert asmon("wording", "unknown", month.name).strip() == "None."
