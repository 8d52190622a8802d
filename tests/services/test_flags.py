"""A flag accuses a plant: it waits for the evidence, gives the pesos, and is taken back when its breach falls."""

import os
import pty
import subprocess

import pytest

from asmon.compliance.v1 import assessment_pb2, cycle_pb2, overview_pb2
from asmon.ingest.v1 import ingest_pb2
from asmon.notices.v1 import notices_pb2
from asmon_cli._output.terminal import field_text
from asmon_cli._runs import runs
from asmon_kit.party.client import new_id, wait_for
from tests.support.commands import ASMON
from tests.support.diesel import Diesel
from tests.support.flags import flagged, flags_of, intervals_in
from tests.support.month import ALL, Month, month_files
from tests.support.pdfs import pdf_text

SETTINGS = {"UPKEEP_CRON": "* * * * * *"}


def times(month, provider):
    return sorted(end[-5:] for _, end in flagged(month, provider))


def withdraw_flag(month, provider):
    (flag,) = (each for each in flags_of(month, provider) if not each.superseded_by)
    request = notices_pb2.SupersedeDocumentRequest(request_id=new_id(), document_id=flag.document_id, reason="Wrong")
    month.eco.notices.SupersedeDocument(request)


def test_a_flag_gives_the_pesos_at_stake_and_how_to_answer(world):
    month = Month(world).load()
    month.assess()
    (flag,) = flags_of(month, "BETA")
    assert month.content(flag).breaches.withheld_php == "2000.00"
    text = pdf_text(month.eco, flag.document_id)
    assert [words for words in ("Amount at stake PHP 2,000.00", "asmon cycle answer") if words not in text] == []
    assert "Not paid" not in text


def test_a_flag_without_prices_names_no_amount(world):
    month = Month(world).on(0, 27)
    for name, text in month_files(month.day).items():
        world.upload(text.replace(",600\n", ",\n") if name == "schedules" else text)
    month.assess()
    (flag,) = flags_of(month, "BETA")
    assert month.content(flag).breaches.withheld_php == ""
    assert "Its prices have not all come yet" in pdf_text(month.eco, flag.document_id)


def test_a_breach_that_falls_is_taken_back_and_flagged_again_when_it_returns(world):
    month = Month(world).load()
    month.assess()
    correction = month.correct_status("BETA_1", "01:10", "ONLINE")
    run = month.assess()
    first, second = flags_of(month, "BETA")
    told = month.content(second)
    assert (first.superseded_by, times(month, "BETA")) == (second.document_id, ["01:05", "01:10"])
    assert intervals_in(told.lifted) == {("BETA_1", f"{month.day} {time}") for time in ("01:15", "01:20")}
    assert (told.breaches.withheld_php, told.lifted.ranges[0].decision_reason) == (
        "1000.00",
        f"Assessed again in {run.run_id}, it is COMPLIANT.",
    )
    assert {field_text(delivery, "recipient") for delivery in second.deliveries} == {"ASP", "SO"}
    assert "The flag is taken back from 2 dispatch intervals" in pdf_text(month.eco, second.document_id)
    assert [entry.provider for entry in month.audit() if entry.action == "FLAGS_TAKEN_BACK"] == ["BETA"]

    month.withdraw_data(correction)
    month.assess()
    assert times(month, "BETA") == ["01:05", "01:10", "01:15", "01:20"]
    month.assess()
    assert (len(flags_of(month, "BETA")), len(flags_of(month, "ALPHA"))) == (3, 1)


def test_a_decision_and_a_new_owner_take_a_flag_back_too(world):
    month = Month(world).load()
    month.assess()
    month.answer("ALPHA", month.pick("ALPHA_1", "01:05", "01:10"))
    month.decide(cycle_pb2.Selection(answered=True))
    month.correct_owner("BETA_1", "GAMMA")
    month.assess()
    reasons = [month.content(flags_of(month, name)[-1]).lifted.ranges[0].decision_reason for name in ("ALPHA", "BETA")]
    assert ["decided" in reasons[0], "owner" in reasons[1]] == [True, True]
    assert [len(times(month, provider)) for provider in ("ALPHA", "BETA", "GAMMA")] == [0, 0, 4]


