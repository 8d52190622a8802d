"""A month, lived day by day, in which one provider never signs in: who is mailed what and when."""

import re
import time
from collections import defaultdict
from datetime import date, timedelta

import pytest
from icalendar import Calendar

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.compliance.v1 import overview_pb2
from asmon.notices.v1 import notices_pb2
from asmon_kit.market.time import deadline_text, parse_time
from asmon_kit.messages.wire import millis
from asmon_kit.party.client import new_id, wait_for
from tests.support.browsing import ConsoleWorld
from tests.support.commands import ASMON, at_a_terminal, shell
from tests.support.flags import await_jobs
from tests.support.mail import MailServer, await_sending, desk, register
from tests.support.month import ALL, Month
from tests.support.pdfs import pdf_text
from tests.support.world import refused

pytestmark = pytest.mark.extended
PARTIES = ("ALPHA", "BETA", "MO", "SO", "ECO")


class Diary:
    """Each party's mail, by the day on which it came."""

    def __init__(self, world, server):
        self.world, self.server, self.by_party, self._seen = world, server, defaultdict(list), 0

    def _last_list(self):
        with self.world.sql("notices") as database:
            return database.exec_driver_sql("SELECT MAX(gather_ms) FROM last_list").scalar() or 0

    def close(self, month, day):
        """Wait for a list that was gathered after the day's steps, and note the mail."""
        await_jobs(month)
        since_ms = time.time() * 1000
        wait_for("the next list", lambda: self._last_list() > since_ms, 90)
        await_sending(self.world)
        new, self._seen = self.server.caught[self._seen :], len(self.server.caught)
        for party in PARTIES:
            self.by_party[party] += sorted((day, each.subject) for each in new if each.recipients == [desk(party)])

    def on(self, party, day):
        return [subject for when, subject in self.by_party[party] if when == day]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with MailServer(tmp_path_factory.mktemp("mail")) as running:
        yield running


@pytest.fixture(scope="module")
def world(server, tmp_path_factory):
    settings = server.settings | {"UPKEEP_CRON": "* * * * * *", "FLAG_AUTOMATICALLY": "false"}
    with ConsoleWorld(tmp_path_factory.mktemp("stack"), settings) as running:
        yield running


def open_both(month, provider):
    for kind in ("PRELIMINARY_STATEMENT", "NOTICE_OF_BREACH"):
        (document,) = month.documents(kind, party=provider)
        month.world.party(provider).notices.GetDocument(month.document_request(document))


def warning_in_the_list(month, case):
    return next(each.warning for each in month.due("ECO") if each.case_id == case.case_id)


@pytest.fixture(scope="module")
def lived(world, server):
    """January 2030. The notices are served on 1 March. ALPHA opens its own at once, and BETA never signs in."""
    register(world, *PARTIES)
    month, diary, warnings = Month(world, "2030-01"), Diary(world, server), {}

    def assess():
        month.load().assess()
        wait_for("the flags' mail", lambda: all(server.to(desk(party)) for party in ("ALPHA", "BETA")), 60)

    def serve():
        month.issue("PRELIMINARY")
        open_both(month, "ALPHA")

    steps = {
        "2030-01-27": assess,
        "2030-01-28": lambda: month.decide(ALL),
        "2030-02-10": month.furnish,
        "2030-02-12": month.feedback,
        "2030-02-14": month.consolidate,
        "2030-03-01": serve,
        "2030-03-04": lambda: month.file("ALPHA", grounds="BETA had the fault, and we lose PHP 2,000.00"),
        "2030-03-06": lambda: month.rule("ALPHA", "LIFTED"),
    }
    for day in sorted({*steps, *(str(date(2030, 3, 1) + timedelta(days)) for days in range(14))}):
        world.move_to(f"{day}T09:00")
        steps.get(day, lambda: None)()
        diary.close(month, day)
        if day > "2030-03":
            beta = month.eco.cases.ListCases(pb.ListCasesRequest(billing_period=month.name)).cases[1]
            warnings[day] = warning_in_the_list(month, beta)
    month.diary, month.warnings, month.beta = diary, warnings, beta
    return month


