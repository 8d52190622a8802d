"""Signing in and out: through OpenID Connect, or on a local stack by a link."""

import logging

import grpc
import requests
from authlib.common.errors import AuthlibBaseError
from authlib.integrations.flask_client import OAuth
from flask import (
    Flask,
    Response,
    abort,
    current_app,
    make_response,
    redirect,
    render_template,
    request,
    session,
    url_for,
)
from flask.typing import ResponseReturnValue
from joserfc.errors import JoseError

from asmon.common.v1 import common_pb2, common_pb2_grpc
from asmon_console._visits.guards import within_a_party
from asmon_console._visits.visit import console, services
from asmon_kit.calling.client import TOKEN, is_transient
from asmon_kit.messages.wire import ROLE
from asmon_kit.party.links import take_token

_log = logging.getLogger(__name__)
_PROVIDER_AWAY = "The sign-in provider cannot be reached. Try again in a moment."


def front() -> ResponseReturnValue:
    if len(signed_in := console().sign_ins.all()) == 1 and not console().settings.links_dir:
        return redirect(url_for("as.home.show", party=signed_in[0].party))
    return entrance_page()


def entrance_page(wanted: str = "", message: str = "") -> str:
    """`wanted` is the address to go on to, under whichever party signs in."""
    return render_template(
        "entrance.html", signed_in=console().sign_ins.all(), wanted=wanted, rest=within_a_party(wanted), message=message
    )


def _who_is(token: str) -> common_pb2.GetInfoResponse:
    """The console reads no claim itself. It asks the first service that answers."""
    outside = TOKEN.set(token)
    try:
        *others, last = (common_pb2_grpc.InfoServiceStub(each.channel) for each in services().connections.values())
        for stub in others:
            try:
                return stub.GetInfo(common_pb2.GetInfoRequest())
            except grpc.RpcError as error:
                if not is_transient(error):
                    raise
        return last.GetInfo(common_pb2.GetInfoRequest())
    finally:
        TOKEN.reset(outside)


def _signed_in(token: str, rest: str) -> Response:
    who = _who_is(token)
    if not who.person:
        abort(403, "The services take no sign-in from this console. Operations must upgrade them, or set their issuer.")
    response = make_response(redirect(url_for("as.home.show", party=who.party).rstrip("/") + rest, 303))
    console().sign_ins.keep(response, who.party, ROLE.label(who.roles[0]), who.person, token)
    return response


def follow_link(secret: str) -> ResponseReturnValue:
    folder = console().settings.links_dir or abort(404)
    if request.method != "GET" or "prefetch" in request.headers.get("Sec-Purpose", ""):
        abort(403, "Open this link yourself.")
    if token := take_token(folder, secret):
        return _signed_in(token, "/")
    return entrance_page(message="That link has been used, or has expired."), 403


def sign_in() -> ResponseReturnValue:
    provider = current_app.extensions.get("provider") or abort(404)
    # Attempts that were given up would otherwise fill the cookie.
    for name in [name for name in session if name.startswith("_state_")][2:]:
        del session[name]
    session["rest"] = within_a_party(request.args.get("next", "")[:1000])
    try:
        return make_response(provider.authorize_redirect(f"{console().settings.public_url}/signed-in"))
    except requests.RequestException:
        abort(503, _PROVIDER_AWAY)


def come_back() -> ResponseReturnValue:
    provider = current_app.extensions.get("provider") or abort(404)
    try:
        token = provider.authorize_access_token()["id_token"]
    except requests.RequestException:
        abort(503, _PROVIDER_AWAY)
    except (AuthlibBaseError, JoseError, KeyError) as error:
        _log.info("A sign-in failed: %s", type(error).__name__)
        return entrance_page(message="The sign-in was refused, or was not started here. Try again."), 403
    return _signed_in(token, session.pop("rest", "/"))


def install(app: Flask) -> None:
    settings = app.extensions["asmon"].settings
    if settings.oidc_issuer:
        app.extensions["provider"] = OAuth(app).register(
            "provider",
            client_id=settings.oidc_audience,
            client_secret=settings.oidc_client_secret and settings.oidc_client_secret.get_secret_value(),
            server_metadata_url=f"{settings.oidc_issuer.rstrip('/')}/.well-known/openid-configuration",
            client_kwargs={"scope": settings.oidc_scope, "code_challenge_method": "S256", "default_timeout": 10},
        )
    for rule, view in {"/": front, "/link/<secret>": follow_link, "/sign-in": sign_in, "/signed-in": come_back}.items():
        app.add_url_rule(rule, view_func=view)  # type: ignore[arg-type]
