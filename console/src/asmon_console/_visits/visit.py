"""One request of one party: who is asking, and the services, which are called with that person's token."""

import hmac
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from flask import Blueprint, abort, current_app, g, request

from asmon_console._visits.sign_ins import SignIn, SignIns
from asmon_console.settings import ConsoleSettings
from asmon_kit.calling.client import TOKEN, all_pages, if_reachable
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
    """For a part that the page can do without. The page then names the absent service."""
    return if_reachable(g.absent)


def note_absent(names: Iterable[str]) -> None:
    g.absent.update(names)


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
        g.me = sign_in
        TOKEN.set(sign_in.token)
        if request.method == "POST":
            if request.endpoint == "as.files.send" and not sign_in.is_provider:
                request.max_content_length = console().settings.max_upload_mib << 20
            sent, key = request.form.get("form_key", ""), console().sign_ins.form_key(sign_in)
            if not hmac.compare_digest(sent.encode(), key.encode()):
                abort(403, f"This form was not made for your sign-in as {sign_in.party}, so nothing was done.")

    @party.teardown_request
    def drop_token(_error: BaseException | None) -> None:
        TOKEN.set("")
