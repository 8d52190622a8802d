"""The ECO changes the rules as a step, with a date, a preview and an announcement."""

from datetime import date
from functools import partial

import pytest

from asmon.compliance.v1 import assessment_pb2
from asmon.compliance.v1 import rulebooks_pb2 as pb
from asmon.notices.v1 import notices_pb2
from asmon.settlement.v1 import settlement_pb2
from asmon_cli._runs import runs
from asmon_kit.market.time import deadline_text
from asmon_kit.messages.wire import millis
from asmon_kit.party.client import new_id, wait_for
from tests.support.browsing import ConsoleWorld
from tests.support.commands import ASMON, at_a_terminal, shell
from tests.support.flags import await_jobs, flagged
from tests.support.mail import mail_of, register
from tests.support.month import Month
from tests.support.pdfs import pdf_text
from tests.support.world import World, refused

pytestmark = pytest.mark.extended


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    with ConsoleWorld(tmp_path_factory.mktemp("stack"), {"FLAG_AUTOMATICALLY": "false"}) as running:
        yield running


def rulebook(name, *values, extends=""):
    return "\n".join([f'name = "{name}"', f'extends = "{extends}"', "[parameters]", *values, ""])


WIDE_DEADBAND = "contingency_min_deadband_hz = 0.25"
"""The plants' deadband is 0.2 Hz, so under this each interval that was compliant comes under review."""


def preview_of(world, first_day, **source):
    asked = pb.PreviewAdoptionRequest(adoption={"first_day": str(first_day), **source})
    look = partial(world.party("ECO").rulebooks.PreviewAdoption, asked)
    return wait_for("the what-if", lambda: found if (found := look()).ready else None, 60)


def adopt(world, first_day, token=None, **source):
    token = preview_of(world, first_day, **source).preview_token if token is None else token
    fields = {"first_day": str(first_day), "reason": "The Board so resolved", "preview_token": token}
    eco = world.party("ECO")
    answer = eco.rulebooks.AdoptRulebook(pb.AdoptRulebookRequest(request_id=new_id(), **fields, **source))
    return [runs.await_run(eco, assessment_pb2.Run(run_id=run_id)) for run_id in answer.run_ids]


def in_force(world, party="ALPHA", period=""):
    found = world.party(party).rulebooks.GetRulesInForce(pb.GetRulesInForceRequest(billing_period=period)).editions
    return [(each.first_day, each.rulebook.name) for each in found]


def published(world, kind, count):
    def look():
        found = world.party("DOE").notices.ListDocuments(notices_pb2.ListDocumentsRequest(kind=f"KIND_{kind}"))
        return found.documents[count - 1 :]

    return wait_for(kind, look, 60)[-1]


def back_to_the_manual(world, month):
    adopt(world, month.period.plus(1).first_day, rulebook="asmm-2024-08")


def test_an_adoption_does_what_its_preview_showed_and_every_party_is_told_and_can_read_it(world):
    register(world, "ERC", "GAMMA")
    earlier, month = Month(world).consolidated(), Month(world).load()
    month.assess()
    source = {"rulebook_toml": rulebook("wider", WIDE_DEADBAND)}
    preview = preview_of(world, earlier.day, **source)
    assert [(each.name, each.before, each.after) for each in preview.changes] == [
        ("contingency_min_deadband_hz", "0.16", "0.25")
    ]
    assert f"keep their rulebook: {earlier.name}" in preview.warnings[-1]
    assert (month.cycle().run_id, len(flagged(month))) == (month.run.run_id, 6)
    shown = {(each.provider, each.description): (each.interval_count, each.amount_php) for each in preview.effects}
    now_under_review = "Was compliant, becomes under review: still paid"
    assert shown == {("ALPHA", now_under_review): (4, "4000.00"), ("BETA", now_under_review): (4, "2000.00")}

    (month.run,) = adopt(world, earlier.day, preview.preview_token, **source)
    assert (month.run.rulebooks, month.run.counts.review) == (["wider"], 2 + 8)
    assert in_force(world, period=earlier.name) == [(str(earlier.period.first_day), "asmm-2024-08")]
    assert in_force(world, "DOE") == [("", "asmm-1.1"), ("2024-08-30", "asmm-2024-08"), (earlier.day, "wider")]
    (entry,) = (each for each in month.audit() if each.action == "RULEBOOK_ADOPTED")
    assert (entry.party, entry.detail, entry.reason) == ("ECO", f"wider, from {earlier.day}", "The Board so resolved")

    notice = published(world, "RULEBOOK_NOTICE", 1)
    text = pdf_text(world.party("BETA"), notice.document_id)
    assert "contingency min deadband hz" in text and "The Board so resolved" in text
    told = {each.party for each in mail_of(month.eco) if notice.document_id in each.subject}
    assert told == {"MO", "SO", "ECO", "ALPHA", "BETA", "GAMMA", "ERC"}
    back_to_the_manual(world, month)


