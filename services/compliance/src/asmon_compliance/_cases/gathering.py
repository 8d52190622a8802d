"""Gathers information in a reassessment: comments, questions, replies and second opinions (ASMM 7.5.3).

None of it moves a deadline, which is our reading.
"""

from collections.abc import Sequence

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon.compliance.v1.evidence_pb2 import SecondOpinion
from asmon_compliance._cases.requests import LoadedIntervals
from asmon_compliance._records import case_entries
from asmon_compliance._records.case_intervals import CaseIntervals
from asmon_compliance._records.cases import keep_attachments
from asmon_compliance._records.periods import Act
from asmon_compliance._records.selection import describe
from asmon_compliance._rules.process.case import Case
from asmon_compliance._runs.resource_days import days_of
from asmon_kit.errors import bad_field, out_of_order, required
from asmon_kit.market.time import day_end, deadline_text, parse_day
from asmon_kit.messages.texts import shortened
from asmon_kit.messages.wire import ROLE, Key, millis, timestamp
from asmon_kit.party import second_opinions
from asmon_kit.security.identity import caller

_OPINION_CHARACTERS = 4000


def comment(act: Act, case: Case, request: pb.CommentOnRequestRequest) -> pb.CaseEntry:
    case.take_step("comment on the request")
    text, intervals = required("text", request.text), LoadedIntervals(act, case, request.selection)
    keys = intervals.pick(request.selection, intervals.claimed, intervals.claimed, "claimed, and still in the case")
    act.audit("REQUEST_COMMENTED", describe(keys), text, case=case)
    attachments = keep_attachments(act.session, case.case_id, request.attachments)
    return case_entries.add(act, case, "COMMENT", "SO", text, keys, attachments)


def ask(act: Act, case: Case, request: pb.AskQuestionRequest) -> pb.CaseEntry:
    case.take_step("ask about the request")
    text, role = required("text", request.text), ROLE.name(request.asked_of)
    if role not in ("ASP", "SO"):
        raise bad_field("asked_of", "must be the provider or the SO")
    if (due_ms := day_end(parse_day(required("due_day", request.due_day), "due_day"))) <= act.now_ms:
        raise bad_field("due_day", "must be today or later")
    entry = case_entries.add(act, case, "QUESTION", "ECO", text, asked_of=request.asked_of, due_time=timestamp(due_ms))
    whom = case.provider if role == "ASP" else "the SO"
    act.audit("QUESTION_ASKED", f"Question {entry.number}, to {whom}, by {deadline_text(due_ms)}", text, case=case)
    return entry


def questions_to_the_caller(act: Act, case: Case) -> list[pb.CaseEntry]:
    """Return the questions that await the caller's reply. With none, there is nothing that it can reply to."""
    asked = case_entries.open_questions(act.session, case)
    if own := [each for each in asked if ROLE.label(each.asked_of) in caller().roles]:
        return own
    raise out_of_order(f"No question in {case.case_id} awaits your reply.")


def reply(act: Act, case: Case, request: pb.ReplyToQuestionRequest) -> pb.CaseEntry:
    """A late reply goes through, and is recorded as late."""
    text, awaiting = required("text", request.text), questions_to_the_caller(act, case)
    meant = [each for each in awaiting if request.question_number in (0, each.number)]
    if len(meant) != 1:
        numbers = ", ".join(str(each.number) for each in awaiting)
        raise bad_field("question_number", f"must be one of those that await your reply: {numbers}")
    (question,), attachments = meant, keep_attachments(act.session, case.case_id, request.attachments)
    act.audit("QUESTION_ANSWERED", f"Question {question.number}", text, millis(question.due_time), case=case)
    role = ROLE.name(question.asked_of)
    return case_entries.add(act, case, "REPLY", role, text, (), attachments, question_number=question.number)


def enter_second_opinion(
    act: Act, case: Case, opinion: SecondOpinion, files: Sequence[pb.Attachment], read_as: str
) -> pb.CaseEntry:
    """Enter its findings with the files that they rest on, so that the provider can work them out again."""
    case.take_step("enter a second opinion")
    listed = {Key.of(each.key) for each in opinion.intervals}
    keys = listed & CaseIntervals(act.session, case.billing_period).of(case, days_of(listed)).keys()
    text = " ".join(filter(None, [opinion.summary, opinion.alignment.summary, read_as, *opinion.warnings]))
    table = pb.Attachment(file_name=second_opinions.TABLE_NAME, content=second_opinions.as_csv(opinion))
    attachments = keep_attachments(act.session, case.case_id, [*files, table])
    act.audit("SECOND_OPINION_ENTERED", opinion.resource_name, opinion.summary, case=case)
    return case_entries.add(act, case, "SECOND_OPINION", "ECO", shortened(text, _OPINION_CHARACTERS), keys, attachments)
