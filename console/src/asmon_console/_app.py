"""Wires the console together."""

import hashlib
from datetime import timedelta

from flask import Blueprint, Flask, Response
from jinja2 import StrictUndefined
from werkzeug.routing import BaseConverter

import asmon_console
from asmon_console._display import links, words
from asmon_console._pages import advice, documents, home, proposals, rules, search
from asmon_console._pages.data import discrepancies, files, profiles, timetable, wordings
from asmon_console._pages.monitoring import (
    cases,
    changes,
    findings,
    gathering,
    interval,
    market,
    period,
    plants,
    previews,
    proof,
)
from asmon_console._pages.parties import mail, register
from asmon_console._pages.payments import accounts, billings, claims, money, penalties
from asmon_console._visits import entrance, failures, forms, guards, observing, visit
from asmon_console._visits.sign_ins import SignIns
from asmon_console.settings import ConsoleSettings
from asmon_kit.party.client import SERVICES, Client, new_id
from asmon_kit.party.console_addresses import escaped, unescaped
from asmon_kit.party.plot_data import plot_file

_PAGES = (
    accounts,
    advice,
    billings,
    cases,
    changes,
    claims,
    discrepancies,
    documents,
    files,
    findings,
    gathering,
    home,
    interval,
    mail,
    market,
    money,
    penalties,
    period,
    plants,
    previews,
    profiles,
    proof,
    proposals,
    register,
    rules,
    search,
    timetable,
    wordings,
)
_PATIENCE_S, _KEEPALIVE_S = 1.5, 5
"""A person would rather hear that a service is away than wait for it."""


class _Name(BaseConverter):
    def to_python(self, value: str) -> str:
        return unescaped(value)

    def to_url(self, value: str) -> str:
        return escaped(value)


def create_app(settings: ConsoleSettings) -> Flask:
    app, sign_ins = Flask(asmon_console.__name__), SignIns(settings)
    addresses = {name: getattr(settings, f"{name}_address") for name in SERVICES}
    app.extensions["asmon"] = visit.Console(
        settings, Client(addresses, settings.tls_dir, _PATIENCE_S, _KEEPALIVE_S, settings.authorities_file), sign_ins
    )
    app.config.update(
        SECRET_KEY=hashlib.sha256(f"session {settings.cookie_secret.get_secret_value()}".encode()).digest(),
        SESSION_COOKIE_NAME=sign_ins.cookie_name(""),
        SESSION_COOKIE_SAMESITE="Lax",
        SESSION_COOKIE_SECURE=settings.is_https,
        MAX_CONTENT_LENGTH=forms.LARGEST_FORM_BYTES,
        MAX_FORM_MEMORY_SIZE=4 << 20,
        MAX_FORM_PARTS=20_000,
        SEND_FILE_MAX_AGE_DEFAULT=timedelta(minutes=10),
    )
    app.url_map.converters["name"] = _Name
    app.jinja_options = {"undefined": StrictUndefined, "trim_blocks": True, "lstrip_blocks": True}
    app.jinja_env.filters |= words.FILTERS
    app.jinja_env.globals |= {"links": links, "forms": forms, "console": app.extensions["asmon"]}
    app.jinja_env.globals["new_id"] = new_id
    app.jinja_env.globals["version"] = asmon_console.__version__
    for part in (observing, guards, failures, entrance):
        part.install(app)

    party = Blueprint("as", __name__, url_prefix="/as/<name:party>")
    visit.install(party)
    party.before_request(entrance.renew_if_due)
    for module in _PAGES:
        party.register_blueprint(module.pages)
    app.register_blueprint(party)
    app.add_url_rule("/healthz", "health", lambda: Response("ok", mimetype="text/plain"))
    app.add_url_rule("/shared/plots.<any(js, css):kind>", "plots", _plots)
    return app


def _plots(kind: str) -> Response:
    response = Response(plot_file(f"plots.{kind}"), mimetype="text/javascript" if kind == "js" else "text/css")
    response.cache_control.max_age = 600
    return response