def test_the_provider_that_never_signs_in_is_mailed_at_each_turn(lived):
    """Its notice is deemed received on 2 March, so its last day is the 12th."""
    request = "File a request for reassessment in CASE-2030-01-0002, or accept its notice"
    assert lived.diary.by_party["BETA"] == [
        ("2030-01-27", "1 new Flag of Breach"),
        ("2030-03-01", f"Due from you: {request}"),
        ("2030-03-01", "Notice of Breach NOB-2030-01-0002"),
        ("2030-03-01", "Preliminary Settlement Statement PSS-2030-01-0002"),
        ("2030-03-09", f"Reminder: {request}"),
        ("2030-03-11", f"Reminder: {request}"),
    ]


def test_its_mail_gives_the_last_day_and_says_while_opening_can_move_it(lived, server):
    for mail in server.to(desk("BETA"))[1:]:
        if "Statement" not in mail.subject:
            assert "24:00 on 12 March 2030" in mail.text
            assert ("24:00 on 11 March 2030" in mail.text) == (not mail.subject.startswith("Reminder"))


def test_the_other_provider_hears_of_what_is_decided_and_is_not_reminded_once_it_has_filed(lived):
    assert lived.diary.on("ALPHA", "2030-01-28") == ["Decided: The ECO has decided intervals of yours in January 2030"]
    assert [each for each in lived.diary.by_party["ALPHA"] if each[0] > "2030-03-01"] == [
        ("2030-03-06", "Decided: The ECO has ruled on intervals in CASE-2030-01-0001")
    ]


def test_each_office_is_mailed_when_its_turn_comes(lived):
    on = lived.diary.on
    assert "Due from you: Confirm or dispute the results of January 2030" in on("SO", "2030-02-10")
    assert on("ECO", "2030-02-12") == ["Due from you: Consolidate January 2030"]
    assert "Due from you: Issue the preliminary statement for January 2030" in on("MO", "2030-02-14")
    assert "Due from you: Decide the request in CASE-2030-01-0001" in on("ECO", "2030-03-04")
    assert on("ECO", "2030-03-13") == ["Due from you: Issue the report on CASE-2030-01-0002"]


def test_no_mail_holds_pesos_or_another_partys_business(lived, server):
    assert len(server.caught) > 25
    for mail in server.caught:
        (address,), said = mail.recipients, f"{mail.subject}\n{mail.text}"
        assert not re.search(r"PHP|₱|peso|\d\.\d\d\b|\d,\d{3}", re.sub(r"http\S+", "", said)), said
        assert mail.message.get_content_type() == "text/plain"
        assert [name for name in ("ALPHA", "BETA") if name in said and address != desk(name)] == []
        others = {"ALPHA": "-0002", "BETA": "-0001"}
        assert [name for name, number in others.items() if address == desk(name) and number in said] == []


def test_every_link_in_a_mail_leads_to_its_page_and_opens_no_document(lived, server, world):
    for party in PARTIES:
        visitor = world.visitor(party)
        links = {link for mail in server.to(desk(party)) for link in re.findall(r"http\S+", mail.text)}
        assert links and all(visitor.page(link).url == link for link in links)
    assert not lived.documents("NOTICE_OF_BREACH")[1].deliveries[0].HasField("download_time")


def test_the_notice_gives_its_last_day_as_a_date_and_the_case_keeps_to_it(lived):
    text = pdf_text(lived.eco, "NOB-2030-01-0002")
    for words in (
        "Last day to file, at the latest 12 March 2030",
        "deemed received 1 day after it was served",
        "deemed received at 09:00 on 2 March 2030",
        "if that is on 1 March 2030, it is 24:00 on 11 March 2030",
    ):
        assert words in text
    cases = [lived.case(provider) for provider in ("ALPHA", "BETA")]
    assert [(deadline_text(millis(case.request_due_time)), case.receipt_deemed) for case in cases] == [
        ("24:00 on 11 March 2030", False),
        ("24:00 on 12 March 2030", True),
    ]