def test_a_flag_withdrawn_by_hand_keeps_back_only_the_breaches_that_it_was_withdrawn_on(world):
    month = Month(world).load()
    month.assess()
    withdraw_flag(month, "BETA")
    month.assess()
    assert times(month, "BETA") == []
    correction = month.correct_status("BETA_1", "01:10", "ONLINE")
    month.assess()
    assert times(month, "BETA") == []
    month.withdraw_data(correction)
    month.assess()
    assert times(month, "BETA") == ["01:15", "01:20"]


def test_a_withdrawal_goes_by_the_evidence_of_its_own_time_and_not_of_the_flag(world):
    month = Month(world).load(silent=["BETA_1"])
    month.assess()
    assert len(times(month, "BETA")) == 4
    world.upload(month_files(month.day)["output"])
    month.assess()
    withdraw_flag(month, "BETA")
    month.correct_status("BETA_1", "01:10", "ONLINE")
    month.assess()
    assert times(month, "BETA") == []


def test_what_only_a_recalled_round_held_is_taken_back_by_a_flag(world):
    month = Month(world).consolidated()
    month.settled()
    month.correct_status("BETA_1", "01:15", "ONLINE")
    month.assess()
    assert len(flags_of(month, "BETA")) == 1
    month.consolidate()
    assert intervals_in(month.content(flags_of(month, "BETA")[-1]).lifted) == {("BETA_1", f"{month.day} 01:20")}


def test_a_breach_on_a_status_that_is_owed_is_not_flagged_until_the_status_bears_it_out(world):
    month = Diesel(world).called_with_no_status()
    assert {field_text(each, "doubts.code") for each in month.breaches} == {"OWED"}
    assert "No flag is served" in " ".join(month.breaches[0].standing.story)
    assert flags_of(month) == []
    month.status(month.next_day, {"00:00": "OFFLINE"})
    month.assess()
    assert len(flagged(month)) == len(month.breaches)


def test_the_eco_may_find_a_breach_without_the_data_and_that_is_flagged(world):
    month = Diesel(world).called_with_no_status()
    month.decide(cycle_pb2.Selection(keys=[month.breaches[0].key]), "BREACH")
    assert len(flagged(month)) == 1


def test_no_period_consolidates_by_itself_on_owed_data_and_one_by_hand_is_warned(world):
    month = Diesel(world).called_with_no_status()
    month.furnish()
    month.on(1, 26)
    wait_for("the lapse", lambda: month.cycle().state == cycle_pb2.Cycle.STATE_FEEDBACK_LAPSED, 30)
    asked = overview_pb2.PreviewStepRequest(consolidate=cycle_pb2.ConsolidateRequest(billing_period=month.name))
    preview = month.eco.overview.PreviewStep(asked)
    assert not preview.needs_pay_undecided, "nothing else holds the period up"
    assert not wait_for_a_round(month)

    answer = month.consolidate(pay_undecided=False)
    (owed,), pesos = answer.owed_data, f"{1000 * len(month.breaches)}.00"
    assert [field_text(owed, "dataset"), field_text(owed, "owed_by"), owed.amount_php] == ["STATUS", "SO", pesos]
    assert (list(preview.owed_data), owed.warning in answer.warnings) == ([owed], True)
    assert "DATA_OWED" in [entry.action for entry in month.audit()]


def wait_for_a_round(month):
    """Whether it is consolidated by the time that the upkeep has done so for a period that nothing holds up."""
    other = Month(month.world).load()
    other.assess()
    other.decide(ALL)
    other.furnish()
    other.on(1, 26)
    wait_for("the other period", lambda: other.cycle().round, 30)
    return month.cycle().round