def test_an_adoption_needs_its_preview_and_is_refused_once_that_is_outdated(world):
    month = Month(world).load()
    month.assess()
    source = {"rulebook_toml": rulebook("outdated", WIDE_DEADBAND)}
    with refused("BAD_FIELD", "preview_token"):
        adopt(world, month.day, "", **source)
    token = preview_of(world, month.day, **source).preview_token
    with refused("OUTDATED"):
        adopt(world, month.period.first_day, token, **source)
    month.correct_status("BETA_1", "01:10", "ONLINE")
    month.assess()
    with refused("OUTDATED"):
        adopt(world, month.day, token, **source)
    with refused("BAD_RULEBOOK", "line 4, no_such_thing"):
        preview_of(world, month.day, rulebook_toml=rulebook("odd", "no_such_thing = 1"))
    with refused("BAD_RULEBOOK", "nested more than 20 deep (at line 4)"):
        preview_of(world, month.day, rulebook_toml=rulebook("deep", "a = " + "[" * 2000))
    with refused("BAD_RULEBOOK", "a new name"):
        preview_of(world, month.day, rulebook_toml=rulebook("wider", "request_due_days = 9"))
    with refused("ROLE_NOT_ALLOWED"):
        month.mo.rulebooks.AdoptRulebook(pb.AdoptRulebookRequest())


def test_a_rulebook_for_later_days_is_illustrated_and_leaves_todays_periods_alone(world):
    month = Month(world).load()
    month.assess()
    source, later = {"rulebook_toml": rulebook("later", WIDE_DEADBAND)}, month.period.plus(1).first_day
    preview = preview_of(world, later, **source)
    assert preview.illustrative and {each.billing_period for each in preview.effects} == {month.name}
    assert adopt(world, later, preview.preview_token, **source) == []
    assert month.assess().rulebooks == ["asmm-2024-08"]
    back_to_the_manual(world, month)


def test_a_preview_gives_the_pesos_that_would_be_withheld_and_the_step_flags_them(world):
    month = Month(world).load()
    month.assess()
    source = {"rulebook_toml": rulebook("harsher", 'manual_or_outage_outcome = "BREACH"')}
    (effect,) = preview_of(world, month.day, **source).effects
    assert (effect.provider, effect.description, effect.interval_count, effect.amount_php) == (
        "ALPHA",
        "Was under review, becomes in breach: to be withheld",
        2,
        "2000.00",
    )
    adopt(world, month.day, **source)
    assert len(flagged(month, "ALPHA")) == 4
    (undone,) = preview_of(world, month.day, rulebook="asmm-2024-08").effects
    assert (undone.description, undone.amount_php) == ("Was in breach, becomes under review: to be paid", "2000.00")
    adopt(world, month.day, rulebook="asmm-2024-08")
    assert len(flagged(month, "ALPHA")) == 2


def test_a_case_keeps_the_last_day_that_its_notice_gives(world):
    month = Month(world).notified()
    adopt(world, month.period.first_day, rulebook_toml=rulebook("hasty", "request_due_days = 3"))
    month.assess(current_rulebook=True)
    month.on(2, 3)
    assert deadline_text(millis(month.case("BETA").request_due_time)).startswith("24:00 on 12 ")
    back_to_the_manual(world, month)


def test_a_penalty_schedule_is_announced_and_every_party_can_read_it(world):
    month = Month(world).load()
    for fixed_php in ("700", "900"):
        month.set_penalties(fixed_php=fixed_php)
    for party in ("ALPHA", "SO", "DOE"):
        found = world.party(party).settlement.ListPenaltySchedules(settlement_pb2.ListPenaltySchedulesRequest())
        assert [(each.schedule.tiers[0].fixed_php, each.replaced) for each in found.schedules] == [
            ("700", True),
            ("900", False),
        ]
    notice = published(world, "PENALTY_SCHEDULE_NOTICE", 2)
    assert "ILLUSTRATIVE" in pdf_text(world.party("ALPHA"), notice.document_id)
    assert "900" in shell(ASMON, "penalty", "schedules", "--as", "ERC", "--data", world.folder.path).stdout
    assert "900" in world.visitor("ALPHA").page("rules/").text


def test_on_the_command_line_and_in_the_console(world, tmp_path):
    def asmon(*words, party="ECO", code=0):
        done = shell(ASMON, "rulebook", *words, "--as", party, "--data", world.folder.path, code=code)
        return done.stdout + done.stderr

    month, file = Month(world).load(), tmp_path / "rules.toml"
    month.assess()
    file.write_text(rulebook("typed", "request_due_dyas = 12"))
    step = "adopt", file, "--from", month.day, "--reason", "More time"
    assert f"{file}, line 4, request_due_dyas" in asmon(*step, code=1)
    file.write_text(rulebook("typed", "request_due_days = 12"))
    assert at_a_terminal(world, "n", "rulebook", *step, party="ECO")[0] == 1
    assert "typed" not in asmon("in-force")
    token = asmon(*step, "--preview").partition("--as-previewed ")[2].split()[0]
    asmon(*step, "--as-previewed", token)
    assert "typed" in asmon("in-force", "--period", month.name, party="ALPHA")
    assert "request_due_days" in asmon("show", "typed", party="ALPHA") and "More time" in asmon("history", party="DOE")

    await_jobs(month)
    eco, sent = world.visitor("ECO"), {"attachments": ("rules.toml", rulebook("dropped", WIDE_DEADBAND))}
    address = eco.fill("rules/", "/adopt/preview", files=sent, first_day=month.day).url
    wait_for("the what-if", lambda: "Look again</a>" not in eco.page(address).text, 60)
    assert "Request due days" in eco.page(address).text, "the preview shows what it takes back of the last one"
    assert "dropped is adopted" in eco.fill(address, "/adopt", reason="The Board so resolved").text
    assert "0.25" in world.visitor("ALPHA").page(f"rules/rulebook?day={month.day}").text


