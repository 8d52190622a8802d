"""A plant's own recording in the place of the SO's data. The figures are weak_feed.py's."""

from datetime import timedelta
from functools import partial

import pytest

from asmon.compliance.v1 import cycle_pb2, verdicts_pb2
from asmon.compliance.v1 import evidence_pb2 as pb
from asmon.ingest.v1 import ingest_pb2
from tests.support.commands import ASMON, csv_rows, shell
from tests.support.month import CERTIFICATION, SCHEDULES, STATUS, Month, csv
from tests.support.pdfs import pdf_text
from tests.support.weak_feed import OUTPUT, SECONDS, WeakFeed, recording, time_of, true_mw
from tests.support.world import refused


@pytest.fixture(scope="module")
def month(world):
    return WeakFeed(world).notified()


def opinion_on(month, text, party="ALPHA", resource="HYDRO_1", **options):
    files = [{"file_name": "ours.csv", "content": text.encode()}]
    asked = pb.GetSecondOpinionRequest(
        run_id=month.run.run_id, recording={"resource_name": resource, "files": files, "options": options}
    )
    return month.world.party(party).evidence.GetSecondOpinion(asked).second_opinion


def asmon(month, party, *words, code=0):
    done = shell(ASMON, *words, "--as", party, "--data", month.world.folder.path, code=code)
    return " ".join((done.stdout + done.stderr).split())


def test_it_gives_both_verdicts_with_the_offset_and_the_scale_and_stores_nothing(month):
    def stored():
        return month.eco.submissions.ListSubmissions(ingest_pb2.ListSubmissionsRequest()), month.standing()

    before, opinion = stored(), opinion_on(month, recording(month.day))
    assert (opinion.official_withheld_php, opinion.recorded_withheld_php) == ("12000.00", "0.00")
    assert (opinion.interval_count, opinion.changed_count, list(opinion.warnings)) == (12, 12, [])
    sides = {(each.official.accuracy_pct, each.recorded.accuracy_pct) for each in opinion.intervals}
    assert [pytest.approx((24, 100))] * len(sides) == list(sides)
    assert (opinion.alignment.offset_s, opinion.alignment.scale) == pytest.approx((2, 0.24), abs=0.01)
    (plot,) = opinion.plots
    assert (max(plot.official.values), max(plot.recorded.values)) == pytest.approx((30.96, 34))
    assert stored() == before


def test_a_historian_s_tags_in_kw_and_utc_give_the_same(month):
    rows = (f"{time_of(month.day, n) - timedelta(hours=8)},{true_mw(n) * 1000},13.8" for n in SECONDS)
    text = csv("Timestamp,U1.GEN.KW,U1.BUS.KV", rows)
    opinion = opinion_on(month, text, tag="U1.GEN.KW", time_zone="UTC", scale=0.001)
    assert (opinion.changed_count, opinion.recorded_withheld_php) == (12, "0.00")
    with refused("NOT_FOUND", "time zone"):
        opinion_on(month, text, tag="U1.GEN.KW", scale=0.001)
    with refused("BAD_FIELD", "U1.GEN.KW"):
        opinion_on(month, text, tag="U2.GEN.KW")


def test_a_gap_in_the_recording_clears_nothing(month):
    opinion = opinion_on(month, recording(month.day, [n for n in SECONDS if not 20 < n < 280]))
    assert opinion.intervals[0].recorded.outcome == verdicts_pb2.OUTCOME_NO_DATA
    assert opinion.unjudged_php == "1000.00" and "That clears nothing" in opinion.summary


def test_a_source_s_own_code_for_good_quality_is_stated(month):
    text = recording(month.day).replace("\n", ",192\n").replace(",192", ",QUALITY", 1)
    assert "to judge 12 breaches, for PHP 12,000.00" in opinion_on(month, text).summary
    opinion = opinion_on(month, text, good_quality_codes=["192"])
    assert (opinion.recorded_withheld_php, opinion.unjudged_php) == ("0.00", "0.00")


def test_a_status_counts_only_while_something_was_recorded(world):
    """ALPHA_1 of month.py is offline from 01:00 to 01:10, for PHP 2000.00."""
    month = Month(world).load()
    month.assess()

    def withheld(status_seconds, output_seconds):
        status = csv(STATUS, (f"{time_of(month.day, n)},ALPHA_1,ONLINE" for n in status_seconds))
        texts = {"status.csv": status, "mw.csv": recording(month.day, output_seconds, "ALPHA_1")}
        files = [{"file_name": name, "content": text.encode()} for name, text in texts.items()]
        recorded = {"resource_name": "ALPHA_1", "files": files[: 1 + bool(output_seconds)]}
        asked = pb.GetSecondOpinionRequest(run_id=month.run.run_id, recording=recorded)
        return month.eco.evidence.GetSecondOpinion(asked).second_opinion.recorded_withheld_php

    around, through = [*range(-3600, -600, 5), *range(900, 3600, 5)], range(-60, 3600, 5)
    assert [withheld(around, around), withheld([-3600], around), withheld(around, through)] == ["2000.00"] * 3
    assert [withheld([-3600], through), withheld(through, [])] == ["0.00"] * 2
    with refused("BAD_FIELD", "cover no time"):
        withheld([0], [])


