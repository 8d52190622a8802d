"""Signing in, staying signed in and signing out: through OpenID Connect, or on a local stack by a link."""

import time
from collections.abc import Callable
from contextvars import copy_context
from dataclasses import replace
from typing import TypeVar, cast

import grpc
import requests
from flask import (
    Flask,
    Response,
    abort,
    after_this_request,
    current_app,
    make_response,
    redirect,
    render_template,
    request,
    session,
    url_for,
)
from flask.typing import ResponseReturnValue

from asmon.common.v1 import common_pb2, common_pb2_grpc, sign_ins_pb2, sign_ins_pb2_grpc
from asmon_console._visits import forms
from asmon_console._visits.guards import within_a_party
from asmon_console._visits.provider import REFUSALS, Grant, Provider, log_failure
from asmon_console._visits.visit import NotSignedIn, act_as, console, me, services
from asmon_kit.calling.client import (
    ACCESS_TOKEN_KEY,
    BESIDE_THE_TOKEN,
    SIGN_IN_KEY,
    TOKEN,
    if_reachable,
    is_transient,
    refusal_of,
)
from asmon_kit.messages.wire import ROLE
from asmon_kit.party.client import SERVICES
from asmon_kit.party.links import take_token

Answer = TypeVar("Answer")

_PROVIDER_AWAY = "The sign-in provider cannot be reached. Try again in a moment."
_UNTOLD = (
    "You are signed out in this browser, but {} could not be told. "
    "If someone may have copied your sign-in, ask operations to shut it out."
)


def front() -> ResponseReturnValue:
    if len(signed_in := console().sign_ins.all()) == 1 and not console().settings.links_dir:
        return redirect(url_for("as.home.show", party=signed_in[0].party))
    if untold := [name for name in SERVICES if name in request.args.getlist("untold")]:
        return entrance_page(message=_UNTOLD.format(" and ".join(untold)))
    return entrance_page()


def entrance_page(wanted: str = "", message: str = "") -> str:
    """`wanted` is the address to go on to, under whichever party signs in."""
    return render_template(
        "entrance.html", signed_in=console().sign_ins.all(), wanted=wanted, rest=within_a_party(wanted), message=message
    )


def _provider() -> Provider:
    return cast(Provider, current_app.extensions.get("provider") or abort(404))


def _first_answer() -> common_pb2.GetInfoResponse:
    *others, last = (common_pb2_grpc.InfoServiceStub(each.channel) for each in services().connections.values())
    for stub in others:
        try:
            return stub.GetInfo(common_pb2.GetInfoRequest())
        except grpc.RpcError as error:
            if not is_transient(error):
                raise
    return last.GetInfo(common_pb2.GetInfoRequest())


def _as_bearer(grant: Grant, sign_in_id: str, call: Callable[[], Answer]) -> Answer:
    calling = copy_context()
    calling.run(TOKEN.set, grant.token)
    calling.run(BESIDE_THE_TOKEN.set, ((ACCESS_TOKEN_KEY, grant.access_token), (SIGN_IN_KEY, sign_in_id)))
    return calling.run(call)


def _who_is(grant: Grant) -> common_pb2.GetInfoResponse:
    """The console judges no claim itself. It asks the first service that answers."""
    return _as_bearer(grant, "", _first_answer)


def _signed_in(grant: Grant, rest: str) -> Response:
    who = _who_is(grant)
    if not who.person:
        abort(403, "The services take no sign-in from this console. Operations must upgrade them, or set their issuer.")
    # No later signing out could reach a copy of the cookies that this sign-in replaces.
    for replaced in console().sign_ins.replaced_by(who.party):
        _as_bearer(grant, replaced.nonce, _end_at_the_services)
    response = make_response(redirect(url_for("as.home.show", party=who.party).rstrip("/") + rest, 303))
    console().sign_ins.keep(response, who.party, ROLE.label(who.roles[0]), who.person, **grant._asdict())
    return response


def _renewal() -> Grant | None:
    """Where the provider refuses or is away, the sign-in goes on until its token expires."""
    if not me().refresh_token or time.time() < me().renewal_due_s:
        return None
    grant = _provider().renewed(me().token, me().refresh_token)
    if grant and time.time() >= grant.renewal_due_s:  # The answer that held it never reached the browser.
        return _provider().renewed(grant.token, grant.refresh_token) or grant
    return grant


def renew_if_due() -> None:
    if request.endpoint == "as.home.sign_out" or not (grant := _renewal()):
        return
    who = _who_is(grant)
    if (who.party, ROLE.label(who.roles[0])) != (me().party, me().role):
        raise NotSignedIn
    act_as(renewed := replace(me(), person=who.person, **grant._asdict()))

    @after_this_request
    def store(response: Response) -> Response:
        console().sign_ins.store(response, renewed)
        return response


def _end_at_the_services(can_be_renewed: bool = False) -> list[str]:
    """Return the services that could not be told, and that may yet take the sign-in."""
    untold: set[str] = set()
    ended_already = ("SIGNED_OUT",) if can_be_renewed else ("SIGNED_OUT", "TOKEN_EXPIRED")
    for name, connection in services().connections.items():
        try:
            with if_reachable(untold):
                sign_ins_pb2_grpc.SignInServiceStub(connection.channel).SignOut(sign_ins_pb2.SignOutRequest())
        except grpc.RpcError as error:
            if refusal_of(error)[0] not in ended_already:
                untold.add(name)
    return sorted(untold)


def sign_out() -> Response:
    if grant := _renewal():
        act_as(replace(me(), **grant._asdict()))
    untold = _end_at_the_services(can_be_renewed=bool(me().refresh_token))
    if me().refresh_token:
        _provider().revoke(me().refresh_token)
    response = forms.done("", url_for("front", untold=untold))
    console().sign_ins.forget(response, me().party)
    return response


def follow_link(secret: str) -> ResponseReturnValue:
    folder = console().settings.links_dir or abort(404)
    if request.method != "GET" or "prefetch" in request.headers.get("Sec-Purpose", ""):
        abort(403, "Open this link yourself.")
    if token := take_token(folder, secret):
        return _signed_in(Grant(token), "/")
    return entrance_page(message="That link has been used, or has expired."), 403


def sign_in() -> ResponseReturnValue:
    provider = _provider()
    # Attempts that were given up would otherwise fill the cookie.
    for name in [name for name in session if name.startswith("_state_")][2:]:
        del session[name]
    session["rest"] = within_a_party(request.args.get("next", "")[:1000])
    try:
        return provider.redirection()
    except requests.RequestException as error:
        log_failure("A sign-in", error)
        abort(503, _PROVIDER_AWAY)


def come_back() -> ResponseReturnValue:
    try:
        grant = _provider().granted()
    except requests.RequestException as error:
        log_failure("A sign-in", error)
        abort(503, _PROVIDER_AWAY)
    except REFUSALS as error:
        log_failure("A sign-in", error)
        return entrance_page(message="The sign-in was refused, or was not started here. Try again."), 403
    return _signed_in(grant, session.pop("rest", "/"))


def install(app: Flask) -> None:
    if (settings := app.extensions["asmon"].settings).oidc_issuer:
        app.extensions["provider"] = Provider(app, settings)
    for rule, view in {"/": front, "/link/<secret>": follow_link, "/sign-in": sign_in, "/signed-in": come_back}.items():
        app.add_url_rule(rule, view_func=view)  # type: ignore[arg-type]