def test_the_operators_file_judges_only_the_days_of_the_rulebook_that_it_extends_and_is_on_the_record(tmp_path):
    """A deadband of 0.2 Hz on contingency reserve is allowed in July 2024 whatever a later rulebook says."""
    text = rulebook("operators", "statement_due_days = 5", WIDE_DEADBAND, extends="asmm-2024-08")
    (tmp_path / "rules.toml").write_text(text)
    with World(tmp_path, {"RULEBOOK_FILE": str(tmp_path / "rules.toml"), "FLAG_AUTOMATICALLY": "false"}) as world:
        july, october = Month(world, "2024-07").load(), Month(world, "2024-10").load()
        assert (july.assess().rulebooks, october.assess().rulebooks) == (["asmm-1.1"], ["operators"])
        days = {"first_day": july.day, "last_day": july.day}
        what_if = runs.await_run(july.eco, runs.create_run(july.eco, str(tmp_path / "rules.toml"), **days))
        assert what_if.rulebooks == ["operators"] and what_if.counts != july.run.counts

        preview = preview_of(world, date(2024, 7, 1), rulebook_toml=text.replace("operators", "adopted"))
        assert preview.first_day == "2024-08-30" and "Earlier days keep their own" in preview.warnings[0]

        for file in (str(tmp_path / "rules.toml"), ""):
            world.start_again("compliance", RULEBOOK_FILE=file)
        found = world.party("ALPHA").rulebooks.ListAdoptions(pb.ListAdoptionsRequest()).adoptions
        assert [(each.rulebook, each.party, each.rulebook_toml) for each in found] == [
            ("operators", "asmon", text),
            ("asmm-2024-08", "asmon", ""),
        ]
        assert "gone back to the built-in" in pdf_text(july.eco, published(world, "RULEBOOK_NOTICE", 2).document_id)


HARSH = 'manual_or_outage_outcome = "BREACH"'
"""Under this, ALPHA_2's two reviews of PHP 1,000 each are breaches."""


def under_the_manual(world):
    month = Month(world)
    adopt(world, month.period.first_day, rulebook="asmm-2024-08")
    return month.load()


def effects_in(month, preview):
    own = (each for each in preview.effects if each.billing_period == month.name)
    return [(each.provider, each.description, each.amount_php) for each in own]


def test_a_decision_that_an_adoption_ends_is_in_its_preview_and_stays_in_a_mere_comparison(world, tmp_path):
    month = under_the_manual(world)
    month.assess()
    month.decide(month.pick("ALPHA_2", "01:05", "01:10"), "COMPLIANT")
    (path := tmp_path / "harsh.toml").write_text(rulebook("harsh", HARSH))
    days = "--first-day", month.day, "--last-day", month.day, "--json", "--data", world.folder.path
    assert shell(ASMON, "rulebook", "compare", "asmm-2024-08", path, *days).stdout.strip() == "[]"
    shown = preview_of(world, month.day, rulebook_toml=path.read_text())
    assert effects_in(month, shown) == [("ALPHA", "Was compliant, becomes in breach: to be withheld", "2000.00")]
    (month.run,) = adopt(world, month.day, shown.preview_token, rulebook_toml=path.read_text())
    assert month.standings("ALPHA_2")[:2] == ["FLAGGED"] * 2

    adopt(world, month.day, rulebook="asmm-2024-08")
    assert effects_in(month, preview_of(world, month.day, rulebook="harsh")) == effects_in(month, shown)
    assert shell(ASMON, "rulebook", "compare", "asmm-2024-08", "harsh", *days).stdout.strip() == "[]"


def test_an_adoption_is_not_taken_on_data_that_came_after_its_preview(world):
    month, source = under_the_manual(world), {"rulebook_toml": rulebook("harsher", HARSH)}
    month.assess()
    shown = preview_of(world, month.day, **source)
    revision = month.correct_price("ALPHA_2", 12_000)
    with refused("OUTDATED", f"last in revision {revision}"):
        adopt(world, month.day, shown.preview_token, **source)
    assert "these effects are on the earlier data" in str(preview_of(world, month.day, **source).warnings)
    month.assess()
    assert [amount for *_, amount in effects_in(month, preview_of(world, month.day, **source))] == ["20000.00"]
