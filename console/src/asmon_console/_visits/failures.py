"""Says plainly why a page or a step failed. A form keeps what was typed, and can be sent again."""

import logging
import re
from collections.abc import Sequence

import grpc
from flask import Flask, g, render_template, request, url_for
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import HTTPException

from asmon_console._visits import forms
from asmon_console._visits.entrance import entrance_page
from asmon_console._visits.visit import NotSignedIn
from asmon_kit.calling.client import absent_service, is_transient, refusal_of
from asmon_kit.errors import Refusal
from asmon_kit.messages.texts import capitalised
from asmon_kit.party.client import Failure

_log = logging.getLogger(__name__)
_STATUS_OF = {"NOT_FOUND": 404, "PERMISSION_DENIED": 403, "INVALID_ARGUMENT": 400, "FAILED_PRECONDITION": 409}
_TITLES = {403: "This is not open to you", 404: "Nothing is here", 409: "Not now", 503: "A service is away"}
_FIELDS = {
    "first_interval_end_time": "the first interval",
    "last_interval_end_time": "the last interval",
    "claimed_php_per_mwh": "the rate claimed",
    "approved_php_per_mwh": "the rate approved",
    "deviation_mw": "the deviation",
    "billing_period": "the period",
    "resource_name": "the resource",
    "first_day": "the first day",
    "last_day": "the last day",
    "due_day": "the day for the reply",
}
_OWN_WORDS = {
    "REQUEST_ID_REUSED": "This form has been sent already, and that counted. Reload the page to see it.",
    413: "That is too large to send here. Attachments may hold 16 MiB in all.",
}


def _in_our_words(message: str) -> str:
    """A service names a field as its contract does."""
    return capitalised(re.sub(r"\b[a-z_]+\b", lambda word: _FIELDS.get(word[0], word[0]), message))


def _failed(status: int, message: str, details: Sequence[str] = (), reason: str = "") -> ResponseReturnValue:
    return render_template(
        "failure_message.html" if forms.is_sent_by_script() else "failure.html",
        title=_TITLES.get(status, "That did not work"),
        status=status,
        message=message,
        details=details,
        reason=reason,
        typed=forms.typed() if request.method == "POST" and status not in (403, 413) and g.get("me") else [],
    ), status


def _not_signed_in(message: str) -> ResponseReturnValue:
    if request.method == "POST":
        return _failed(401, f"{message} What you typed is kept here meanwhile.", reason="SIGN_IN")
    g.me = None
    return entrance_page(request.full_path.rstrip("?") if g.get("party") else "", message), 401


def _from_a_service(error: grpc.RpcError) -> ResponseReturnValue:
    (reason, details), code, message = refusal_of(error), error.code().name, error.details() or ""
    if code == "UNAUTHENTICATED":
        return _not_signed_in(message)
    if reason == "NEEDS_SECOND_PERSON":
        return forms.done(message, url_for("as.proposals.show", proposal_id=dict(details)["proposal_id"]))
    if is_transient(error):
        away = message if reason else f"The {absent_service(error)} service is away. Try again in a moment."
        return _failed(
            503, away + " What you typed is kept, and sending it again is safe." * (request.method == "POST")
        )
    if code not in _STATUS_OF and not reason:
        _log.error("A call failed", exc_info=error)
        message = f"The {absent_service(error)} service could not answer this."
    lines = [f"{subject}: {text}" for subject, text in details if subject not in message]
    return _failed(_STATUS_OF.get(code, 502), _OWN_WORDS.get(reason) or _in_our_words(message), lines, reason)


def _handle(error: Exception) -> ResponseReturnValue:
    if isinstance(error, grpc.RpcError):
        return _from_a_service(error)
    if isinstance(error, NotSignedIn):
        return _not_signed_in(f"This page is for {g.party}, and you are not signed in as that party.")
    if isinstance(error, HTTPException):
        if error.code == 404 and error.description == type(error).description:
            return _failed(404, "There is no page at this address.")
        return _failed(error.code or 500, _OWN_WORDS.get(error.code or 0, error.description or ""))
    if isinstance(error, Refusal | Failure):
        return _failed(400, _in_our_words(str(error)))
    _log.error("A page failed", exc_info=error)
    return _failed(500, "The console failed. Its log has the cause.")


def install(app: Flask) -> None:
    app.register_error_handler(Exception, _handle)
