"""Information for a reassessment: the SO's comments, the ECO's questions and their replies."""

from flask import Blueprint, Response, request

from asmon.compliance.v1 import cycle_pb2 as pb
from asmon_console._display import links, picks, words
from asmon_console._visits import forms
from asmon_console._visits.visit import services
from asmon_kit.messages.wire import ROLE

pages = Blueprint("gathering", __name__, url_prefix="/cases/<case_id>")


@pages.post("/comment")
def comment(case_id: str) -> Response:
    asked = pb.CommentOnRequestRequest(
        request_id=forms.request_id(),
        case_id=case_id,
        selection=picks.picked() if "pick" in request.form else pb.Selection(all=True),
        text=forms.text("text"),
        attachments=forms.attachments(),
    )
    services().cases.CommentOnRequest(asked)
    return forms.done("Your comment is before the ECO and the provider.", links.case(case_id))


@pages.post("/ask")
def ask(case_id: str) -> Response:
    asked = pb.AskQuestionRequest(
        request_id=forms.request_id(),
        case_id=case_id,
        asked_of=ROLE.number(forms.text("asked_of")),
        text=forms.text("text"),
        due_day=forms.text("due_day"),
    )
    entry = services().cases.AskQuestion(asked).entry
    return forms.done(
        f"Your question is asked. The reply is due by {words.ending(entry.due_time)}.", links.case(case_id)
    )


@pages.post("/reply")
def reply(case_id: str) -> Response:
    asked = pb.ReplyToQuestionRequest(
        request_id=forms.request_id(),
        case_id=case_id,
        question_number=request.form.get("question", 0, int) % 2**31,
        text=forms.text("text"),
        attachments=forms.attachments(),
    )
    services().cases.ReplyToQuestion(asked)
    return forms.done("Your reply is before the ECO.", links.case(case_id))