def test_the_so_s_data_stays_where_nothing_was_recorded(month):
    """Six intervals at 100% and six at 24% average 62%, so the hour is still flagged."""
    opinion = opinion_on(month, recording(month.day, range(-120, 1800)))
    assert (opinion.changed_count, opinion.recorded_withheld_php) == (6, "6000.00")
    assert "judged as a whole" in " ".join(opinion.warnings)


def test_bad_input_is_named_and_another_s_plant_is_not_found(month):
    with refused("BAD_DATA", "ours.csv", "line 3"):
        opinion_on(month, recording(month.day).replace(str(time_of(month.day, -119)), "noon"))
    with refused("BAD_FIELD", "only of HYDRO_2"):
        opinion_on(month, recording(month.day, name="HYDRO_2"))
    with refused("NOT_FOUND"):
        opinion_on(month, recording(month.day), party="BETA")


@pytest.mark.extended
def test_the_provider_tries_it_and_files_and_the_eco_enters_and_cites_it(month, tmp_path):
    (ours := tmp_path / "ours.csv").write_text(recording(month.day))
    said = asmon(month, "ALPHA", "evidence", "second-opinion", month.name, "hydro_1", ours, "--out", tmp_path / "out")
    assert "12 in breach, for PHP 12,000.00" in said and "0.24 MW for each MW of the recording, 2 s later" in said
    assert {row["RECORDED_VERDICT"] for row in csv_rows(tmp_path / "out/second-opinion.csv")} == {"COMPLIANT"}

    case = month.on(2, 1).file(
        "ALPHA", attachments=[cycle_pb2.Attachment(file_name=ours.name, content=ours.read_bytes())]
    )
    theirs = {
        "resource_name": "HYDRO_2",
        "attached": [{"owner_id": case.case_id, "sha256": case.attachments[0].sha256}],
    }
    with refused("NOT_FOUND", "case or answer"):
        asked = pb.GetSecondOpinionRequest(run_id=month.run.run_id, recording=theirs)
        month.world.party("BETA").evidence.GetSecondOpinion(asked)
    on_record = "evidence", "second-opinion", case.case_id, "HYDRO_1", "--attachment"
    assert "There are ours.csv" in asmon(month, "ECO", *on_record, "other.csv", code=1)
    assert "--cite 2" in asmon(month, "ECO", *on_record, "ours.csv", "--enter")
    assert month.standings("HYDRO_1") == ["CONTESTED"] * 12

    ruling = "case", "decide", case.case_id, "lifted", "--all", "--reason", "The feed was wrong.", "--cite"
    assert "entry 1 is none" in asmon(month, "ECO", *ruling, "1", code=1)
    asmon(month, "ECO", *ruling, "2")
    month.report("ALPHA")
    (report,) = month.documents("ASSESSMENT_REPORT", count=1)
    assert "It cites the second opinion of entry 2" in pdf_text(month.eco, report.document_id)


def test_a_set_point_that_is_only_rounded_otherwise_gives_no_command_where_the_recording_begins(world):
    """The plant follows eight of nine commands. Two more at the recording's ends would take it over 90%."""
    month = Month(world).on(0, 27)
    at, set_points = partial(time_of, month.day), "TIMESTAMP,RESOURCE_NAME,DESIRED_MW"

    def told(second):
        return 30 if second < 100 else 30 + 5 * ((min((second - 100) // 300, 8) + 1) % 2)

    def files(seconds, unrounded_mw):
        given = (f"{at(n)},AGC_1,{30 if 100 <= n < 400 else told(n - 4)}" for n in seconds)
        return csv(OUTPUT, given), csv(set_points, (f"{at(n)},AGC_1,{told(n) + unrounded_mw}" for n in seconds))

    for text in (
        csv(CERTIFICATION, [f"AGC_1,ALPHA,LUZON,HYDRO,60,REGULATING,20,0.1,5,{month.day}"]),
        csv(SCHEDULES, (f"{at(n)},CLUZ,AGC_1,Ru,10,1200" for n in range(300, 3601, 300))),
        csv("TIMESTAMP,RESOURCE_NAME,MODE", [f"{at(-600)},AGC_1,AGC"]),
        csv(STATUS, [f"{at(-600)},AGC_1,ONLINE"]),
        *files(range(-600, 4000, 2), 0.004),
    ):
        world.upload(text)
    month.assess()
    own = [{"file_name": f"{n}.csv", "content": text.encode()} for n, text in enumerate(files(range(0, 3600, 2), 0))]
    asked = pb.GetSecondOpinionRequest(run_id=month.run.run_id, recording={"resource_name": "AGC_1", "files": own})
    opinion = month.eco.evidence.GetSecondOpinion(asked).second_opinion
    assert (opinion.official_withheld_php, opinion.recorded_withheld_php) == ("1000.00", "1000.00")


def test_breaches_that_only_a_gap_may_have_cleared_are_named(world):
    """One missing sample leaves a whole instruction unassessed. Its four intervals are worth 500 each."""
    rows = "BETA_2,Increase,{day} 01:03,30,38,Contingency Reserve,", "BETA_2,Follow RTD,{day} 01:18,38,30,RTD,"
    month = Month(world).load().log(*rows)
    month.assess()
    text = csv(OUTPUT, (f"{time_of(month.day, n)},BETA_2,30.5" for n in range(0, 1201, 5) if n != 200))
    summary = opinion_on(month, text, "BETA", "BETA_2").summary
    assert "3 more, for PHP 1,500.00, may be compliant only through that gap" in summary