@pytest.mark.parametrize(("typed", "rounds"), [("n", 0), ("y", 1)])
def test_a_terminal_asks_before_withholding_on_owed_data(world, typed, rounds):
    month = Diesel(world).called_with_no_status()
    month.furnish()
    month.feedback()
    keyboard, terminal = pty.openpty()
    os.write(keyboard, f"{typed}\n".encode())
    command = [ASMON, "cycle", "consolidate", month.name, "--as", "ECO", "--data", world.folder.path]
    ended = subprocess.run(command, stdin=terminal, stderr=terminal, stdout=subprocess.PIPE, timeout=60, check=False)
    shown = os.read(keyboard, 10_000).decode()
    os.close(keyboard), os.close(terminal)
    assert ("The SO owes status data" in shown, ended.returncode, month.cycle().round) == (True, 1 - rounds, rounds)


@pytest.mark.parametrize(("energy_mw", "flags"), [(8, 0), (0, 2), (None, 2)])
def test_a_start_before_midnight_waits_for_the_next_days_schedules_until_they_are_due(world, energy_mw, flags):
    month = Diesel(world).on(0, 11)
    month.schedules(month.day)
    month.status(month.day, {"00:00": "OFFLINE", "23:52": "ONLINE"})
    month.orders(month.day)
    assert (month.assess().counts.breach, flags_of(month)) == (2, [])
    if energy_mw is None:
        month.on(0, 13, "00:00").documents("BREACH_FLAG", count=1)
    else:
        month.schedules(month.next_day, energy_mw)
        month.assess()
    assert len(flagged(month)) == flags


def test_an_interval_that_has_not_ended_has_no_verdict(world):
    month = Diesel(world).on(0, 10, "10:22")
    month.schedules(month.day)
    month.status(month.day, {"00:00": "OFFLINE"})
    month.orders(month.day, f"ADVISE TO CUT-IN,{month.day} 10:15,0,8,DISPATCHABLE RESERVE,")

    def run(**request):
        started = runs.create_run(month.eco, **request or {"first_day": month.day, "last_day": month.day})
        return runs.await_run(month.eco, started)

    early = run()
    assert early.counts == assessment_pb2.Counts(compliant=10 * 12 + 4)
    assert field_text(early, "ended_by_time") == f"{month.day} 10:20"
    month.on(0, 11)
    assert month.verdicts(run(repeat_run_id=early.run_id)) == month.verdicts(early)
    whole = run()
    assert (len(month.verdicts(whole)), whole.counts.breach > 0, whole.HasField("ended_by_time")) == (288, True, False)


def test_a_row_at_the_end_of_yesterdays_file_is_not_todays_status(world):
    month = Diesel(world).on(0, 11)
    month.status(month.day, {"00:00": "OFFLINE", "24:00": "OFFLINE"})
    month.called_with_no_status()
    assert ({field_text(each, "doubts.code") for each in month.breaches}, flags_of(month)) == ({"OWED"}, [])
    entries = month.so.submissions.GetTimetable(ingest_pb2.GetTimetableRequest(trading_day=month.next_day)).entries
    assert [field_text(each, "state") for each in entries if field_text(each, "dataset") == "STATUS"] == ["MISSING"]


def test_a_consolidation_is_warned_of_a_breach_that_waits_for_the_next_days_schedules(world):
    month = Diesel(world).on(0, 26)
    last_day = str(month.period.last_day)
    month.schedules(last_day)
    month.status(last_day, {"00:00": "OFFLINE", "23:52": "ONLINE"})
    month.orders(last_day)
    month.assess()
    month.furnish()
    month.feedback()
    (owed,) = month.consolidate().owed_data
    assert (field_text(owed, "dataset"), field_text(owed, "owed_by"), owed.amount_php) == ("SCHEDULES", "MO", "2000.00")