def test_the_eco_is_shown_an_unaware_provider_before_it_reports(lived, world):
    assert min(day for day, warning in lived.warnings.items() if warning) == "2030-03-09"
    said = "BETA may not know of its right to contest, which ended at 24:00 on 12 March 2030: nobody has opened NOB"
    preview = lived.eco.overview.PreviewStep(overview_pb2.PreviewStepRequest(report={"case_id": lived.beta.case_id}))
    assert preview.warnings[0].startswith(said)
    assert [said in world.visitor("ECO").page(page).text for page in ("", f"cases/{lived.beta.case_id}")] == [True] * 2
    code, shown = at_a_terminal(world, "n", "case", "report", lived.beta.case_id, party="ECO")
    assert (code, said in shown, lived.case("BETA").state) == (1, True, pb.Case.STATE_LAPSED)
    assert warning_in_the_list(lived, lived.case("ALPHA")) == ""
    reported = lived.eco.cases.IssueReport(pb.IssueReportRequest(request_id=new_id(), case_id=lived.beta.case_id))
    assert reported.warnings[0].startswith(said)


def test_a_certificate_says_when_each_document_was_served_mailed_opened_or_deemed_received(lived, world):
    def certify(party="BETA"):
        asked = pb.CertifyServiceRequest(case_id=lived.beta.case_id)
        return world.party(party).cases.CertifyService(asked).document_id

    (first,) = lived.documents("CERTIFICATE_OF_SERVICE", party="BETA")
    assert (certify(), certify("MO"), millis(first.issue_time)) == (
        *[first.document_id] * 2,
        parse_time("2030-03-02T09:00"),
    )
    facts = "Served 09:00 on 1 March 2030 Mailed 09:00 on 1 March 2030 Opened {} Acknowledged No "
    facts += "Deemed received 09:00 on 2 March 2030"
    assert pdf_text(lived.eco, first.document_id).count(facts.format("No")) == 2

    open_both(lived, "BETA")
    text = pdf_text(lived.eco, second := certify())
    assert second != first.document_id and f"supersedes {first.document_id}" in text
    assert text.count(facts.format("09:00 on 14 March 2030")) == 2 and "ends at 24:00 on 12 March 2030" in text
    (of_alpha,) = (each for each in lived.documents("CERTIFICATE_OF_SERVICE", party="ALPHA") if not each.superseded_by)
    assert "Deemed received 0" not in pdf_text(lived.eco, of_alpha.document_id)
    with refused("NOT_FOUND"):
        certify("ALPHA")
    assert notices_pb2.KIND_CERTIFICATE_OF_SERVICE not in {each.kind for each in lived.documents()}


def test_a_notice_that_no_mail_told_of_is_shown_though_it_was_opened(lived, world, server, tmp_path):
    server.answers[desk("BETA")] = "550 No such mailbox"
    month = Month(world, "2030-07").notified()
    with refused("OUT_OF_ORDER", "must first be received"):
        month.eco.cases.CertifyService(pb.CertifyServiceRequest(case_id=month.case("BETA").case_id))

    shell(ASMON, "cycle", "calendar", "--out", tmp_path / "due.ics", "--as", "BETA", "--data", world.folder.path)
    for content in ((tmp_path / "due.ics").read_bytes(), world.visitor("BETA").page("deadlines.ics").content):
        (event,) = Calendar.from_ical(content).events
        assert (event.start, b"PHP" in content) == (date(2030, 9, 12), False)
        assert "opened, it is due by 24:00 on 11 September 2030" in event["description"]

    open_both(month, "BETA")
    (moved,) = Calendar.from_ical(world.visitor("BETA").page("deadlines.ics").content).events
    assert (moved["uid"], moved.start) == (event["uid"], date(2030, 9, 11))
    month.on(2, 12)
    assert warning_in_the_list(month, month.case("BETA")).endswith("no mail about NOB-2030-07-0002 got through.")
    assert "550 No such mailbox" in world.visitor("ECO").page().text


def test_a_mail_says_so_when_its_flags_only_take_breaches_back(world, server):
    register(world, "ALPHA")
    month, seen = Month(world, "2031-01").load(), len(server.caught)

    def flag_mails(count):
        own = [each for each in server.caught[seen:] if each.recipients == [desk("ALPHA")] and "Flag" in each.subject]
        return own if len(own) == count else None

    month.assess()
    wait_for("the first flag's mail", lambda: flag_mails(1), 60)
    month.on(0, 28).correct_status("ALPHA_1", "01:00", "ONLINE")
    month.assess()
    first, second = wait_for("the second", lambda: flag_mails(2), 60)
    assert (first.subject, "flags breaches." in first.text) == ("1 new Flag of Breach", True)
    assert (second.subject, "takes breaches back." in second.text) == ("Flagged breaches are taken back", True)
