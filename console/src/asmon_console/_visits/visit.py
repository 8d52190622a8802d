"""One request of one party: who is asking, and the services, which are called with that person's token."""

import hmac
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar, cast

from flask import Blueprint, Flask, abort, current_app, g, request

from asmon_console._visits.sign_ins import SignIn, SignIns
from asmon_console.settings import ConsoleSettings
from asmon_kit.calling.client import BESIDE_THE_TOKEN, TOKEN, all_pages, if_reachable
from asmon_kit.party.client import Client

Item = TypeVar("Item")


@dataclass(frozen=True)
class Console:
    settings: ConsoleSettings
    services: Client
    sign_ins: SignIns


class NotSignedIn(Exception):
    """As the party that the address names."""


def console() -> Console:
    return cast(Console, current_app.extensions["asmon"])


def services() -> Client:
    return console().services


def me() -> SignIn:
    return cast(SignIn, g.me)


def every(method: Callable[[Any], Any], asked: Any) -> list[Any]:
    return list(all_pages(method, asked))


def unless_away() -> AbstractContextManager[None]:
    """Pass over an absent service, in a part that the page can do without. The page then names the absent service."""
    return if_reachable(g.absent)


def note_absent(names: Iterable[str]) -> None:
    g.absent.update(names)


def act_as(sign_in: SignIn) -> None:
    """Make the rest of this request's calls as that person."""
    g.me = sign_in
    TOKEN.set(sign_in.token)
    BESIDE_THE_TOKEN.set(sign_in.beside_the_token)


def _largest_body_bytes(sign_in: SignIn) -> int:
    is_a_drop = request.endpoint == "as.files.send" and sign_in.is_an_office
    return console().settings.max_upload_mib << 20 if is_a_drop else int(current_app.config["MAX_CONTENT_LENGTH"])


class Sender(NamedTuple):
    """What the server knows of a request's sender before it reads the body. One who is not signed in may send none."""

    party: str = ""
    is_an_office: bool = False
    largest_body_bytes: int = 0


def sender_of(app: Flask, environ: dict[str, Any]) -> Sender:
    with app.request_context(environ.copy()):
        party = (request.view_args or {}).get("party") if request.blueprints[-1:] == ["as"] else None
        sign_in = console().sign_ins.of(party) if party else None
        return Sender(sign_in.party, sign_in.is_an_office, _largest_body_bytes(sign_in)) if sign_in else Sender()


def install(party: Blueprint) -> None:
    @party.url_value_preprocessor
    def take_party(_endpoint: str | None, values: dict[str, Any] | None) -> None:
        g.party, g.absent = (values or {}).pop("party"), set()

    @party.url_defaults
    def give_party(_endpoint: str, values: dict[str, Any]) -> None:
        values.setdefault("party", g.get("party"))

    @party.before_request
    def admit() -> None:
        if not (sign_in := console().sign_ins.of(g.party)):
            raise NotSignedIn
        act_as(sign_in)
        if request.method == "POST":
            request.max_content_length = _largest_body_bytes(sign_in)
            sent, key = request.form.get("form_key", ""), console().sign_ins.form_key(sign_in)
            if not hmac.compare_digest(sent.encode(), key.encode()):
                abort(403, f"This form was not made for your sign-in as {sign_in.party}, so nothing was done.")

    @party.teardown_request
    def drop_token(_error: BaseException | None) -> None:
        TOKEN.set("")
        BESIDE_THE_TOKEN.set(())
